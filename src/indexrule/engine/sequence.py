"""State elimination in linear time, where each state can move only to the one after it.

A state's index depends on those after it alone. So no queue is needed: going backwards, each state
takes in its successor for as long as that has the larger ratio. No earlier state meets the ones
taken in again.
"""

import numpy as np
from scipy import sparse

from indexrule.engine.problem import EXIT, RATIO, REWARD, TIME, raised_ratio
from indexrule.runtime.arrays import Floats, Matrix
from indexrule.runtime.jit import kernel


def is_line(matrix: Matrix) -> bool:
    """Return whether a sparse matrix has entries only on its diagonal and just above it."""
    if not sparse.issparse(matrix) or matrix.nnz > 2 * matrix.shape[0]:
        return False
    return bool(matrix.nnz == sum(np.count_nonzero(matrix.diagonal(k)) for k in (0, 1)))


def eliminate(matrix: Matrix, scale: Floats, accounts: Floats) -> None:
    """Settle every state's account."""
    _run(np.append(scale[:-1] * matrix.diagonal(1), 0.0), accounts)


@kernel
def _run(onward: Floats, accounts: Floats) -> None:
    """``onward[i]`` is ``Q`` from ``i`` to ``after[i]``, the next state of no larger index."""
    after = np.empty(len(onward), np.int64)
    for i in range(len(onward) - 1, -1, -1):
        k = i + 1
        while onward[i] > 0 and accounts[k, RATIO] > accounts[i, RATIO]:
            share = onward[i] / (accounts[k, EXIT] + onward[k])
            for figure in range(RATIO):
                accounts[i, figure] += share * accounts[k, figure]
            accounts[i, RATIO] = raised_ratio(
                accounts[i, REWARD], accounts[i, TIME], accounts[i, RATIO], accounts[k, RATIO]
            )
            onward[i], k = share * onward[k], after[k]
        after[i] = k
