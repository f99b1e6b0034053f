import csv
import datetime as dt
import io
import json
import subprocess
import sys
import zipfile
from contextlib import suppress
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexrule import ModelError
from indexrule.io.reading import read_table
from indexrule.io.tables.arrow_columns import TextCells
from indexrule.io.tables.formats import splitting

PLAIN = "state,cost\nNA,1.5\n007,2\nCafé,-3\n"
EXPECT = ["state", "cost"]


def contents(table):
    return table.text(table.require(["state"])), table.numbers(table.require(["cost"])).tolist()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


SAVED = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "doubled cr": PLAIN.replace("\n", "\r\r\n"),
    "no last newline": PLAIN.strip(),
    "utf-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "european": PLAIN.replace(",", ";").replace(".", ","),
    "bars": PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "decomposed": PLAIN.replace("é", "e\u0301"),
    "declared": "sep=;\n" + PLAIN.replace(",", ";"),
    "titles": "Costs, by state\n\nExported:,today\n\n" + PLAIN,
    "blank rows": PLAIN.replace("2\n", "2\n\n , \n") + ",\n\n",
    "last delimiter": PLAIN.replace("\n", ",\n"),
    "last delimiter below": "state,cost\nNA,1.5,\n007,2,\nCafé,-3,\n",
    "joined": PLAIN.replace("007", "state,cost\n007"),
    "fenced": f"```csv\n{PLAIN}```\n",
    "quoted": '"State","COST "\n"NA","1.5"\n "007", "2"\r\n"Café","-3"',
    "guarded": 'state,cost\nNA,1.5\n="007",2\nCafé,\'-3\n',
    "json lines": '{"state":"NA","cost":1.5}\n\n{"cost":2,"state":"007"}\n'
    '{"state":"Caf\\u00e9","cost":"-3","more":[1]}',
    "json list": '// export\n[{"state":"NA","cost":1.5},\n{"state":"007","cost":2},\n'
    '{"state":"Café","cost":-3}]',
}


@pytest.mark.parametrize("way", SAVED)
def test_a_table_is_the_same_however_it_was_saved(saved, either_size, way):
    table = read_table(saved(SAVED[way]), expect=EXPECT)
    assert contents(table) == (["NA", "007", "Café"], [1.5, 2, -3])


LABELS = st.text('ab é,;"\n\t|0<', min_size=1, max_size=6).map(lambda text: f"x{text}y")


@given(
    rows=st.lists(st.tuples(LABELS, st.floats(allow_nan=False, allow_infinity=False)), min_size=1),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    newline=st.sampled_from(["\n", "\r\n"]),
)
def test_what_the_csv_module_writes_comes_back(
    saved, either_size, rows, delimiter, quoting, newline
):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=newline).writerows(
        [EXPECT, *rows]
    )
    table = read_table(saved(text.getvalue()), expect=EXPECT, decimal=".")
    assert list(zip(*contents(table), strict=True)) == rows


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'a1,,," \n\n', "\r\n", '""', '"a"', "a,b\n"]), max_size=14))
def test_large_and_small_files_agree_on_any_text(saved, monkeypatch, pieces):
    path, outcomes = saved("a,b\n" + "".join(pieces)), []
    for large in (2**20, 0):
        monkeypatch.setattr(splitting, "_LARGE", large)
        try:
            table = read_table(path, expect=["a", "b"])
            texts = [table.text(at, blank=True) for at in range(len(table.columns))]
            outcomes.append((table.columns, texts, table.grid.rows.tolist(), table.notes))
        except ModelError as error:
            outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]


@settings(max_examples=200)
@given(
    st.sampled_from([b"", b"a,b\n", b'{"a":', b"<log>", b"PK\3\4", b"\xff\xfe", b"; \n1 2"]),
    st.binary(max_size=30) | st.text('1a,;"\r\n :-.<>{}\t').map(str.encode),
)
def test_any_bytes_give_a_table_or_a_message(saved, head, rest):
    with suppress(ModelError):
        table = read_table(saved(head + rest))
        for at in range(len(table.columns)):
            assert len(table.text(at, blank=True)) == len(table)
            for read in (table.numbers, table.durations, table.times):
                with suppress(ModelError):
                    read(at)


