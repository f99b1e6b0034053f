"""Bounds for many controlled arms, and the exact optimum for a few."""

import numpy as np

import indexrule as ir
from benchmarks.harness import Result, best_times

ARMS, STATES, ACTIONS = 100, 50, 3
TARGET = 10  # seconds


def recurrent_arm(rng, size=STATES):
    """Each action leads to a few states, anywhere."""
    return ir.ControlledArm(
        rng.dirichlet(np.full(size, 0.05), (ACTIONS, size)), rng.random((ACTIONS, size))
    )


def wearing_arm(rng, size=STATES):
    """Working harder earns more now, and wears the arm out sooner."""
    moves = np.zeros((ACTIONS, size, size))
    states = np.arange(size)
    for effort in range(ACTIONS):
        for wear, chance in enumerate(rng.dirichlet(np.ones(4), size).T):
            moves[effort, states, np.minimum(states + wear * (1 + effort) ** 2, size - 1)] += chance
    condition = np.linspace(1, 0, size) * rng.uniform(0.8, 1.2, size)
    return ir.ControlledArm(moves, np.outer(np.sqrt(1 + np.arange(ACTIONS)), condition))


def job(rng, size=STATES):
    """A tax problem: each step may finish the job."""
    moves = 0.9 * rng.dirichlet(np.full(size, 0.05), (ACTIONS, size))
    moves[:, :, -1] += 0.1
    moves[:, -1] = np.eye(size)[-1]
    return ir.ControlledArm(moves, costs=np.append(rng.random(size - 1), 0))


def solve(arms, discount, **options):
    found = []

    def call():
        found.append(ir.solve_superprocesses(arms, [0] * len(arms), discount, **options))

    return best_times(call, repeats=1)[0], found[0]


def gap(solution):
    return (solution.upper - solution.lower) / abs(solution.upper)


def run():
    rng = np.random.default_rng(0)
    solve([wearing_arm(rng, 8), recurrent_arm(rng, 8)], 0.9)  # compiles
    families = {"recurrent arms": recurrent_arm, "wearing arms": wearing_arm, "taxed jobs": job}
    for name, make in families.items():
        arms = [make(rng) for _ in range(ARMS)]
        for discount in (0.9, 0.99):
            seconds, found = solve(arms, discount)
            yield Result(
                f"Bounds for {ARMS} {name} of {STATES} states and {ACTIONS} actions, "
                f"discount {discount}",
                f"{seconds:.1f} s; {found.lower:.6g} to {found.upper:.6g}, "
                f"a gap of {gap(found):.1e} of the value",
                f"within {TARGET} s",
                seconds <= TARGET,
            )
    arms = [wearing_arm(rng, 46) for _ in range(3)]
    seconds, exact = solve(arms, 0.99)
    bounds = solve(arms, 0.99, max_states=1)[1]
    yield Result(
        "Exact optimum of 3 wearing arms of 46 states, discount 0.99",
        f"{seconds:.1f} s by {exact.method}; {exact.lower:.6g}, between the bounds "
        f"{bounds.lower:.6g} and {bounds.upper:.6g}",
    )
