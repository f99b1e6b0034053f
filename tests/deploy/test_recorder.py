import asyncio
import csv
import datetime as dt
import json
import math
import multiprocessing
import resource
import subprocess
import sys
import threading
import time
from contextlib import suppress

import numpy as np
import pytest

import indexrule as ir
from indexrule import Gate, GateFullError
from indexrule.deploy import recorder
from indexrule.deploy.recorder import Recorder
from indexrule.models.policies.features import as_label
from tests.deploy.policies import LABELS
from tests.deploy.servers import eventually


@pytest.fixture(params=["trace.csv", "trace.jsonl"])
def path(request, tmp_path):
    return tmp_path / request.param


def rows(path):
    """Return the rows of a trace, with every value as text and blank ones left out."""
    with path.open(encoding="utf-8", newline="") as file:
        found = list(csv.DictReader(file) if path.suffix == ".csv" else map(json.loads, file))
    return [{key: str(x) for key, x in row.items() if x not in ("", None)} for row in found]


def run_jobs(gate, *jobs):
    for features in jobs:
        with gate.admit(features):
            pass
    gate.flush()


def test_each_way_of_ending_is_recorded(path):
    gate = Gate(slots=1, max_waiting=1, record=path)

    async def job(name, seconds=0.0, timeout=None):
        with suppress(KeyError, TimeoutError, GateFullError):
            async with gate.admit({"name": name}, timeout=timeout):
                await asyncio.sleep(seconds)
                if name == "raises":
                    raise KeyError

    async def main():
        stopped = asyncio.create_task(job("stopped", 600))
        await asyncio.sleep(0)
        await asyncio.gather(job("gives up", timeout=0.01), job("one too many"))
        stopped.cancel()
        await job("raises")
        await asyncio.gather(job("first", 0.05), job("second"))

    before = time.time()
    asyncio.run(main())
    gate.flush()
    found = {row["name"]: row for row in rows(path)}
    assert {name: (row["status"], "start" in row, "end" in row) for name, row in found.items()} == {
        "stopped": ("cancelled", True, True),
        "gives up": ("cancelled", False, False),
        "one too many": ("refused", False, False),
        "raises": ("failed", True, True),
        "first": ("completed", True, True),
        "second": ("completed", True, True),
    }
    first, second = (
        {k: float(found[x][k]) for k in ("arrival", "start", "end")} for x in ("first", "second")
    )
    assert before <= first["arrival"] <= second["arrival"] < first["end"] <= time.time()
    assert first["end"] - first["start"] >= 0.049
    assert second["start"] >= first["end"] - 0.01


def test_features_may_appear_later_and_after_a_restart(path):
    run_jobs(Gate(slots=2, record=path), {"a": "x,\n'y\""})
    gate = Gate(slots=3, record=path)
    run_jobs(gate, {"b": 2})
    run_jobs(gate, {"c": 0.5, "a": "é"}, None)
    assert [{k: x for k, x in row.items() if k in "abc" or k == "slots"} for row in rows(path)] == [
        {"slots": "2", "a": "x,\n'y\""},
        {"slots": "3", "b": "2"},
        {"slots": "3", "c": "0.5", "a": "é"},
        {"slots": "3"},
    ]


def test_the_reader_gives_back_what_the_policy_will_see(path):
    labels = [*LABELS, "=SUM(A1)", "@x", "-1 day", 7.0, True, b"raw", None]
    limits = [dt.timedelta(minutes=30), "30:00"]
    trace = Recorder(path, slots=4)
    for k, label in enumerate(labels):
        size = np.float32(k) if k else math.nan
        features = {"who": label, "limit": limits[k % 2], "size": size}
        trace.add(1.8e9 + k, 1.8e9 + k + 0.5, 1.8e9 + k + 0.75, "completed", features)
    trace.add(1.8e9, None, None, "refused", {})
    trace.flush()
    read = ir.read_trace(path, by="auto")
    who, limit, size = (read.features[name] for name in ("who", "limit", "size"))
    assert [as_label(who.labels[code]) for code in who.values] == list(map(as_label, labels))
    assert (limit.in_seconds, set(limit.values)) == (True, {1800})
    assert size.values[1:].tolist() == list(range(1, len(labels)))
    assert (read.system, read.capacity, read.sizes_in_seconds) == ("workers", 4, True)
    assert (set(read.sizes), set(read.waits), sum(read.set_aside.values())) == ({0.25}, {0.5}, 1)


