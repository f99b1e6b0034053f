"""Indices with arrivals, against the same arm without them, and against plain iteration."""

import math

import numpy as np

import indexrule as ir
from benchmarks.harness import Result, best_times

TARGETS = {200: 1, 1000: 60}  # states: seconds
DISCOUNTS = (0.9, 0.999)
SETTLED = 1e-13
MOST_TIMES_PLAIN_ARM = 30


def random_chain(size):
    rng = np.random.default_rng(0)
    return rng.dirichlet(np.full(size, 0.1), size), rng.random(size)


def streams(size):
    """Ten streams, which pass from light load to overload as states are ranked."""
    return dict.fromkeys(range(0, size, size // 10), 0.05)


def by_plain_iteration(chain, rewards, a, rates):
    """Iterate ``phi = a (P z) G(z)`` for each state in turn, from the solution for the last."""
    size, where, flows = len(chain), list(rates), np.array(list(rates.values()))
    index, ranked, phi = np.empty(size), np.zeros(size, bool), np.zeros(size)
    surplus, charge = rewards.copy(), 0.0
    for _ in range(size):
        change = math.inf
        while change > SETTLED:
            z = np.where(ranked, phi, 1)
            before, phi = phi, a * math.exp(flows @ (z[where] - 1)) * (chain @ z)
            change = abs(phi - before).max()
        time = (1 - phi) / (1 - a)
        ratios = np.where(ranked, -np.inf, surplus / time)
        best = ratios.argmax()
        charge += ratios[best]
        surplus -= ratios[best] * time
        index[best], ranked[best] = charge, True
    return index


def compare(size, discount, repeats):
    """Return both times and the largest difference. Ours includes checking the arm."""
    (chain, rewards), rates, found = random_chain(size), streams(size), {}

    def ours():
        arm, arrivals = ir.MarkovArm(chain, rewards), ir.PoissonArrivals(rates)
        found["ours"] = ir.gittins_index(arm, discount, arrivals=arrivals).values

    def plain():
        found["plain"] = by_plain_iteration(chain, rewards, discount, rates)

    return *best_times(ours, plain, repeats=repeats), abs(found["ours"] - found["plain"]).max()


def against_no_arrivals(size, discount):
    """Both sides include checking the arm."""
    parts, arrivals = random_chain(size), ir.PoissonArrivals(streams(size))
    joined, alone = best_times(
        lambda: ir.gittins_index(ir.MarkovArm(*parts), discount, arrivals=arrivals),
        lambda: ir.gittins_index(ir.MarkovArm(*parts), discount),
    )
    return Result(
        f"Arrivals, {size:,} dense states, discount {discount}, against the arm without them",
        f"{joined / alone:.0f} times ({joined:.2f} s against {1e3 * alone:.0f} ms)",
        f"at most {MOST_TIMES_PLAIN_ARM} times",
        joined / alone <= MOST_TIMES_PLAIN_ARM,
    )


def run():
    compare(400, 0.9, repeats=1)  # compiles
    for discount in DISCOUNTS:
        yield against_no_arrivals(1000, discount)
    for size, target in TARGETS.items():
        for discount in DISCOUNTS:
            ours, plain, difference = compare(size, discount, repeats=3 if size < 1000 else 1)
            yield Result(
                f"Indices of {size:,} dense states with arrivals, discount {discount}",
                f"{ours:.2f} s, {plain / ours:.1f} times plain iteration ({plain:.2f} s; they "
                f"differ by {difference:.0e})",
                f"within {target} s",
                bool(ours <= target and difference < 1e-8),
            )
