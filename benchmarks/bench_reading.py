"""Reading event logs and traces, beside pandas or a bare XML parse of the same file."""

import tempfile
import zipfile
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

import indexrule as ir
from benchmarks.harness import TENFOLD, Result, best_times, peak_memory

ROWS = 1_000_000
EVENTS = 200_000
TARGET = 3.5


def log_frame(rows):
    random = np.random.default_rng(0)
    case = np.sort(random.integers(0, rows // 6, rows))
    offset = case * 60_000 + random.integers(0, 10**8, rows)
    start = np.datetime64("2024-01-01", "ms") + offset.astype("m8[ms]")
    steps, people = np.char.mod("Review step %d", range(12)), np.char.mod("user%d", range(40))
    return pd.DataFrame(
        {
            "case_id": case,
            "activity": random.choice(steps, rows),
            "resource": random.choice(people, rows),
            "start_time": start,
            "end_time": start + random.integers(1, 10**6, rows).astype("m8[ms]"),
        }
    )


def lifecycle_frame(rows):
    frame = log_frame(rows // 2).rename(columns={"start_time": "start", "end_time": "complete"})
    frame = frame.melt(["case_id", "activity", "resource"], None, "lifecycle", "timestamp")
    return frame.sort_values("timestamp")


def trace_frame(rows):
    random = np.random.default_rng(0)
    gaps = random.exponential(1e6, rows).astype("m8[us]")
    return pd.DataFrame(
        {
            "timestamp": np.datetime64("2024-01-01", "us") + gaps.cumsum(),
            "context": random.integers(1, 8000, rows),
            "size": random.lognormal(3, 1, rows),
        }
    )


TABLES = {
    "Event log, two times a row": (log_frame, ir.read_event_log),
    "Event log, start and complete rows": (lifecycle_frame, ir.read_event_log),
    "Trace": (trace_frame, partial(ir.read_trace, by="context")),
}


def measure_csv(kind, folder):
    make, read = TABLES[kind]
    small, large = folder / "small.csv", folder / "large.csv"
    make(ROWS // 10).to_csv(small, index=False)
    (frame := make(ROWS)).to_csv(large, index=False)
    peer = partial(pd.read_csv, large, parse_dates=list(frame.select_dtypes("datetime")))
    tenth, whole, theirs = best_times(partial(read, small), partial(read, large), peer, repeats=3)
    return Result(
        f"{kind}: a million rows of CSV ({large.stat().st_size / 1e6:.0f} MB) read and checked",
        f"{whole:.2f} s, {whole / theirs:.1f} times pandas.read_csv with dates parsed, "
        f"{whole / tenth:.1f} times 100,000 rows; {extra_memory(read, small, large)}",
        "at most 2 times pandas; about 10 times",
        whole <= 2 * theirs and whole / tenth <= TENFOLD,
    )


def measure_other_formats(folder):
    """Read the log that `measure_csv` has just written, with its text columns, saved otherwise."""
    plain = folder / "large.csv"
    peer = partial(pd.read_csv, plain, parse_dates=["start_time", "end_time"])
    paths = {
        "Parquet": folder / "log.parquet",
        "a zip of CSV": folder / "log.zip",
        "CSV with bad rows": folder / "bad.csv",
    }
    peer().to_parquet(paths["Parquet"])
    with zipfile.ZipFile(paths["a zip of CSV"], "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        file.write(plain, plain.name)
    bad = b"0,Review step 1,user1,soon,2024-01-01\n0,Review, step 1,user1,2024-01-01,\n0,Rev"
    paths["CSV with bad rows"].write_bytes(plain.read_bytes() + bad)
    reads = (partial(ir.read_event_log, path) for path in paths.values())
    *times, theirs = best_times(*reads, peer, repeats=2)
    for kind, ours in zip(paths, times, strict=True):
        yield Result(
            f"Event log: a million rows of {kind} read and checked",
            f"{ours:.2f} s, {ours / theirs:.1f} times pandas.read_csv of the plain CSV",
            f"at most {TARGET} times pandas",
            ours <= TARGET * theirs,
        )


def extra_memory(read, small, large):
    """Describe how much more memory the larger file takes, which leaves out the imports."""
    added = peak_memory(read, large) - peak_memory(read, small)
    return f"{added / (large.stat().st_size - small.stat().st_size):.1f} bytes of memory a byte"


def write_xes(path, events):
    frame = lifecycle_frame(events).sort_values("case_id", kind="stable")
    with path.open("w") as file:
        file.write('<?xml version="1.0" encoding="UTF-8"?>\n<log xes.version="1.0">\n')
        last = None
        for case, step, person, stage, time in frame.itertuples(index=False):
            if case != last:
                file.write("" if last is None else "\t</trace>\n")
                file.write(f'\t<trace>\n\t\t<string key="concept:name" value="{case}"/>\n')
                last = case
            file.write(
                f'\t\t<event>\n\t\t\t<string key="concept:name" value="{step}"/>\n'
                f'\t\t\t<string key="lifecycle:transition" value="{stage}"/>\n'
                f'\t\t\t<string key="org:resource" value="{person}"/>\n'
                f'\t\t\t<date key="time:timestamp" value="{time.isoformat()}+02:00"/>\n'
                f'\t\t\t<string key="task" value="{step}"/>\n'
                f'\t\t\t<string key="user" value="{person}"/>\n\t\t</event>\n'
            )
        file.write("\t</trace>\n</log>\n")


def parse_tree(path):
    ElementTree.parse(path)


def measure_xes(folder):
    small, large = folder / "small.xes", folder / "large.xes"
    write_xes(small, EVENTS // 10)
    write_xes(large, EVENTS)
    read = ir.read_event_log
    calls = partial(read, small), partial(read, large), partial(parse_tree, large)
    tenth, whole, tree = best_times(*calls, repeats=2)
    ours, theirs = (peak_memory(f, large) - peak_memory(f, small) for f in (read, parse_tree))
    return Result(
        f"XES, {EVENTS:,} events ({large.stat().st_size / 1e6:.0f} MB)",
        f"{whole:.2f} s, {whole / tree:.1f} times ElementTree.parse, {whole / tenth:.1f} times a "
        f"tenth of the events; {ours / 1e6:.0f} MB more memory than for that tenth, where "
        f"ElementTree takes {theirs / 1e6:.0f} MB",
        "streamed: less memory than the file; about 10 times",
        ours < large.stat().st_size - small.stat().st_size and whole / tenth <= TENFOLD,
    )


def run():
    with tempfile.TemporaryDirectory() as folder:
        for kind in TABLES:
            yield measure_csv(kind, Path(folder))
            if TABLES[kind][0] is log_frame:
                yield from measure_other_formats(Path(folder))
        yield measure_xes(Path(folder))
