"""A million jobs from file to advice on each system, against pandas.read_csv."""

import functools
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.bench_jobs import ROWS, advise
from benchmarks.harness import TENFOLD, Result, best_times, peak_memory

MEMORY = 10**9
LOADS = 0.8, 1.5  # at the second, the queue grows all through the replay
SYSTEMS = {
    "workers": (10, "--servers 16 --size seconds --by user --by limit"),
    "cluster": (40, "--processors 256 --size seconds --by user --by limit"),
    "llm": (40, "--size GeneratedTokens"),
}


def write_trace(path, rows):
    """Write jobs that have every system's columns. Widths and limits take thousands of pairs."""
    rng = np.random.default_rng(0)
    user = rng.zipf(1.3, rows) % 300
    seconds = rng.lognormal(rng.normal(5, 1, 300)[user], 1)
    prompt = np.minimum(rng.lognormal(6.5, 1, rows), 32_000)
    gaps = pd.to_timedelta(np.cumsum(rng.exponential(2e5, rows)).round(), "us")
    columns = {
        "TIMESTAMP": pd.Timestamp("2024-05-10") + gaps,
        "user": np.char.add("u", user.astype(str)),
        "seconds": seconds.round(3),
        "cpus": np.minimum(np.ceil(rng.lognormal(1, 1.5, rows)), 256).astype(int),
        "limit": 60 * np.ceil(seconds * rng.uniform(1, 6, rows) / 60).astype(int),
        "ContextTokens": np.ceil(prompt).astype(int),
        "GeneratedTokens": np.ceil(rng.lognormal(0, 1, rows) * 4 * np.sqrt(prompt)).astype(int),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def options(system, load):
    return ["--system", system, "--load", str(load), *SYSTEMS[system][1].split()]


def measure(system, small, large, record):
    """Write the seconds for each load and file. This has a process of its own, for its memory."""
    times = []
    for load in LOADS:
        flags = options(system, load)
        (tenth,) = best_times(functools.partial(advise, small, ROWS // 10, *flags), repeats=2)
        (ours,) = best_times(functools.partial(advise, large, ROWS, *flags), repeats=1)
        times.append((tenth, ours))
    record.write_text(json.dumps(times))


def on_system(system, small, large, read):
    reads, record = SYSTEMS[system][0], large.with_name("times.json")
    peak = peak_memory(measure, system, small, large, record)
    for load, (tenth, ours) in zip(LOADS, json.loads(record.read_text()), strict=True):
        command = f"indexrule jobs --system {system} --load {load}"
        yield Result(
            f"{command}, {ROWS:,} rows from file to advice",
            f"{ours / read:.1f} times pandas.read_csv ({ours:.2f} s against {read:.2f} s)",
            f"at most {reads} times",
            ours / read <= reads,
        )
        yield Result(
            f"{command}, ten times the rows",
            f"{ours / tenth:.1f} times the time ({ours:.2f} s against {tenth:.2f} s)",
            f"at most {TENFOLD} times",
            ours / tenth <= TENFOLD,
        )
    yield Result(
        f"--system {system}, peak memory", f"{peak / 1e6:.0f} MB", "under 1 GB", peak < MEMORY
    )


def run():
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        write_trace(small, ROWS // 10)
        write_trace(large, ROWS)
        (read,) = best_times(lambda: pd.read_csv(large, parse_dates=["TIMESTAMP"]), repeats=2)
        for system in SYSTEMS:
            yield from on_system(system, small, large, read)
