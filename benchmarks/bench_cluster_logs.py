"""Reading the logs of batch clusters, beside pandas on the same file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import indexrule as ir
from benchmarks.harness import Result, best_times

JOBS = 1_000_000
TARGET = 3.5


def jobs(count):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "submit": random.integers(0, 60, count).cumsum(),
            "wait": random.integers(0, 1000, count),
            "run": np.minimum(random.lognormal(6, 1.5, count).astype(int) + 1, 86399),
            "width": random.integers(1, 64, count),
            "user": random.integers(1, 200, count),
        }
    )


def write_swf(path, frame):
    fields = np.full((len(frame), 18), -1)
    fields[:, 0], fields[:, 8], fields[:, 10] = np.arange(len(frame)), 86400, 1
    fields[:, [1, 2, 3, 4, 7, 11]] = frame[["submit", "wait", "run", "width", "width", "user"]]
    np.savetxt(path, fields, "%6d")
    return partial(pd.read_csv, path, sep=r"\s+", header=None)


def write_sacct(path, frame):
    def date(seconds):
        return (np.datetime64("2024-01-01", "s") + seconds.to_numpy()).astype(str)

    start = frame["submit"] + frame["wait"]
    columns = {
        "User": "user" + frame["user"].astype(str),
        "Submit": date(frame["submit"]),
        "Start": date(start),
        "End": date(start + frame["run"]),
        "Elapsed": pd.Series(date(frame["run"])).str[11:],
        "Timelimit": np.where(frame["run"] < 900, "00:30:00", "1-00:00:00"),
        "AllocCPUS": frame["width"],
        "State": "COMPLETED",
    }
    pd.DataFrame(columns).to_csv(path, sep="|", index_label="JobID")
    return partial(pd.read_csv, path, sep="|", parse_dates=["Submit", "Start", "End"])


def run():
    frame = jobs(JOBS)
    with tempfile.TemporaryDirectory() as folder:
        for name, write in (("SWF", write_swf), ("sacct", write_sacct)):
            peer = write(path := Path(folder, name), frame)
            ours, theirs = best_times(partial(ir.read_trace, path, by="auto"), peer, repeats=2)
            yield Result(
                f"{name}: {JOBS:,} jobs ({path.stat().st_size / 1e6:.0f} MB) read and checked, "
                "with their features",
                f"{ours:.2f} s, {ours / theirs:.1f} times pandas.read_csv with dates parsed",
                f"at most {TARGET} times pandas",
                ours <= TARGET * theirs,
            )
