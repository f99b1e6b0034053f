"""How far a function of the state is expected to fall in one move."""

import numpy as np

from indexrule.runtime.arrays import Floats, Matrix, read_only
from indexrule.runtime.jit import vector_kernel


def expected_fall(matrix: Matrix, heights: Floats) -> Floats:
    """Return the sum over ``j`` of ``matrix[i, j] * (heights[i] - heights[j])``.

    Taking the differences first makes a move between equal heights count for exactly 0.
    """
    if isinstance(matrix, np.ndarray):
        return _dense_fall(read_only(matrix), np.array(heights))
    moves = matrix.tocoo()
    falls = moves.data * (heights[moves.row] - heights[moves.col])
    return np.bincount(moves.row, falls, len(heights)).astype(np.float64)


@vector_kernel
def _dense_fall(matrix: Floats, heights: Floats) -> Floats:
    falls = np.empty(len(heights))
    for i in range(len(heights)):
        total = 0.0
        for j in range(len(heights)):
            total += matrix[i, j] * (heights[i] - heights[j])
        falls[i] = total
    return falls
