"""Percentiles of any number of times, in a fixed amount of memory.

A bin holds the doubles that share their exponent and their first 8 binary places, so it is at most
0.4% wide. It keeps their count and their sum, and stands for their mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from indexrule.engine.arrays import Floats, Ints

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
        return _gather((times + 0.0).view(np.int64) >> _DROPPED, np.ones(len(times)), times)

    def __add__(self, other: "Histogram") -> "Histogram":
        return _gather(
            np.append(self.bins, other.bins),
            np.append(self.counts, other.counts),
            np.append(self.sums, other.sums),
        )

    def percentile(self, percent: int) -> float:
        """Return the least time that `percent` in a hundred of the times do not exceed."""
        so_far = self.counts.cumsum()
        place = np.searchsorted(so_far, math.ceil(so_far[-1] * percent / 100))
        return float(self.sums[place] / self.counts[place])


def _gather(bins: Ints, counts: Floats, sums: Floats) -> Histogram:
    # Bin 0, which holds the zeros, lies far below the rest; count it as if it lay just below.
    base = int(bins.min(where=bins > 0, initial=2**19)) - 1
    places = np.maximum(bins - base, 0)
    totals = np.bincount(places, counts)
    used = np.flatnonzero(totals)
    return Histogram(
        np.where(used > 0, used + base, 0),
        totals[used].astype(np.float64),
        np.bincount(places, sums)[used].astype(np.float64),
    )
