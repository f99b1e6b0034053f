"""An event log from file to advice, against pandas merely reading it."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.harness import TENFOLD, Result, best_times
from indexrule.cli.app import run as run_command
from tests.fitting.logs.drawn_logs import drawn_log, with_dates

ROWS = 1_000_000
TARGET = 5


def write_log(path, rows):
    with_dates(drawn_log(rows // 2).head(rows)).to_csv(path, index=False)
    return path


def advise(path):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        run_command(["queue", str(path), "--json"])
    return json.loads(printed.getvalue())


def run():
    with tempfile.TemporaryDirectory() as folder:
        small = write_log(Path(folder, "small.csv"), ROWS // 10)
        large = write_log(Path(folder, "large.csv"), ROWS)
        answer = advise(large)  # and the kernels are compiled
        ours, tenth, theirs = best_times(
            lambda: advise(large),
            lambda: advise(small),
            lambda: pd.read_csv(large, parse_dates=["start", "end"]),
            repeats=3,
        )
    right = (answer["steps"], answer["recommended"]) == (ROWS, "index")
    yield Result(
        f"An event log of {ROWS:,} rows, from CSV to advice",
        f"{ours / theirs:.1f} times read_csv with dates ({ours:.2f} s against {theirs:.2f} s)",
        f"at most {TARGET} times",
        right and ours / theirs <= TARGET,
    )
    yield Result(
        "Ten times the rows of an event log",
        f"{ours / tenth:.1f} times the time ({ours:.2f} s against {tenth:.2f} s)",
        "about 10 times",
        ours / tenth <= TENFOLD,
    )
