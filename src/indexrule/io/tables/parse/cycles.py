"""Times that start again each day or each year, put on one line by the order of their rows."""

import numpy as np

from indexrule.runtime.arrays import Floats


def count_cycles(values: Floats, period: float) -> Floats:
    """Return how many whole periods to add to each value. `values[k]` is one column of a table.

    Each row's first time is taken to lie near that of the row before, and the row's other times
    near its first. NaN gives NaN.
    """
    first = values[np.argmax(~np.isnan(values), axis=0), np.arange(values.shape[1])]
    known = ~np.isnan(first)
    of_row = np.zeros(len(first))
    of_row[known] = _down_the_rows(first[known], period)
    cycles = np.array([of_row + cycles_beside(first, column, period) for column in values])
    cycles -= np.fmin.reduce(cycles, axis=None, initial=np.inf)
    return cycles


def cycles_beside(first: Floats, other: Floats, period: float) -> Floats:
    """Return the periods to add to `other`, which mostly follows `first` or mostly precedes it.

    An end at 00:05 follows a start at 23:55. An end a little before its start is left as it is,
    since that is more likely a mistake than a step of nearly a whole period.
    """
    gaps = (other - first) / period
    direction = -1 if np.nansum(np.sign(gaps - gaps.round())) < 0 > np.nansum(np.sign(gaps)) else 1
    cycles: Floats = direction * (direction * gaps < -1 / 12) + 0 * gaps
    return cycles


def _down_the_rows(values: Floats, period: float) -> Floats:
    steps = np.diff(values) / period
    jumps = -steps.round()
    shortest = steps + jumps
    if np.sign(shortest).sum() < -1:  # the newest row comes first
        steps, jumps, direction = -steps, -jumps, -1
    else:
        direction = 1
    in_order = not ((steps < 0) & (jumps == 0)).any() and (steps < 3 / 4).all()
    if in_order or not (jumps > 0).any():
        jumps = np.maximum(jumps, 0)  # a long pause is not a step back
    elif (np.abs(shortest) > 1 / 4).mean() > 1 / 3:  # the rows are in no order of time
        return _after_longest_pause(values, period)
    return np.append(0, direction * jumps.cumsum())[: len(values)]


def _after_longest_pause(values: Floats, period: float) -> Floats:
    """Start the cycle where the values leave their widest gap, if that gap is wide."""
    ordered = np.sort(values)
    gaps = np.diff(ordered, prepend=ordered[-1] - period)
    start = ordered[np.argmax(gaps) if gaps.max() > period / 6 else 0]
    return np.where(values < start, 1.0, 0.0)
