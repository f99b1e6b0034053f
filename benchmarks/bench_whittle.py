"""Whittle indices of a dense arm, with the test of indexability, against markovianbandit."""

import numpy as np

import indexrule as ir
from benchmarks.harness import Result, best_times

STATES = 2000
TARGET = 3


def random_arm(size):
    rng = np.random.default_rng(0)
    passive, active = rng.dirichlet(np.ones(size), size=(2, size))
    return passive, active, rng.random(size), rng.random(size)


def compare(parts, discount, repeats):
    """Return both times and the largest difference. Ours includes checking the arm."""
    with np.errstate():  # importing the peer changes NumPy's error mode
        from markovianbandit.whittle_computation import compute_whittle_indices
    found = {}

    def ours():
        found["ours"] = ir.whittle_index(ir.RestlessArm(*parts), discount).values

    def theirs():
        found["theirs"] = compute_whittle_indices(*parts, beta=discount, check_indexability=True)[1]

    return *best_times(ours, theirs, repeats=repeats), abs(found["ours"] - found["theirs"]).max()


def run():
    compare(random_arm(200), 1, repeats=1)  # both sides compile
    parts = random_arm(STATES)
    for name, discount in (("discount 0.99", 0.99), ("time-average", 1)):
        ours, theirs, difference = compare(parts, discount, repeats=3)
        yield Result(
            f"Whittle indices of {STATES:,} dense states, {name}",
            f"{theirs / ours:.1f} times markovianbandit ({ours:.2f} s against {theirs:.2f} s; "
            f"they differ by {difference:.0e})",
            f"at least {TARGET} times",
            bool(theirs / ours >= TARGET and difference < 1e-9),
        )
