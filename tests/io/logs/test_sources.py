import gzip
import json
import sqlite3
import tracemalloc
from contextlib import closing, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import indexrule as ir
from tests.io.logs.log_files import caveats, element, stamp, steps_of, xes

PAIR = [("1", "a", "start", 0), ("1", "a", "complete", 5)]


def test_xes_takes_only_an_events_own_attributes(saved):
    def event(inner, second):
        return f"<x:event>{inner}{element('x:date', 'time:timestamp', stamp(second))}</x:event>"

    name, decoy = (element("x:string", "concept:name", text) for text in ("é", "decoy"))
    nested = f'<x:list key="parts"><x:values>{decoy}</x:values></x:list>'
    text = (
        '<?xml version="1.0" encoding="ISO-8859-1"?><x:log xmlns:x="urn:xes">'
        f'<x:global scope="event">{decoy}</x:global>{decoy}'
        f"<x:trace>{event(name + nested, 0)}{event('', 1)}{name}</x:trace>"
        f"<x:trace>{name}{event(name, 2)}</x:trace><x:trace/>"
        f"<x:trace>{event(name, 3)}</x:trace></x:log>"
    )
    log = ir.read_event_log(saved(text.encode("latin-1")))
    assert steps_of(log) == [("é", "é", 0, 0), ("é #2", "é", 2, 2), ("trace #2", "é", 3, 3)]
    assert log.set_aside == {"no activity": 1}


def test_in_xes_the_standard_attributes_outrank_those_with_usual_names(saved):
    def trace(case, second):
        said = {"concept:name": "check", "Activity": "office work"}
        event = "".join(element("string", *pair) for pair in said.items())
        event += element("date", "time:timestamp", stamp(second))
        named = element("string", "concept:name", case) + element("string", "ID", "one customer")
        return f"<trace>{named}<event>{event}</event></trace>"

    path = saved(f"<log>{trace('a', 0)}{trace('b', 1)}</log>")
    assert steps_of(ir.read_event_log(path)) == [("a", "check", 0, 0), ("b", "check", 1, 1)]
    log = ir.read_event_log(path, case="case:ID", activity="Activity")
    assert (log.cases, log.steps) == (("one customer",), ("office work",))


def test_xes_is_streamed_and_limited(saved):
    ir.read_event_log(saved(xes(PAIR)))
    unused = element("string", "remark", "x" * 20_000)
    path = saved(xes(PAIR * 1000).replace("<event>", "<event>" + unused))
    tracemalloc.start()
    try:
        assert len(ir.read_event_log(path).step) == 1000
        assert tracemalloc.get_traced_memory()[1] < 10**7  # of the file's 40 MB
    finally:
        tracemalloc.stop()
    with pytest.raises(ir.ModelError, match="max_file_size="):
        ir.read_event_log(saved(gzip.compress(xes(PAIR * 50).encode())), max_file_size=5000)


def entry(step, event_type, second, more=""):
    return (
        f"<AuditTrailEntry>{more}<WorkflowModelElement> {step}\n</WorkflowModelElement>{event_type}"
        f"<Timestamp>{stamp(second)}</Timestamp></AuditTrailEntry>"
    )


def test_mxml_with_data_own_words_and_several_processes(saved):
    start, own = "<EventType>start</EventType>", '<EventType unknowntype="done">unknown</EventType>'
    data = '<Data><Attribute name="desk">R&amp;D</Attribute></Data>'
    entries = entry("é", start, 0, data) + entry("é", own, 4)
    process = f'<Process><ProcessInstance id="7">{entries}</ProcessInstance></Process>'
    text = f"<!-- <log> --><WorkflowLog>{data}{2 * process}</WorkflowLog>"
    for encoding in ("utf-8", "utf-16"):
        log = ir.read_event_log(saved(text.encode(encoding)), resource="desk")
        assert steps_of(log) == [("7", "é", 0, 4), ("7 #2", "é", 0, 4)]
        assert (log.workers, "several processes" in caveats(log)) == (("R&D",), True)


EVENT = {"id": "e", "relationships": [{"objectId": "o", "qualifier": ""}]}


@pytest.mark.parametrize(
    ("text", "types"),
    [
        ('<log><object-types><object-type name="größe"/></object-types></log>', "'größe'"),
        (
            '<log><global scope="log"><list key="object-types"><string key="object-type" '
            'value="order"/></list></global><events><event/></events></log>',
            "'order'",
        ),
        (json.dumps({"events": [EVENT] * 2000, "objectTypes": [{"name": "x"}]}), "OBJECT_TYPE"),
        ("ocel:eid,ocel:activity,ocel:type:item,ocel:type:order\ne,a,i,o\n", "'item', 'order'"),
    ],
    ids=["XML 2", "XML 1", "events first", "CSV"],
)
def test_ocel_is_named_with_its_object_types(saved, text, types):
    with pytest.raises(ir.ModelError, match=f"OCEL.* flatten it on one object type.*{types}"):
        ir.read_event_log(saved(text))


def test_flattened_ocel_is_read(saved):
    row = {"ocel:eid": "e", "case:concept:name": "o", "concept:name": "a", "time:timestamp": 1}
    assert ir.read_event_log(saved(json.dumps(row))).cases == ("o",)


@pytest.mark.parametrize(
    ("table", "message"), [("event_map_type", "is an object-centric"), ("t", "is an SQLite")]
)
def test_a_database_is_named(tmp_path, table, message):
    with closing(sqlite3.connect(tmp_path / "log")) as database:
        database.execute(f"create table {table} (name)")
    with pytest.raises(ir.ModelError, match=message):
        ir.read_event_log(tmp_path / "log")


PIECES = [
    b"<",
    b">",
    b'"',
    b",",
    b"\n",
    b"-",
    b"9",
    b"<event>",
    b"</trace>",
    b"<Data>",
    b"[",
    b"e99",
]
EDITS = st.tuples(
    st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=4)
)


@pytest.mark.parametrize(
    "name",
    [
        *("formats/bpaf.xes", "formats/aborted_instance.xes", "logs/log.mxml", "logs/ocel2.json"),
        *("logs/ocel1.jsonocel", "logs/status_history.csv", "logs/suspend_resume.csv"),
        *("logs/duration_column.csv", "logs/overnight_steps.csv"),
    ],
)
@settings(max_examples=40)
@given(st.lists(EDITS, min_size=1, max_size=3))
def test_a_damaged_file_gives_a_log_or_a_model_error(saved, cases, name, edits):
    data = (cases / name).read_bytes()
    for place, length, new in edits:
        at = int(place * len(data))
        data = data[:at] + new + data[at + length :]
    with suppress(ir.ModelError):
        log = ir.read_event_log(saved(data))
        assert log.start.min() == 0
