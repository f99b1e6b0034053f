"""How often the verdict is wrong, on simulated traces whose true saving is known."""

import numpy as np

import indexrule as ir
from benchmarks.harness import Result

JOBS, RUNS, LONG = 2000, 200, 1_000_000
KINDS = np.array(list("abcd"))
# The tree drops a column that says nothing of the size, so a rule is made to follow it anyway.
USELESS = {"by kind": lambda job: job["kind"]}
# The tail, and spreads of size at which the index rule saves 30%.
SAVING_30 = [("light", 0.73, 0.5), ("middle", 0.62, 1.0), ("heavy", 0.55, 1.4)]


def trace(rng, count, between, within, bursty=False):
    """Jobs of four kinds, with these standard deviations of log size between and within kinds."""
    kind = rng.integers(4, size=count)
    sizes = np.exp(between * (kind - 1.5) / 1.118 + within * rng.normal(size=count))
    gaps = rng.lognormal(0, 2, count) if bursty else rng.exponential(size=count)
    return ir.Trace(sizes=sizes, arrivals=gaps.cumsum(), by=tuple(KINDS[kind]), by_column="kind")


def compared(jobs, **system):
    return ir.compare_on_trace(jobs, load=0.8, **system)


def run():
    rng, worker = np.random.default_rng(0), {"system": "workers", "servers": 1}
    for what, within, bursty, system in [
        ("one worker", 1.0, False, worker),
        ("four workers", 1.0, False, {"system": "workers", "servers": 4}),
        ("one worker, a heavy tail, bursts", 1.5, True, worker),
    ]:
        traces = (trace(rng, JOBS, 0, within, bursty) for _ in range(RUNS))
        runs = (compared(jobs, rivals=USELESS, **system) for jobs in traces)
        wrong = np.mean([each.verdict == "switch" for each in runs])
        name = f"A useless column or rule gets 'switch' ({what})"
        yield Result(name, f"{wrong:.1%} of {RUNS} traces", "at most 5%", wrong <= 0.05)

    for what, between, within in SAVING_30:
        system = {"patience": "none", **worker}
        truth = 1 - compared(trace(rng, LONG, between, within), **system).share("index")
        runs = [compared(trace(rng, JOBS, between, within), **system) for _ in range(RUNS)]
        found = np.mean([each.verdict == "switch" for each in runs])
        covered = np.mean([each.saving.low <= truth <= each.saving.high for each in runs])
        yield Result(
            f"A true saving of {truth:.0%} gets 'switch' ({what} tail, {JOBS:,} jobs)",
            f"{found:.1%} of {RUNS} traces; the interval holds it in {covered:.1%}",
            "at least 80%",
            found >= 0.8,
        )
