"""Expected discounted visits, ``(I - Q)^-1``, for a set of states fixed by the caller.

As in the elimination, a chain is its moves ``Q`` off the diagonal and the mass ``exit`` that leaves
each row, and nothing is subtracted. So every entry is accurate however little leaks out.
"""

import numpy as np

from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel, vector_kernel

SMALL = 64
"""Up to this many states, adding them one by one beats matrix products."""


def expected_visits(moves: Floats, exit_: Floats) -> Floats:
    """Return the visits to each state from each, before the chain exits."""
    if len(exit_) <= SMALL:
        return _one_by_one(np.array(moves, order="C"), np.array(exit_))
    first, rest = slice(len(exit_) // 2), slice(len(exit_) // 2, None)
    within = expected_visits(moves[first, first], exit_[first] + moves[first, rest].sum(axis=1))
    onward, back = within @ moves[first, rest], moves[rest, first] @ within
    corner = expected_visits(
        moves[rest, rest] + moves[rest, first] @ onward, exit_[rest] + back @ exit_[first]
    )
    across = onward @ corner
    return np.block([[within + across @ back, across], [corner @ back, corner]])


@vector_kernel
def add_state(visits: Floats, into: Floats, out_of: Floats, exit_: Floats) -> None:
    """Extend the visits among the first ``len(into)`` states to one more, in place.

    `into` and `out_of` are the moves to and from the new state. `exit_` is the mass that leaves
    the enlarged set, from each of its states.
    """
    new = len(into)
    reach, stay = np.empty(new), np.zeros(new)
    for i in range(new):
        row, total, share = visits[i], 0.0, out_of[i]
        for j in range(new):
            total += row[j] * into[j]
            stay[j] += share * row[j]
        reach[i] = total
    pivot = exit_[new]
    for j in range(new):
        pivot += stay[j] * exit_[j]
    for i in range(new):
        row, share = visits[i], reach[i] / pivot
        for j in range(new):
            row[j] += share * stay[j]
        row[new], visits[new, i] = share, stay[i] / pivot
    visits[new, new] = 1 / pivot


@kernel
def _one_by_one(moves: Floats, exit_: Floats) -> Floats:
    size = len(exit_)
    leaving = np.empty((size, size))  # leaving[k, i]: from i, out of the first k + 1 states
    for i in range(size):
        total = exit_[i]
        for k in range(size - 1, i - 1, -1):
            leaving[k, i] = total
            total += moves[i, k]
    visits = np.empty((size, size))
    for k in range(size):
        add_state(visits, moves[:k, k].copy(), moves[k, :k], leaving[k, : k + 1])
    return visits


@kernel
def solve_small_blocks(
    bounds: Ints, rows: Ints, columns: Ints, moves: Floats, exit_: float, totals: Floats
) -> None:
    """Turn rewards into expected totals, in place, a block of states at a time.

    Block ``b`` is the states from ``bounds[b]`` up to ``bounds[b + 1]``. The moves are compressed
    sparse rows, and lead only within a block or to earlier states, whose totals are known.
    """
    for block in range(len(bounds) - 1):
        first, size = bounds[block], bounds[block + 1] - bounds[block]
        within, leaving, earned = np.zeros((size, size)), np.empty(size), np.empty(size)
        for i in range(size):
            leaving[i], earned[i] = exit_, totals[first + i]
            for entry in range(rows[first + i], rows[first + i + 1]):
                if columns[entry] >= first:
                    within[i, columns[entry] - first] = moves[entry]
                else:
                    leaving[i] += moves[entry]
                    earned[i] += moves[entry] * totals[columns[entry]]
        visits = _one_by_one(within, leaving)
        for i in range(size):
            totals[first + i] = 0.0
            for j in range(size):
                totals[first + i] += visits[i, j] * earned[j]
