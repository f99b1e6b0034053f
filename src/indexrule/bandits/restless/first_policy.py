"""Solve the policy that is active in every state, where the sweep of `rising_charge` starts.

That is ``X = a (P1 - P0) (I - a P1)^-1``. Only differences of values matter. Fixing one value at 0
frees its column for the mean reward, so that the same equations hold at discount 1 and stay well
conditioned on the way there. The transpose is factorized, because with pivots chosen the other way
the column of ones can double at each step.
"""

import numpy as np
from scipy.linalg import blas, lapack

from indexrule.models.arms.restless import RestlessArm
from indexrule.models.discount import Discount
from indexrule.runtime.arrays import Floats, Matrix, read_only
from indexrule.runtime.jit import borrowing_kernel, borrowing_vector_kernel

ROWS_A_BLOCK = 256
ULP = 2.0**-52

_TILE = 8  # rows that are transposed together: one cache line of each column
_FLOOR = 1e-100  # added to the solve, whose entries would decay into slow subnormal numbers


def solve_large(arm: RestlessArm, discount: Discount, columns: Floats, *, shaken: bool) -> None:
    """Put the transpose of X in `columns`, using LAPACK; if `shaken`, with other roundings."""
    size = len(columns)
    equations, pinned = np.empty((size, size)), size - 1 if shaken else 0
    for first in range(0, size, ROWS_A_BLOCK):
        passive = dense_rows(arm.passive_transitions, first, first + ROWS_A_BLOCK)
        active = dense_rows(arm.active_transitions, first, first + ROWS_A_BLOCK)
        factors = discount.factor, discount.complement
        write_equations(passive, active, first, factors, pinned, equations, columns)
    if shaken:
        shakes = np.random.default_rng(0).choice([-3, -2, 2, 3], size)
        shakes[pinned] = 0
        equations.flat[:: size + 1] *= 1 + ULP * shakes
    triangles, pivots, _ = lapack.dgetrf(equations.T, overwrite_a=True)
    for row in np.flatnonzero(pivots != np.arange(size)):
        columns[[row, pivots[row]]] = columns[[pivots[row], row]]
    # From the right, BLAS works in place and is faster than LAPACK's solver is from the left.
    for lower in (True, False):
        options = {"side": 1, "lower": lower, "trans_a": 1, "diag": lower, "overwrite_b": True}
        blas.dtrsm(1.0, triangles, columns.T, **options)


def dense_rows(matrix: Matrix, first: int, last: int) -> Floats:
    """Return some rows of a matrix as a read-only array."""
    rows = matrix[first:last]
    return read_only(rows if isinstance(rows, np.ndarray) else rows.toarray())


@borrowing_vector_kernel
def write_equations(
    passive: Floats,
    active: Floats,
    first: int,
    discount: tuple[float, float],
    pinned: int,
    equations: Floats,
    columns: Floats,
) -> None:
    """Write the rows from `first` on of ``I - a P1``, and as columns those of ``a (P1 - P0)``.

    `discount` is ``(a, 1 - a)``. A diagonal entry comes from the rest of its row, because a
    probability of staying that is nearly 1 has lost its digits.
    """
    (factor, complement), (rows, size) = discount, passive.shape
    for top in range(0, rows, _TILE):
        for target in range(size):
            for row in range(top, min(top + _TILE, rows)):
                change = active[row, target] - passive[row, target]
                columns[target, first + row] = factor * change + _FLOOR
    for row in range(rows):
        state, leaving, more = first + row, 0.0, 0.0
        for target in range(size):
            equations[state, target] = -factor * active[row, target]
            leaving += (target != state) * active[row, target]
            more += (target != state) * (active[row, target] - passive[row, target])
        equations[state, state] = complement + factor * leaving
        columns[state, state] = _FLOOR - factor * more
        equations[state, pinned], columns[pinned, state] = 1.0, _FLOOR


@borrowing_kernel
def solve_small(equations: Floats, columns: Floats) -> float:
    """Solve in place, for an arm too small to repay a call of LAPACK. Return the least pivot."""
    size, least = len(columns), 1.0
    for k in range(size):
        best = k
        for j in range(k + 1, size):
            best = j if abs(equations[k, j]) > abs(equations[k, best]) else best
        for i in range(size):
            equations[i, k], equations[i, best] = equations[i, best], equations[i, k]
            columns[k, i], columns[best, i] = columns[best, i], columns[k, i]
        least = min(least, abs(equations[k, k]))
        if least == 0:
            return least
        for j in range(k + 1, size):
            multiple = equations[k, j] / equations[k, k]
            for i in range(k + 1, size):
                equations[i, j] -= multiple * equations[i, k]
            for i in range(size):
                columns[j, i] -= multiple * columns[k, i]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            for i in range(size):
                columns[k, i] -= equations[j, k] * columns[j, i]
        for i in range(size):
            columns[k, i] /= equations[k, k]
    return least
