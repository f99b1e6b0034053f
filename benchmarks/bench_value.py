"""The optimal value beside the indices and beside the product space, and the scheduler."""

from functools import reduce

import numpy as np
from scipy import sparse

import indexrule as ir
from benchmarks.harness import TENFOLD, Result, best_times

DISCOUNT = 0.95


def random_arms(count, size=50):
    rng = np.random.default_rng(count)
    return [
        ir.MarkovArm(rng.random((size, size)), rng.random(size), normalize=True)
        for _ in range(count)
    ]


def value(arms):
    return ir.optimal_value(arms, [0] * len(arms), DISCOUNT)


def product_value(arms):
    """Solve the product space with QuantEcon, in its sparse form, by its fastest method."""
    from quantecon.markov import DiscreteDP

    size, count = len(arms[0].states), len(arms)
    moves, rewards = [], []
    for place, arm in enumerate(arms):
        before, after = size**place, size ** (count - 1 - place)
        factors = sparse.eye_array(before), arm.transitions, sparse.eye_array(after)
        moves.append(reduce(lambda x, y: sparse.kron(x, y, format="csr"), factors))
        rewards.append(np.tile(np.repeat(arm.rewards, after), before))
    actions, states = np.divmod(np.arange(count * size**count), size**count)
    problem = DiscreteDP(np.concatenate(rewards), sparse.vstack(moves), DISCOUNT, states, actions)
    return problem.solve("modified_policy_iteration", epsilon=1e-8).v[0]


def values():
    many, few = random_arms(10_000), random_arms(1000)
    whole, tenth, indices = best_times(
        lambda: value(many),
        lambda: value(few),
        lambda: [ir.gittins_index(arm, DISCOUNT) for arm in many],
        repeats=3,
    )
    yield Result(
        "`optimal_value`, 10,000 arms of 50 states",
        f"{whole / indices:.2f} times their indices ({whole:.2f} s), "
        f"{whole / tenth:.1f} times 1,000 arms",
        "at most 3; about 10",
        whole / indices <= 3 and whole / tenth <= TENFOLD,
    )
    # A fourth arm would make 1.25e9 transitions, whose assembly does not fit in 24 GiB.
    three = many[:3]
    np.testing.assert_allclose(value(three), product_value(three), rtol=1e-7)
    own, peer = best_times(lambda: value(three), lambda: product_value(three), repeats=2)
    yield Result(
        "`optimal_value`, 3 arms of 50 states, against QuantEcon's `DiscreteDP`",
        f"{peer / own:,.0f} times as fast ({1e3 * own:.2f} ms)",
    )


def scheduler_round(size, rounds=50_000):
    """Return a call that serves, requeues, cancels and adds items, with `size` waiting."""
    rng = np.random.default_rng(0)
    scheduler = ir.Scheduler(ir.Indices(rng.random(1000)))
    for item, state in enumerate(rng.integers(1000, size=size).tolist()):
        scheduler.add(item, state)

    def call():
        draws = rng.integers([size, 1000, 1000], size=(rounds, 3)).tolist()
        for item, state, other in draws:
            scheduler.update(scheduler.next(), state)
            scheduler.remove(item)
            scheduler.add(item, other)

    return call


def run():
    yield from values()
    small, large = best_times(scheduler_round(10_000), scheduler_round(1_000_000))
    yield Result(
        "`Scheduler`, an operation at a million items",
        f"{large / small:.2f} times that at 10,000 ({5 * large:.2f} µs)",
        "at most 3",
        large / small <= 3,
    )