def test_a_label_is_no_formula_in_a_spreadsheet(tmp_path):
    run_jobs(Gate(slots=1, record=tmp_path / "t.csv"), {"x": "=1+1", "y": -1})
    assert [(row["x"], row["y"]) for row in rows(tmp_path / "t.csv")] == [("'=1+1", "-1")]


def test_a_feature_never_replaces_a_column_of_the_trace(path, caplog):
    run_jobs(Gate(slots=1, record=path), {"status": "gold", 5: "five"})
    (row,) = rows(path)
    assert (row["status"], row["feature_status"], row["5"]) == ("completed", "gold", "five")
    assert "feature_status" in caplog.text


def test_a_line_cut_short_by_a_crash_and_a_rotated_file(path):
    gate = Gate(slots=1, record=path)
    run_jobs(gate, {"n": 1})
    run_jobs(gate, {"n": 2})
    path.write_bytes(path.read_bytes()[:-9])
    run_jobs(gate, {"n": 3})
    assert [row["n"] for row in rows(path)] == ["1", "3"]
    path.unlink()
    run_jobs(gate, {"n": 4})
    assert [row["n"] for row in rows(path)] == ["4"]


def _many_jobs(gate, number):
    for job in range(40):
        with gate.admit({"job": f"{number}.{job}", f"new{number}_{job // 10}": 1}):
            if job % 3 == 0:
                gate.flush()


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_processes_share_a_file_and_write_each_job_once(path):
    gate = Gate(slots=1, record=path)
    _many_jobs(gate, 0)
    fork = multiprocessing.get_context("fork")
    children = [fork.Process(target=_many_jobs, args=(gate, number)) for number in (1, 2, 3)]
    for child in children:
        child.start()
    for child in children:
        child.join()
    gate.flush()
    found = rows(path)
    assert sorted(row["job"] for row in found) == sorted(
        f"{number}.{job}" for number in range(4) for job in range(40)
    )
    for row in found:
        number, job = map(int, row["job"].split("."))
        assert [key for key in row if key.startswith("new")] == [f"new{number}_{job // 10}"]


def test_jobs_are_written_without_a_flush_and_at_exit(path):
    with Gate(slots=1, record=path).admit():
        pass
    eventually(lambda: path.exists() and rows(path), "the first job")
    program = (
        "import sys; from indexrule.deploy.gate import Gate\n"
        "gate = Gate(slots=1, record=sys.argv[1])\n"
        "for _ in range(99):\n    with gate.admit(): pass"
    )
    subprocess.run([sys.executable, "-c", program, path], check=True)
    assert len(rows(path)) == 100


@pytest.mark.parametrize("name", ["no/such/folder.csv", ".", "notes.csv", "notes.jsonl"])
def test_a_failed_write_is_logged_once_and_fails_no_job(tmp_path, caplog, name):
    for notes in ("notes.csv", "notes.jsonl"):
        (tmp_path / notes).write_text("my notes")
    gate = Gate(slots=1, record=tmp_path / name)
    run_jobs(gate, {})
    run_jobs(gate, {})
    assert (caplog.text.count("Cannot record to"), gate.running) == (1, 0)
    assert {notes.read_text() for notes in tmp_path.iterdir()} == {"my notes"}


def _fill_the_disk(path):
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 20,) * 2)
    run_jobs(Gate(slots=1, record=path), {"n": 2})


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_full_disk_leaves_no_half_line(path):
    run_jobs(Gate(slots=1, record=path), {"n": 1})
    before = path.read_bytes()
    child = multiprocessing.get_context("fork").Process(target=_fill_the_disk, args=[path])
    child.start()
    child.join()
    assert (child.exitcode, path.read_bytes()) == (0, before)


def test_a_stalled_disk_delays_no_job_and_takes_bounded_memory(path, monkeypatch, caplog):
    stalled, resume, written = threading.Event(), threading.Event(), []

    def append_rows(path, batch):
        stalled.set()
        resume.wait(60)
        written.extend(batch)

    monkeypatch.setattr(recorder, "append_rows", append_rows)
    monkeypatch.setattr(recorder, "MAX_BACKLOG", 10)
    gate = Gate(slots=1, record=path)
    for _ in range(50):
        with gate.admit():
            pass
        stalled.wait(60)
    assert not written
    resume.set()
    gate.flush()
    assert len(written) == 11
    assert "writing is too slow" in caplog.text
