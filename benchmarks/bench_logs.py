"""An event log from file to advice, against pandas merely reading it."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

import pandas as pd

import indexrule as ir
from benchmarks.harness import TENFOLD, Result, best_times
from indexrule.cli.app import run as run_command
from tests.fitting.logs.drawn_logs import drawn_log, with_dates
from tests.fitting.logs.simulated_office import LAB, draw_cases, held_out_mean, run_office

ROWS = 1_000_000
SITES = 10


def log_without_workers(rows):
    return drawn_log(rows // 2).head(rows)


def log_with_workers(rows):
    """Return the log of ten busy laboratories, each with its own six workers."""
    site = run_office(LAB, draw_cases(LAB, rows // SITES // 5, seed=0)).head(rows // SITES)
    sites = [
        site.assign(
            case=site["case"] * SITES + number,
            start=site["start"] + 1000 * number,
            end=site["end"] + 1000 * number,
            worker=site["worker"] + f" {number}",
        )
        for number in range(SITES)
    ]
    return pd.concat(sites).sort_values("start", ignore_index=True)


def advise(path):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        run_command(["queue", str(path), "--json"])
    return json.loads(printed.getvalue())


def measure(what, draw, basis, target):
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for path, rows in ((small, ROWS // 10), (large, ROWS)):
            with_dates(draw(rows)).to_csv(path, index=False)
        answer = advise(large)  # and the kernels are compiled
        ours, tenth, theirs = best_times(
            lambda: advise(large),
            lambda: advise(small),
            lambda: pd.read_csv(large, parse_dates=["start", "end"]),
            repeats=3,
        )
    right = (answer["steps"], answer["basis"], answer["verdict"]) == (ROWS, basis, "switch")
    yield Result(
        f"An event log of {ROWS:,} rows {what}, from CSV to advice",
        f"{ours / theirs:.1f} times read_csv with dates ({ours:.2f} s against {theirs:.2f} s)",
        f"at most {target} times",
        right and ours / theirs <= target,
    )
    yield Result(
        f"Ten times the rows of an event log {what}",
        f"{ours / tenth:.1f} times the time ({ours:.2f} s against {tenth:.2f} s)",
        "about 10 times",
        ours / tenth <= TENFOLD,
    )


def planted_savings(seed):
    """Return the saving that is predicted from a log, and the one that its simulator then gets."""
    cases = draw_cases(LAB, 2000, seed)
    log = run_office(LAB, cases)
    result = ir.compare_on_log(log)
    changed = run_office(LAB, cases, list(result.recorded.order))
    return result.saving.share, 1 - held_out_mean(changed) / held_out_mean(log)


def run():
    savings = pd.DataFrame(map(planted_savings, range(20)), columns=["predicted", "obtained"])
    error = (savings["predicted"] - savings["obtained"]).abs().max()
    yield Result(
        "The saving on 20 simulated logs with a planted bottleneck",
        "{:.1%} predicted and {:.1%} obtained on average; ".format(*savings.mean())
        + f"at most {100 * error:.1f} points apart",
        "at most 5 points apart",
        bool(error <= 0.05),
    )
    yield from measure("without workers", log_without_workers, "pooled", 5)
    yield from measure("with 60 workers", log_with_workers, "recorded", 6)
