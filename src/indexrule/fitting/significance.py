"""Whether a saving in a replay is more than noise: a paired sign-flip test on batches.

Neighbours in a queue wait alike, so their savings are not independent, and a test over single
items would cry wolf. The replay is cut into batches where the queue has all but cleared. If two
policies are as good as each other, each batch's total saving is about as likely to be negative as
positive; so the whole saving is set against what every choice of the batches' signs would give.
Unlike Student's test, this is not blinded by one long jam that dwarfs the other batches.
"""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from indexrule.runtime.arrays import Floats, Ints

FALSE_ALARMS = 0.05
"""How often, at most, a policy that is no better is meant to pass; all rivals share this."""

_MOST_BATCHES = 30
_CARRIED = 0.1  # the share of a batch's items that may still be there when the next begins
_ROUNDING = 1e-7


def batch_starts(arrivals: Floats, times: Iterable[Floats]) -> Ints:
    """Return the first item of each batch, given each policy's times in system."""
    count = len(arrivals)
    present = np.zeros(count, np.int64)  # as each item arrives, under the policy that has most
    for each in times:
        first_missed = np.searchsorted(arrivals, arrivals + each)
        gone = np.bincount(first_missed, minlength=count)[:count].cumsum()
        np.maximum(present, np.arange(count) - gone, out=present)
    windows = np.ceil((np.arange(_MOST_BATCHES) + 0.5) * count / _MOST_BATCHES).astype(np.int64)
    starts = [0]
    for low, high in pairwise(np.unique(np.minimum(windows, count)).tolist()):
        emptiest = low + int(present[low:high].argmin())
        if present[emptiest] <= _CARRIED * (emptiest - starts[-1]):
            starts.append(emptiest)
    return np.array(starts, np.int64)


def chance_of_saving(baseline: Floats, rival: Floats, starts: Ints) -> float:
    """Return the share of all ways to flip the batches' signs that save at least as much."""
    savings = np.add.reduceat(baseline - rival, starts)
    savings = savings[abs(savings) > _ROUNDING * np.add.reduceat(baseline, starts)]
    # Flipping a set of batches saves as much if their savings sum to 0 or less. Each set is a
    # subset of the one half with a subset of the other, so 2^30 of them take two lists of 2^15.
    left, right = map(_subset_sums, np.array_split(savings, 2))
    as_much = np.searchsorted(np.sort(right), -left, side="right").sum()
    return float(as_much / (len(left) * len(right)))


def _subset_sums(values: Floats) -> Floats:
    sums = np.zeros(1)
    for value in values:
        sums = np.concatenate([sums, sums + value])
    return sums
