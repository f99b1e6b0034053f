"""Sparse chains of a million states, and the refusal of trees and explorations that are larger."""

import time

import numpy as np
from scipy import sparse

import indexrule as ir
from benchmarks.harness import Result, best_times, peak_memory

DISCOUNT = 0.95
MOST_GROWTH = 12
MOST_SECONDS_TO_REFUSE = 5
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
        f"at most {MOST_GROWTH} times",
        growth <= MOST_GROWTH,
    )


def endless_tree(progress):
    node = {"probability": 0.5, "reward": 1}
    node["next"] = [node, node]
    ir.MarkovArm.from_tree({"reward": 0, "next": node["next"]}, progress=progress)


def endless_exploration(progress):
    """Few states are found ahead of those explored, so nearly all 2,000,000 must be visited."""

    def toss(state):
        heads, tails = state
        mean = heads / (heads + tails)
        return mean, {(heads + 1, tails): mean, (heads, tails + 1): 1 - mean}

    ir.explore_arm((1, 1), toss, 10_000, reward_range=(0, 1), progress=progress)


def refusal(name, build):
    reports, began, refused = [], time.perf_counter(), False
    try:
        build(lambda *call: reports.append(call))
    except ir.ModelError as error:
        refused = "past the limit of 2,000,000" in str(error)
    seconds = time.perf_counter() - began
    return Result(
        f"`{name}`, refusing more than 2,000,000 states",
        f"{seconds:.1f} s, with {len(reports):,} reports of progress",
        f"within {MOST_SECONDS_TO_REFUSE} s",
        refused and bool(reports) and seconds <= MOST_SECONDS_TO_REFUSE,
    )


def run():
    solve(*model("Tree", 1000))
    for shape in SHAPES:
        yield from measure(shape)
    yield refusal("from_tree", endless_tree)
    yield refusal("explore_arm", endless_exploration)