def test_a_file_past_a_megabyte_is_split_by_pyarrow_and_matches_pandas(saved):
    random = np.random.default_rng(0)
    states = [f"s{k}" for k in random.integers(0, 20_000, 50_000)]
    frame = pd.DataFrame({"state": states, "cost": random.lognormal(0, 6, len(states))})
    table = read_table(saved(frame.to_csv()))
    assert isinstance(table.grid.cells[0], TextCells)
    assert contents(table) == (states, frame["cost"].tolist())
    assert table.labels("state")[0].tolist() == pd.factorize(frame["state"])[0].tolist()


@pytest.mark.parametrize("others", [[], ["", ".", "-", "1.2.3", "1,5", "inf", "0x1"]])
def test_pyarrow_rounds_decimals_as_float_does(others):
    near = np.random.default_rng(1).uniform(1, 1000, 2000)
    texts = [str(Decimal(x) + Decimal(np.spacing(x)) / 2)[:19] for x in near]  # next to a tie
    texts += [*map(repr, near.tolist()), "9007199254740993", "9007199254740993.0", "-0.0", "1e3"]
    values = TextCells.of(texts + others).decimals(".")
    assert values[: len(texts)].tobytes() == np.array([float(text) for text in texts]).tobytes()
    assert np.isnan(values[len(texts) :]).all()


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1 234,5", "1'000"], [1234.5, 1000]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["12,34,567", "1e-3"], [1234567, 0.001]),
        (["7%", "1/3"], [0.07, 1 / 3]),
        (["$5", "(2.5)", "\u22124", "\uff11\uff0e\uff15"], [5, -2.5, -4, 1.5]),
    ],
)
def test_numbers_as_people_write_them(saved, either_size, cells, values):
    table = read_table(saved("a\tb\n" + "".join(f"x\t{cell}\n" for cell in cells)))
    assert table.is_numeric("b")
    assert not table.is_numeric("a")
    assert table.numbers("b").tolist() == values


def test_a_doubtful_decimal_mark_is_settled_or_asked_for(saved, either_size):
    path = saved("a;b\nx;7\ny;1,234\n")
    with pytest.raises(
        ModelError, match=r"row 3: '1,234' .* could be 1234 or 1.234; pass decimal="
    ):
        read_table(path).numbers("b")
    assert read_table(path, decimal=",").numbers("b").tolist() == [7, 1.234]
    assert read_table(path, decimal=".").numbers("b").tolist() == [7, 1234]
    assert read_table(saved("a;b\n0,5;1.234\n")).numbers("b").tolist() == [1234]
    assert read_table(saved("a,b\nx,1.234\n")).numbers("b").tolist() == [1.234]


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["1-02:03:04", "0:00:01.5", "2 days, 0:00:00"], [93784, 1.5, 172800]),
        (["0", "2 h", "1h 30m", "250ms", "PT1H30M", "P1D"], [0, 7200, 5400, 0.25, 5400, 86400]),
    ],
)
def test_lengths_of_time(cells, seconds):
    values, in_seconds = read_table(pd.DataFrame({"t": cells})).durations("t")
    assert (values.tolist(), in_seconds) == (seconds, True)


