"""Sparse chains of a million states, beside the same chains with a tenth of the states."""

import numpy as np
from scipy import sparse

import indexrule as ir
from benchmarks.harness import TENFOLD, Result, best_times, peak_memory

DISCOUNT = 0.95
SHAPES = "Birth-death chain", "Restart chain", "Restart chain, falling rewards", "Tree", "Sequence"


def two_way(first, second, chance):
    size = len(first)
    entries = np.repeat([chance, 1 - chance], size)
    places = np.tile(np.arange(size), 2), np.concatenate([first, second]).clip(0, size - 1)
    return sparse.csr_array((entries, places), shape=(size, size))


def model(shape, size):
    states, rewards = np.arange(size), np.random.default_rng(0).random(size)
    if shape == "Birth-death chain":
        return two_way(states + 1, states - 1, 0.5), rewards
    if shape == "Tree":
        left, right = (np.where(2 * states + 2 < size, 2 * states + k, states) for k in (1, 2))
        return two_way(left, right, 0.5), rewards
    if shape == "Sequence":
        return None, rewards
    falling = shape == "Restart chain, falling rewards"
    return two_way(states + 1, 0 * states, 0.9), np.sort(rewards)[::-1] if falling else rewards


def solve(chain, rewards):
    arm = ir.MarkovArm.from_sequence(rewards) if chain is None else ir.MarkovArm(chain, rewards)
    return ir.gittins_index(arm, DISCOUNT)


def build_and_solve(shape, size):
    solve(*model(shape, size))


def measure(shape):
    small, large = model(shape, 100_000), model(shape, 1_000_000)
    tenth, whole = best_times(lambda: solve(*small), lambda: solve(*large), repeats=3)
    peak = peak_memory(build_and_solve, shape, 1_000_000)
    yield Result(
        f"{shape}, a million states",
        f"{whole:.2f} s; {peak / 1e6:.0f} MB in all",
        "a few seconds, under 1 GB",
        whole < 5 and peak < 1e9,
    )
    growth = whole / tenth
    yield Result(
        "The same, against 100,000 states",
        f"{growth:.1f} times",
        "about 10 times",
        growth <= TENFOLD,
    )


def run():
    solve(*model("Tree", 1000))
    for shape in SHAPES:
        yield from measure(shape)
