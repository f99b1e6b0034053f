"""Pairing the start of a step with its completion, where a log has a row for each."""

import numpy as np

from indexrule.models.records.sorting import order_by
from indexrule.runtime.arrays import Bools, Floats, Ints


def pair_events(group: Ints, time: Floats, is_start: Bools) -> tuple[Ints, Ints]:
    """Return the positions of the starts that have a completion, and of those completions.

    Within a group, a completion with no start open is left out. Where there are too many starts,
    those left out are the ones that brackets would leave unclosed, so that a lost completion does
    not stretch every later step. The rest pair first with first. At equal times a start comes
    before a completion, so the order of the rows decides nothing.
    """
    order = order_by(group, time, ~is_start)
    group, is_start = group[order], is_start[order]
    lone = _unopened(group, is_start) | _unopened(group[::-1], ~is_start[::-1])[::-1]
    return order[is_start & ~lone], order[~is_start & ~lone]


def _unopened(group: Ints, opens: Bools) -> Bools:
    """Return which closing brackets have no open one before them in their run of `group`."""
    begins = np.ones(len(group), dtype=bool)
    begins[1:] = group[1:] != group[:-1]
    change = np.where(opens, 1, -1)
    # Each group starts far below the last, so that one running minimum serves them all.
    after = np.cumsum(change - begins * 2 * len(group))
    before = after - change
    unopened: Bools = after < np.minimum.accumulate(before)
    return unopened
