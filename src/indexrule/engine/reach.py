"""Which states a chain can reach from which."""

import numpy as np

from indexrule.runtime.arrays import Floats, Ints, Matrix, read_only
from indexrule.runtime.jit import kernel


def first_reached(matrix: Matrix, order: Ints) -> Ints:
    """Return, for each state, the earliest state of `order` that it can reach, or -1.

    A state reaches itself. Each state of `order` in turn claims all that lead to it and are still
    unclaimed, so the whole costs one search of the graph.
    """
    order = np.array(order, dtype=np.int64)
    if isinstance(matrix, np.ndarray):
        return _claim_dense(read_only(matrix), order)
    columns = matrix.tocsc()
    columns.eliminate_zeros()
    return _claim_sparse(columns.indptr.astype(np.int64), columns.indices.astype(np.int64), order)


def best_trap(matrix: Matrix, ascending: Ints) -> Ints:
    """Return, for each state, the highest of the lowest states of the closed classes it reaches.

    `ascending` lists all states from low to high. A state is the lowest of a closed class just
    when it is its own result.
    """
    rank = np.empty_like(ascending)
    rank[ascending] = np.arange(len(ascending))
    lowest = first_reached(matrix, ascending)
    return lowest[first_reached(matrix, np.argsort(-rank[lowest]))]


@kernel
def _claim_dense(matrix: Floats, order: Ints) -> Ints:
    size = len(matrix)
    owner = np.full(size, -1)
    stack = np.empty(size, np.int64)
    unclaimed, left = np.arange(size), size
    for seed in order:
        if owner[seed] >= 0:
            continue
        owner[seed], stack[0], depth = seed, seed, 1
        while depth:
            depth -= 1
            target, kept = stack[depth], 0
            for source in unclaimed[:left]:
                if owner[source] >= 0:
                    continue
                if matrix[source, target] > 0:
                    owner[source], stack[depth] = seed, source
                    depth += 1
                else:
                    unclaimed[kept] = source
                    kept += 1
            left = kept
    return owner


@kernel
def _claim_sparse(bounds: Ints, sources: Ints, order: Ints) -> Ints:
    owner = np.full(len(bounds) - 1, -1)
    stack = np.empty(len(owner), np.int64)
    for seed in order:
        if owner[seed] >= 0:
            continue
        owner[seed], stack[0], depth = seed, seed, 1
        while depth:
            depth -= 1
            target = stack[depth]
            for source in sources[bounds[target] : bounds[target + 1]]:
                if owner[source] < 0:
                    owner[source], stack[depth] = seed, source
                    depth += 1
    return owner
