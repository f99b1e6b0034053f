"""Whittle's indices against markovianbandit, and the limit at discount 1 against closed forms."""

import numpy as np

import indexrule as ir
from benchmarks.harness import Result, best_times
from tests.bandits.restless.standard_arms import age_of_information, channel, served_queue

STATES, TARGET = 2000, 10
ARMS, ARMS_OF_PEER, BATCH_TARGET = 100_000, 5000, 100


def random_arms(size, *count):
    rng = np.random.default_rng(0)
    passive, active = rng.dirichlet(np.ones(size), size=(2, *count, size))
    return passive, active, *rng.random((2, *count, size))


def peer(parts, discount):
    with np.errstate():  # importing the peer changes NumPy's error mode
        from markovianbandit.whittle_computation import compute_whittle_indices
    return compute_whittle_indices(*parts, beta=discount, check_indexability=True)[1]


def race(ours, theirs, repeats):
    """Return both times, and the largest difference in as many results as both have."""
    found = {}
    times = best_times(
        lambda: found.update(ours=ours()), lambda: found.update(theirs=theirs()), repeats=repeats
    )
    return *times, abs(found["ours"][: len(found["theirs"])] - found["theirs"]).max()


def one_arm(size, discount, repeats):
    parts = random_arms(size)  # our time includes checking the arm
    ours, theirs, difference = race(
        lambda: ir.whittle_index(ir.RestlessArm(*parts), discount).values,
        lambda: peer(parts, discount),
        repeats,
    )
    return Result(
        f"Whittle indices of {size:,} dense states, discount {discount}",
        f"{theirs / ours:.1f} times markovianbandit ({ours:.2f} s against {theirs:.2f} s; "
        f"they differ by {difference:.0e})",
        f"at least {TARGET} times",
        bool(theirs / ours >= TARGET and difference < 1e-9),
    )


def many_arms(discount):
    parts = random_arms(2, ARMS)
    some = list(zip(*(part[:ARMS_OF_PEER] for part in parts), strict=True))
    ours, theirs, difference = race(
        lambda: ir.whittle_index_batch(*parts, discount),
        lambda: [peer(arm, discount) for arm in some],
        repeats=3,
    )
    ours, theirs = ours / ARMS, theirs / ARMS_OF_PEER
    return Result(
        f"Whittle indices of {ARMS:,} two-state arms, discount {discount}",
        f"{theirs / ours:.0f} times a loop over markovianbandit ({1e6 * ours:.2f} µs an arm "
        f"against {1e6 * theirs:.0f} µs for the first {ARMS_OF_PEER:,}; they differ by "
        f"{difference:.0e})",
        f"at least {BATCH_TARGET} times",
        bool(theirs / ours >= BATCH_TARGET and difference < 1e-9),
    )


def limit(name, arm, expected):
    time, _, error = race(lambda: ir.whittle_index(arm, 1).values, lambda: expected, repeats=2)
    return Result(
        f"The limit at discount 1: {name} of {len(expected):,} states",
        f"{time:.2f} s; within {error / abs(expected).max():.0e} of the closed form",
    )


def run():
    one_arm(200, 1, repeats=1)  # both sides compile
    for discount in (0.99, 1):
        yield one_arm(STATES, discount, repeats=3)
    for discount in (0.99, 1):
        yield many_arms(discount)
    yield limit("an age with a step in its cost", *age_of_information(np.arange(1000) >= 600))
    yield limit("a belief about a channel", *channel(500, 0.2, 0.8))
    yield limit("a queue", *served_queue(1000, 0.1, 0.6))
