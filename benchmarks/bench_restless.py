"""Whittle's policy on 100,000 arms for 1,000 periods, against a vectorised NumPy loop."""

import numpy as np

import indexrule as ir
from benchmarks.harness import Result, best_times, peak_memory

ARMS, BUDGET, PERIODS, STATES = 100_000, 10_000, 1000, 3
TARGET = 5


def random_parts(count):
    """Return arrays for `whittle_index_batch`. The arms mix well, so that all are indexable."""
    rng = np.random.default_rng(0)
    moves = 0.5 / STATES + 0.5 * rng.dirichlet(np.ones(STATES), size=(2, count, STATES))
    return *moves, *rng.random((2, count, STATES))


def numpy_loop(parts, kinds, indices):
    """Return the mean reward. The indices are given, and no periods are discarded."""
    rng = np.random.default_rng(1)
    limits = np.stack(parts[:2], axis=2).cumsum(axis=3).reshape(-1, STATES).T[:-1].copy()
    rewards, indices = np.stack(parts[2:], axis=2).ravel(), indices.ravel()
    cells, total = STATES * kinds, 0.0
    for _ in range(PERIODS):
        rows = 2 * cells
        rows[np.argpartition(-indices[cells], BUDGET)[:BUDGET]] += 1
        total += rewards[rows].sum()
        luck, cells = rng.random(ARMS), STATES * kinds
        for limit in limits:
            cells += luck > limit[rows]
    return total / PERIODS


def against_numpy(name, count):
    parts = random_parts(count)
    kinds = np.arange(ARMS) % count
    distinct = [ir.RestlessArm(*each) for each in zip(*parts, strict=True)]
    arms, indices, found = [distinct[kind] for kind in kinds], ir.whittle_index_batch(*parts, 1), {}

    def ours():
        found["ours"] = ir.simulate_restless(arms, BUDGET, periods=PERIODS, seed=1).mean

    def theirs():
        found["theirs"] = numpy_loop(parts, kinds, indices)

    ours, theirs = best_times(ours, theirs, repeats=2)
    difference = abs(found["ours"] / found["theirs"] - 1)
    return Result(
        f"{ARMS:,} {name} for {PERIODS:,} periods, with indices and warm-up",
        f"{theirs / ours:.1f} times a NumPy loop ({ours:.2f} s against {theirs:.2f} s; "
        f"the means differ by {difference:.0e})",
        f"at least {TARGET} times",
        bool(theirs / ours >= TARGET and difference < 1e-3),
    )


def simulate(periods):
    arm = ir.RestlessArm(*(part[0] for part in random_parts(1)))
    ir.simulate_restless(arm, 10, copies=100, periods=periods, seed=1)


def run():
    yield against_numpy("copies of one arm", 1)
    yield against_numpy("different arms", ARMS)
    short, long = (peak_memory(simulate, periods) for periods in (10**5, 10**7))
    yield Result(
        "Peak memory for 10 million periods, over that for 100,000",
        f"{long / short:.2f} ({long / 1e6:.0f} MB)",
        "at most 1.05",
        long / short <= 1.05,
    )
    arms = [ir.RestlessArm(*each) for each in zip(*random_parts(5000), strict=True)]
    (time,) = best_times(lambda: ir.restless_bound(arms, 500), repeats=1)
    yield Result("The bound for 5,000 different arms", f"{time:.2f} s")
