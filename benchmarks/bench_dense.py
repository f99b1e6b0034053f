"""All indices of a dense arm, validation included, beside markovianbandit and one LU."""

import tracemalloc

import numpy as np
from scipy.linalg import lu_factor

import indexrule as ir
from benchmarks.harness import Result, best_times

DISCOUNT = 0.95


def random_arm(size):
    rng = np.random.default_rng(size)
    chain = rng.standard_exponential((size, size))
    chain /= chain.sum(axis=1, keepdims=True)
    return chain, rng.random(size)


def ours(chain, rewards):
    return ir.gittins_index(ir.MarkovArm(chain, rewards), DISCOUNT).values


def peers(chain, rewards):
    with np.errstate():  # importing it changes NumPy's error mode
        import markovianbandit
    with np.errstate(all="ignore"):  # it computes with memory that it has not yet filled
        return markovianbandit.rested_bandit_from_P1_R1(chain, rewards).gittins_indices(DISCOUNT)


def speed(size):
    arm = random_arm(size)
    system = np.eye(size) - DISCOUNT * arm[0]
    own, lu = best_times(
        lambda: ours(*arm), lambda: lu_factor(system), repeats=max(7, 30_000 // size)
    )
    (peer,) = best_times(lambda: peers(*arm), repeats=max(1, 3000 // size))
    yield Result(
        f"Dense, {size:,} states, against markovianbandit",
        f"{peer / own:.0f} times as fast ({1e3 * own:,.{2 if own < 0.01 else 0}f} ms)",
        "at least 20",
        peer / own >= 20,
    )
    if size >= 1000:
        target = ("at most 1.4", own / lu <= 1.4) if size >= 2000 else ()
        yield Result(f"Dense, {size:,} states, against one LU", f"{own / lu:.2f} times", *target)


def memory(size):
    chain, rewards = random_arm(size)
    tracemalloc.start()
    arm = ir.MarkovArm(chain, rewards)
    held = tracemalloc.get_traced_memory()[0]
    ir.gittins_index(arm, DISCOUNT)
    work = (tracemalloc.get_traced_memory()[1] - held) / chain.nbytes
    tracemalloc.stop()
    return Result(
        f"Dense, {size:,} states, extra memory",
        f"{work:.2f} copies of the matrix, beside the {held / chain.nbytes:.2f} that the arm keeps",
        "about 1",
        work < 1.2,
    )


def many_arms(count, discount):
    """The peer's loop is timed on every hundredth arm; each call costs it the same."""
    rng = np.random.default_rng(0)
    chains, rewards = rng.dirichlet([1, 1], (count, 2)), rng.random((count, 2))
    found = {}

    def together():
        found["ours"] = ir.gittins_index_batch(chains, rewards, discount)

    def one_by_one():
        arms = zip(chains[::100], rewards[::100], strict=True)
        with np.errstate(all="ignore"):
            found["peer"] = [peer_arm(*arm).gittins_indices(discount) for arm in arms]

    with np.errstate():
        from markovianbandit import rested_bandit_from_P1_R1 as peer_arm
    own, sampled = best_times(together, one_by_one, repeats=3)
    np.testing.assert_allclose(found["ours"][::100], found["peer"])
    return Result(
        f"Gittins indices of {count:,} two-state arms, against a loop over markovianbandit",
        f"{100 * sampled / own:,.0f} times as fast ({1e3 * own:.0f} ms)",
        "at least 100",
        100 * sampled / own >= 100,
    )


def run():
    np.testing.assert_allclose(ours(*random_arm(300)), peers(*random_arm(300)))
    for size in (100, 1000, 2000, 4000):
        yield from speed(size)
    yield memory(4000)
    yield many_arms(100_000, DISCOUNT)
