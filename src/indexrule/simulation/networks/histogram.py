"""Percentiles of any number of times, in a fixed amount of memory.

A bin holds the doubles that share their exponent and their first 8 binary places, so it is at most
0.4% wide. It keeps their count and their sum, and stands for their mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

_DROPPED = 52 - 8  # bits of a double that do not choose its bin


@dataclass(frozen=True, eq=False)
class Histogram:
    """The bins that hold anything, in ascending order."""

    bins: Ints
    counts: Floats
    sums: Floats

    @classmethod
    def of(cls, times: Floats) -> "Histogram":
        """Return the histogram of some times, none of them negative."""
        times = times + 0.0  # -0.0 has a bit set
        return cls(*_gather(times.view(np.int64) >> _DROPPED, np.ones(len(times)), times))

    def __add__(self, other: "Histogram") -> "Histogram":
        bins, counts = np.append(self.bins, other.bins), np.append(self.counts, other.counts)
        return Histogram(*_gather(bins, counts, np.append(self.sums, other.sums)))

    def percentile(self, percent: int) -> float:
        """Return the least time that `percent` in a hundred of the times do not exceed."""
        so_far = self.counts.cumsum()
        place = np.searchsorted(so_far, math.ceil(so_far[-1] * percent / 100))
        return float(self.sums[place] / self.counts[place])


@kernel
def _gather(bins: Ints, counts: Floats, sums: Floats) -> tuple[Ints, Floats, Floats]:
    """Add up the counts and the sums of each bin."""
    # Bin 0, which holds the zeros, lies far below the rest; count it as if it lay just below.
    base, top = 2**19, 0
    for bin_ in bins:
        base, top = min(base, bin_ - 1) if bin_ else base, max(top, bin_)
    size = max(top - base, 0) + 1
    found, totals, added = np.zeros(size, np.int64), np.zeros(size), np.zeros(size)
    for k in range(len(bins)):
        place = max(bins[k] - base, 0)
        found[place] = bins[k]
        totals[place] += counts[k]
        added[place] += sums[k]
    used = 0
    for place in range(size):
        if totals[place]:
            found[used], totals[used], added[used] = found[place], totals[place], added[place]
            used += 1
    return found[:used].copy(), totals[:used].copy(), added[:used].copy()