@pytest.mark.parametrize(
    ("name", "value", "known"),
    [("time (min)", 120, True), ("duration_ms", 0.002, True), ("items", 2, False), ("m", 2, False)],
)
def test_a_unit_in_the_header(name, value, known):
    values, in_seconds = read_table(pd.DataFrame({name: [2]})).durations(name)
    assert (values.tolist(), in_seconds) == ([value], known)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", r"t.csv is empty; a table needs a header"),
        ("\n , \n", r"t.csv is empty"),
        (
            "state,price\na,1\n",
            r"t.csv has no column 'cost': its columns are 'state', 'price'; add",
        ),
        ("state,cost\na,1\n\nb,x\n", r"t.csv, row 4: 'x' in column 'cost' is not a number; write"),
        ("state,cost\na,1\nb,\n", r"t.csv, row 3: column 'cost' is blank; fill it in"),
        ("state,cost\na,1\n,2\n", r"row 3: column 'state' is blank"),
        ("state,cost\na,1\nb,NaN\n", r"row 3: 'NaN' in column 'cost' is not a number"),
        ("state,cost\na,1\nb,1e999\n", r"row 3: '1e999' .* not a finite number"),
        ("state,cost\na,1\nb,1_0\n", r"row 3: '1_0' .* not a number"),
        ("state;cost\na;0.5\nb;0,5\n", r"row 3: '0,5' .* use one mark throughout"),
        ("state,cost\na,1\nb,1,5\nc,2\n", r"row 3 has more cells than the 2 .* double quotes"),
        ('state,cost\na,1\n"b,2\nc,3\n', r"t.csv, row 3 opens a quote that is not closed"),
        ('state,cost\n"a,1\n"b",2\nc,3\n', r"t.csv, row 2 opens a quote that is not closed"),
        ("state,cost,cost\na,1,2\n", r"more than one column 'cost'; rename"),
        pytest.param(f"state,cost\na,1\n{'b' * 2**18},2\n", r"row 3 has a cell of more", id="long"),
        ('{"state":"a","cost":1}\n{"state":"b",\n', r"t.csv, line 2 is not valid JSON"),
        ('{"state":"a","cost":1}\n[1]\n', r"t.csv, line 2 is not an object"),
        pytest.param('{"a":' * 40 + "1" + "}" * 40, r"line 1 is nested more than 32", id="deep"),
        pytest.param('{"a":' * 10**5, r"line 1 is nested more than 32", id="deeper"),
        (b"PAR1\x15\x04\xff", r"t.csv is a Parquet file that is damaged"),
        (b"\xd0\xcf\x11\xe0\xa1", r"t.csv is an xls workbook"),
        (b"PK\x03\x04 and no more", r"t.csv is a damaged workbook"),
    ],
)
def test_bad_input_is_named_with_its_place_and_a_fix(saved, either_size, content, message):
    with pytest.raises(ModelError, match=message):
        contents(read_table(saved(content), expect=EXPECT))


def test_blank_rows_and_repeated_headers_are_seen_through_invisible_characters(saved, either_size):
    part = "\ufeffa,b\nя,1\n\xa0,\n"  # as Excel saves a table that was pasted from a web page
    table = read_table(saved(part + part))
    assert (table.text("a"), table.grid.rows.tolist()) == (["я", "я"], [2, 5])


def test_a_label_is_one_however_it_is_quoted_or_padded(saved, either_size):
    codes, names = read_table(saved('a,b\nx,1\n"x",2\n x,3\n')).labels("a")
    assert (codes.tolist(), names) == ([0, 0, 0], ["x"])


def test_blank_and_absent_cells_are_one_label(saved, either_size):
    codes, names = read_table(saved("a,b\n1,x\n2,\n3\n4,x\n5")).labels("b", blank=True)
    assert (codes.tolist(), names) == ([0, 1, 1, 0, 1], ["x", ""])


def test_short_rows_are_noted(saved, either_size):
    table = read_table(saved("a,b,c\n1,2,3\n\n4,5\n6,7,8\n"))
    assert table.text("c", blank=True) == ["3", "", "8"]
    assert "fewer cells than the header (1, first row 4)" in table.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        ",".join(f"c{k}" for k in range(1000)) + "\n" * 2000,
        "".join(json.dumps({f"k{k}": 1}) + "\n" for k in range(1000)),
    ],
    ids=["csv", "json"],
)
def test_a_small_file_that_would_make_a_huge_table_is_refused(saved, content):
    with pytest.raises(ModelError, match=r"bytes as a table, and the limit .* max_file_size="):
        read_table(saved(content), max_file_size=10**6)


