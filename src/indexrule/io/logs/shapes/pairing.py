"""Pairing the rows at which work begins with those at which it stops."""

import numpy as np

from indexrule.io.logs.shapes.words import BEGINS, among
from indexrule.models.records.sorting import order_by
from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.cores import together


def pair_events(group: Ints, time: Floats, meaning: Ints) -> tuple[Ints, Ints]:
    """Return the positions of the starts that have a stop, and of those stops.

    Within a group, a stop with no start open is left out. Where there are too many starts, those
    left out are the ones that brackets would leave unclosed, so that a lost completion does not
    stretch every later step. The rest pair first with first. Rows with equal times are taken in
    the order of their `Meaning`, so the order of the file decides nothing.
    """
    order = order_by(group, time, meaning)
    group, is_start = group[order], among(meaning, BEGINS)[order]
    stops, starts = together(
        lambda: _unopened(group, is_start),
        lambda: _unopened(group[::-1], ~is_start[::-1])[::-1],
        rows=len(group),
    )
    lone = stops | starts
    return order[is_start & ~lone], order[~is_start & ~lone]


def pair_by_worker(group: Ints, time: Floats, meaning: Ints, worker: Ints) -> tuple[Ints, Ints]:
    """Pair as `pair_events` does, but let the worker decide in groups where the order cannot.

    Those are the groups with overlapping steps or rows left over. A step that one person starts
    and another completes must not lose its pair, so the worker decides only if no pair is lost.
    """
    first, last = pair_events(group, time, meaning)
    doubtful = np.ones(len(group), dtype=bool)
    doubtful[first] = doubtful[last] = False
    paired = group[first]
    overlap = (paired[1:] == paired[:-1]) & (time[first[1:]] < time[last[:-1]])
    doubtful[first[1:][overlap]] = True
    if not len(groups := np.sort(group[doubtful])):
        return first, last
    groups = groups[np.append(True, groups[1:] != groups[:-1])]  # `numpy.unique` is slower
    rows = np.flatnonzero(np.isin(group, groups))
    finer = pair_events(subgroups(group[rows], worker[rows]), time[rows], meaning[rows])
    starts, stops = (rows[at] for at in finer)
    fitting = groups[_counts(group[starts], groups) == _counts(paired, groups)]
    old, new = ~np.isin(paired, fitting), np.isin(group[starts], fitting)
    return np.append(first[old], starts[new]), np.append(last[old], stops[new])


def subgroups(group: Ints, codes: Ints) -> Ints:
    """Return a number for each combination of a group and a code. Codes may be -1."""
    size = int(codes.max(initial=0)) + 2
    if int(group.max(initial=0)) * size > 2**52:  # the numbers must stay exact as doubles
        group = np.unique(group, return_inverse=True)[1]
    return group * size + codes + 1


def _unopened(group: Ints, opens: Bools) -> Bools:
    """Return which closing brackets have no open one before them in their run of `group`."""
    begins = np.ones(len(group), dtype=bool)
    begins[1:] = group[1:] != group[:-1]
    change = 2 * opens.view(np.int8) - 1
    # Each group starts far below the last, so that one running minimum serves them all.
    after = begins * (-2 * len(group))
    after += change
    before = np.cumsum(after, out=after) - change
    unopened: Bools = after < np.minimum.accumulate(before, out=before)
    return unopened


def _counts(values: Ints, wanted: Ints) -> Ints:
    """Return how often each of the sorted `wanted` is among the values."""
    found = np.searchsorted(wanted, values[np.isin(values, wanted)])
    return np.bincount(found, minlength=len(wanted))
