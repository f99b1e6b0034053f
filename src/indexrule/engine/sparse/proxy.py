"""Putting off the updates of a long column.

In a restart chain every state leads to the pivot, then to the pivot's successor, and so on: K
updates a pivot. Most of those states are far from being chosen. So they are made to lead to a
proxy, a state of no reward and no time that leads to the pivot. The chain is the same, and the
proxy takes the updates for all of them. It is removed, like a pivot, as soon as one of them might
be the best state.

A state ``i`` behind the proxy ``p`` is no better than ``v`` if ``R[i] - v T[i] + Q[i, p] (R[p] -
v T[p]) <= 0``. Two figures, `bounds`, settle that for all of them at once: `CEILING` is at least
every ``R[i] / T[i]``, and `WEIGHT` at least every ``Q[i, p] / T[i]``.
"""

import math

import numpy as np

from indexrule.engine.problem import RATIO, REWARD, TIME
from indexrule.engine.sparse.lists import (
    COLUMN,
    END,
    LIMIT,
    REMOVED,
    ROW,
    START,
    UNSEEN,
    Lists,
    tidy,
)
from indexrule.runtime.arrays import Floats
from indexrule.runtime.jit import borrowing_kernel

PROXY = 0
"""The proxy is the first state. It counts as an observer, and so stays out of the queue."""

CEILING, WEIGHT = range(2)


def unused() -> Floats:
    """Return the bounds of a proxy with no state behind it."""
    return np.array([-math.inf, 0.0])


def interpose(lists: Lists, observers: int, pivot: int) -> Floats:
    """Put all but the best few sources of the pivot behind the proxy, and return the bounds.

    The pivot's column must be tidy, with room for one more entry.
    """
    spans, accounts = lists.spans, lists.accounts
    start, end = spans[pivot, COLUMN + START], spans[pivot, COLUMN + END]
    sources, values = lists.states[start:end].copy(), lists.values[start:end].copy()
    ratios, times = accounts[sources, RATIO], accounts[sources, TIME]
    best = min(2 * math.isqrt(len(sources)), len(sources))
    far = (ratios < np.partition(ratios, -best)[-best]) & (times > 0) & (sources >= observers)
    if not far.any():
        return unused()
    lists.states[start : end + 1] = np.concatenate([sources[far], sources[~far], [PROXY]])
    lists.values[start : end + 1] = np.concatenate([values[far], values[~far], [1.0]])
    cut = start + np.count_nonzero(far)
    spans[PROXY, [COLUMN + START, COLUMN + END, COLUMN + LIMIT]] = start, cut, cut
    spans[pivot, [COLUMN + START, COLUMN + END]] = cut, end + 1
    accounts[PROXY, : RATIO + 1] = 0
    with np.errstate(over="ignore"):
        return np.array([ratios[far].max(), (values[far] / times[far]).max()])


@borrowing_kernel
def can_wait(accounts: Floats, bounds: Floats, best: float) -> bool:
    """Return whether every state behind the proxy is sure to be no better than `best`."""
    gain = accounts[PROXY, REWARD] - best * accounts[PROXY, TIME]
    return bool(best > bounds[CEILING] and best - bounds[CEILING] >= bounds[WEIGHT] * gain)


@borrowing_kernel
def withdraw(lists: Lists, bounds: Floats) -> None:
    """Take the proxy out of the columns of its targets, so that it can be used again."""
    _, spans, states, _, marks, _ = lists
    marks[PROXY] = REMOVED
    for entry in range(spans[PROXY, ROW + START], spans[PROXY, ROW + END]):
        tidy(lists, states[entry], COLUMN)
    marks[PROXY], bounds[CEILING] = UNSEEN, -math.inf
