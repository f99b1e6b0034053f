"""The one algorithm behind every classical index, and the choice of how to run it.

Take the live state ``k`` with the largest ``R / T``; that ratio is its index. Remove it, and for
each live ``i``::

    f = Q[i, k] / p,    p = E[k] + sum of Q[k, j] over live j != k
    R[i] += f R[k];   T[i] += f T[k];   E[i] += f E[k];   Q[i, :] += f Q[k, :]

This yields the numbers of Theorems 4.1, 4.2 and 5.3. ``p`` equals ``1 - Q[k, k]``, but as a sum it
cancels no digits, however near 1 the discount is (the device of Grassmann, Taksar and Heyman).
"""

import math
from collections.abc import Sequence

import numpy as np

from indexrule.engine import dense
from indexrule.engine import sequence as line
from indexrule.engine.problem import RATIO, REWARD, TIME, Elimination, Reduced, TooLargeError
from indexrule.engine.sparse import elimination as sparse
from indexrule.runtime.arrays import Floats, Ints

_ALWAYS_DENSE = 200  # states; below this the sparse path's set-up costs more than it saves
_SPARSE_SHARE = 1 / 32  # of a dense array's entries


def eliminate(arm: Reduced, starts: Sequence[int] = (), max_bytes: float = math.inf) -> Elimination:
    """Return every state's index, and the time spent from each of `starts`.

    Each start gets an observer: an extra state that leads to it and is never removed.

    Raises
    ------
    TooLargeError
        Before allocating more than `max_bytes`.
    OverflowError
        If a reward or a time outgrew a double.
    """
    size, observers = len(arm.time), len(starts)
    watched: Ints = np.array(starts, dtype=np.int64)
    matrix = arm.matrix
    if size <= _ALWAYS_DENSE and not isinstance(matrix, np.ndarray):
        matrix = matrix.toarray()

    block: dense.Block | None
    if isinstance(matrix, np.ndarray) and (size <= _ALWAYS_DENSE or not _mostly_zeros(matrix)):
        if (needed := dense.bytes_needed(size + observers)) > max_bytes:
            raise TooLargeError(needed, f"a dense chain of {size:,} states")
        accounts = arm.accounts(observers)
        block = dense.load(matrix, arm.scale, accounts, watched)
        spent = block.spent
    elif not observers and line.is_line(matrix):
        accounts = arm.accounts(0)
        line.eliminate(matrix, arm.scale, accounts)
        block, spent = None, np.zeros((0, size))
    else:
        observers += 1  # the proxy
        accounts, spent = arm.accounts(observers), np.zeros((observers, observers + size))
        block = sparse.eliminate(arm, accounts, watched, spent, max_bytes)
    if block is not None:
        dense.eliminate(block)
        accounts[block.states] = block.accounts.T
    return Elimination(_indices(accounts[observers:]), spent[observers - len(starts) :, observers:])


def _mostly_zeros(matrix: Floats) -> bool:
    allowed = _SPARSE_SHARE * matrix.size
    for first in range(0, len(matrix), 32):
        allowed -= np.count_nonzero(matrix[first : first + 32] != 0)
        if allowed < 0:
            return False
    return True


def _indices(accounts: Floats) -> Floats:
    index = accounts[:, RATIO].copy()
    if not np.isfinite(accounts).all():
        if not np.isfinite(accounts[:, :RATIO]).all():
            raise OverflowError
        index[(accounts[:, REWARD] == 0) & (accounts[:, TIME] == 0)] = 0
    return index
