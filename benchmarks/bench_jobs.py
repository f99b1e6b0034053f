"""The index of a job against a sort, and a trace from file to advice against pandas.read_csv."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import indexrule as ir
from benchmarks.harness import TENFOLD, Result, best_times
from indexrule.cli.app import run as run_command

ROWS = 1_000_000
SORTS, READS = 10, 5


def write_trace(path, rows):
    """Write requests to a language model, with sizes both in tokens and, all distinct, in time."""
    rng = np.random.default_rng(0)
    prompt = rng.lognormal(6.5, 1, rows)
    size = rng.lognormal(0, 1.1, rows) * np.sqrt(prompt)
    gaps = pd.to_timedelta(np.cumsum(rng.exponential(2e5, rows)).round(), "us")
    columns = {
        "TIMESTAMP": pd.Timestamp("2024-05-10") + gaps,
        "ContextTokens": np.ceil(prompt).astype(int),
        "GeneratedTokens": np.ceil(size).astype(int),
        "seconds": (size / 50).round(6),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def advise(path, rows, *flags):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        run_command(["jobs", str(path), "--json", *flags])
    assert json.loads(printed.getvalue())["cases"] == rows


def against_sorting(name, sizes):
    ir.job_index(sizes[:10])(0)
    ours, sort = best_times(lambda: ir.job_index(sizes)(0), lambda: np.sort(sizes), repeats=9)
    return Result(
        f"job_index of {len(sizes):,} {name} sizes",
        f"{ours / sort:.1f} times their sort ({ours * 1e3:.0f} ms against {sort * 1e3:.1f} ms)",
        f"at most {SORTS} times",
        ours / sort <= SORTS,
    )


def against_reading(small, large, *flags):
    advise(small, ROWS // 10, *flags)
    ours, tenth, read = best_times(
        lambda: advise(large, ROWS, *flags),
        lambda: advise(small, ROWS // 10, *flags),
        lambda: pd.read_csv(large, parse_dates=["TIMESTAMP"]),
        repeats=3,
    )
    command = " ".join(["indexrule jobs", *flags])
    yield Result(
        f"{command}, {ROWS:,} rows from file to advice",
        f"{ours / read:.1f} times pandas.read_csv ({ours:.2f} s against {read:.2f} s)",
        f"at most {READS} times",
        ours / read <= READS,
    )
    yield Result(
        f"{command}, ten times the rows",
        f"{ours / tenth:.1f} times the time ({ours:.2f} s against {tenth:.2f} s)",
        "about 10 times",
        ours / tenth <= TENFOLD,
    )


def run():
    sizes = np.random.default_rng(0).lognormal(4, 1.5, ROWS)
    yield against_sorting("distinct", sizes)
    yield against_sorting("whole-number", np.ceil(sizes))
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        write_trace(small, ROWS // 10)
        write_trace(large, ROWS)
        yield from against_reading(small, large)
        yield from against_reading(small, large, "--size", "seconds", "--by", "ContextTokens")
