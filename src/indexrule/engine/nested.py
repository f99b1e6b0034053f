"""Linear systems ``y = source + Q[C, C] y`` for a set of states ``C`` that grows.

The members are eliminated in the order in which they joined. The LU factors of each earlier set are
then a leading block of the same array, so one pair of triangular solves serves many nested sets at
once, at the speed of a matrix product.

The array holds ``-Q``, with ``-E`` as a last column. Each pivot is the sum of the rest of its row,
as in `indexrule.engine.elimination`, and all other entries are negative, so nothing cancels.
"""

import numpy as np
import scipy

from indexrule.engine import dense
from indexrule.engine.blas import add_product
from indexrule.engine.problem import EXIT
from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.jit import vector_kernel

_PANEL = 96


class NestedSets:
    """A chain whose first `size` states are eliminated.

    Attributes
    ----------
    order
        The state in each place, members first. All arrays here are in this order.
    moves
        The probabilities ``P``.
    """

    def __init__(self, moves: Floats) -> None:
        """Start from an empty set. `moves` is reordered in place. Call `factor` next."""
        self.moves, self.order, self.size = moves, np.arange(len(moves)), 0
        self._work = np.empty((len(moves), len(moves) + 1))

    def factor(self, exit_: Floats) -> None:
        """Eliminate the members again, for ``Q = (1 - exit) P``."""
        np.multiply(self.moves, exit_[:, None] - 1, out=self._work[:, :-1])
        self._work[:, -1] = -exit_
        for first in range(0, self.size, _PANEL):
            self._eliminate(first, min(first + _PANEL, self.size))

    def next_pivots(self, accounts: Floats, count: int) -> Ints:
        """Return the places of the states that the engine would remove next from the other states.

        `accounts` has a row for each of those. Its exit mass is filled in here.
        """
        rest = self._work[self.size :, self.size :]
        matrix = dense.new_matrix(len(rest))
        np.negative(rest[:, :-1], out=matrix[:, : len(rest)])
        accounts[:, EXIT] = -rest[:, -1]
        return self.size + dense.first_pivots(matrix, accounts, count)

    def line_up(self, places: Ints) -> None:
        """Move the states in these places to just after the members, in this order."""
        front = np.arange(self.size, self.size + len(places))
        new = np.concatenate([front, np.setdiff1d(places, front, assume_unique=True)])
        old = np.concatenate([places, np.setdiff1d(front, places, assume_unique=True)])
        self.order[new] = self.order[old]
        for matrix in (self.moves, self._work):
            matrix[new] = matrix[old]
            matrix[:, new] = matrix[:, old]

    def factors_with(self, count: int) -> Floats:
        """Return the LU factors that the set would have with the next `count` states in it."""
        first, last = self.size, self.size + count
        factors = self._work[:last, :last].copy()
        factors[first:, first:] = self._corner(first, last)
        return factors

    def admit(self, count: int) -> None:
        """Make members of the next `count` states."""
        self._eliminate(self.size, self.size + count)
        self.size += count

    def _corner(self, first: int, last: int) -> Floats:
        rows = self._work[first:last]
        corner = rows[:, first:last].copy()
        _factor_in_place(corner, rows[:, last:].sum(axis=1))
        return _without_underflow(corner)

    def _eliminate(self, first: int, last: int) -> None:
        work, panel, rest = self._work, slice(first, last), slice(last, None)
        work[panel, panel] = corner = self._corner(first, last)
        if last < len(work):
            solve = scipy.linalg.blas.dtrsm
            rows = _without_underflow(solve(1.0, corner.T, work[panel, rest].T, side=1, diag=1).T)
            shares = solve(-1.0, corner.T, work[rest, panel].T, lower=1).T
            work[panel, rest], work[rest, panel] = rows, -_without_underflow(shares)
            add_product(work[rest, rest], shares, rows)


def solve_nested(factors: Floats, sources: Floats, inside: Bools) -> Floats:
    """Solve for each row of `sources` on the leading states that its row of `inside` marks.

    The solution is 0 on the other states.
    """
    solve = scipy.linalg.blas.dtrsm
    forward = solve(1.0, factors.T, sources.T, trans_a=1, diag=1)
    forward *= inside.T
    solved: Floats = solve(1.0, factors.T, forward, trans_a=1, lower=1, overwrite_b=1).T
    return solved


def _without_underflow(factors: Floats) -> Floats:
    factors[np.abs(factors) < dense.UNDERFLOW] = 0
    return factors


@vector_kernel
def _factor_in_place(block: Floats, leaving: Floats) -> None:
    """Turn a block of ``-Q`` into its LU factors. `leaving` is the sum of the rest of each row."""
    for k in range(len(block)):
        onward = block[k, k + 1 :]
        pivot = -leaving[k]
        for j in range(len(onward)):
            pivot -= onward[j]
        block[k, k] = pivot
        for i in range(k + 1, len(block)):
            row, share = block[i, k + 1 :], block[i, k] / pivot
            for j in range(len(onward)):
                row[j] -= share * onward[j]
            block[i, k] = share
            leaving[i] -= share * leaving[k]