def test_the_sheet_with_the_expected_columns_is_read(saved):
    costs = [["Costs"], [], [None, "state", "cost"], [None, 7, 1.5], [None, "NA", "x"]]
    path = saved(workbook(Notes=[["about", "this"]], Costs=costs), "t.xlsx")
    table = read_table(path, expect=EXPECT)
    assert table.text("state") == ["7", "NA"]
    assert "'Costs' was read; sheet= picks another" in table.notes[0]
    with pytest.raises(ModelError, match=r"t.xlsx, sheet 'Costs', row 5: 'x'"):
        table.numbers("cost")
    for sheet in ("notes", 1):
        assert read_table(path, expect=EXPECT, sheet=sheet).columns == ("about", "this")
    with pytest.raises(ModelError, match="no sheet 3; give sheet= one of 'Notes', 'Costs'"):
        read_table(path, sheet=3)


def test_a_workbooks_own_dates_and_lengths_of_time(saved):
    rows = [
        ["at", "took"],
        [dt.datetime(2024, 2, 1), dt.timedelta(hours=26)],
        [dt.datetime(2024, 2, 1, 9, 30, 1, 500_000), dt.time(0, 1, 30)],
    ]
    table = read_table(saved(workbook(Log=rows)))
    assert table.times("at")[0][0].tolist() == [0, 34201.5]
    assert table.durations("took")[0].tolist() == [93600, 90]


@pytest.mark.parametrize(
    ("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=B2/2", "#FORMULA NOT CALCULATED")]
)
def test_a_workbooks_failed_cell_is_not_taken_for_a_blank(saved, cell, shown):
    table = read_table(saved(workbook(Costs=[EXPECT, ["a", 1], ["b", "#N/A"], ["c", cell]])))
    assert table.take([0, 1]).numbers("cost", blank=0).tolist() == [1, 0]
    with pytest.raises(ModelError, match=f"row 4: '{shown}' in column 'cost' is not a number"):
        table.numbers("cost", blank=0)


def test_a_workbook_is_measured_before_it_is_opened(saved):
    book = openpyxl.Workbook()
    book.active.append(EXPECT)
    book.active.append(["a", 1])
    book.active["XFD1048576"].number_format = "0.0"
    book.save(path := saved(""))
    assert contents(read_table(path)) == (["a"], [1])
    with pytest.raises(ModelError, match="when unpacked, and the limit is 8,000"):
        read_table(path, max_file_size=8000)
    book.active["XFD1048576"] = "stray"
    book.save(path)
    with pytest.raises(ModelError, match=r"reaches cell XFD1048576 \(clear any stray cells\)"):
        read_table(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml[: xml.index(b"</sheetData>")], "damaged workbook .*; save it again"),
        (lambda xml: b'<!DOCTYPE x [<!ENTITY one "1">]>' + xml, "could define XML entities"),
    ],
)
def test_a_sheet_that_is_cut_short_or_defines_entities_is_refused(saved, change, message):
    with (
        zipfile.ZipFile(saved(workbook(Costs=[EXPECT, ["a", 1]]))) as whole,
        zipfile.ZipFile("changed.xlsx", "w") as changed,
    ):
        for member in whole.namelist():
            xml = whole.read(member)
            changed.writestr(member, change(xml) if "worksheets" in member else xml)
    with pytest.raises(ModelError, match=message):
        read_table("changed.xlsx")


def test_a_frame_is_read_by_its_own_labels_and_left_alone():
    frame = pd.DataFrame({"cost": pd.array([1, None], dtype="Int64")}, index=["a", "b"])
    before = frame.rename_axis("state")
    table = read_table(frame := before.copy())
    assert table.text("state") == ["a", "b"]
    assert table.numbers("cost", blank=0).tolist() == [1, 0]
    with pytest.raises(ModelError, match="the table, row b: column 'cost' is blank"):
        table.numbers("cost")
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("options", [{"decimal": ";"}, {"date_order": "dym"}])
def test_bad_options_are_refused(saved, options):
    with pytest.raises(ModelError, match=f"{next(iter(options))}="):
        read_table(saved(PLAIN), **options)


def test_a_small_table_loads_no_heavy_library(saved):
    code = (
        "import sys; from indexrule.io.reading import read_table;"
        f"read_table({saved(PLAIN)!r}).numbers('cost');"
        "print({'pandas', 'numba', 'pyarrow'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
