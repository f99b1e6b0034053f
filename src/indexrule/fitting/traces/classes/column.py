"""Classes of jobs, from one column that is known on arrival."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from indexrule.runtime.arrays import Floats

FEWEST_JOBS = 30
"""The jobs that a class needs. With fewer, a curve of its own would be mostly noise."""

RANGES = 8
NAMES = 100


def quantile_edges(values: Floats, most: int) -> Floats:
    """Return where to cut numbers into at most `most` classes of about equal, sufficient count.

    Equal numbers stay together. What a common one leaves is shared evenly among the other classes.
    """
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    reached, total = np.cumsum(counts), int(counts.sum())
    cuts, start = [], 0
    for left in range(min(most, total // FEWEST_JOBS), 1, -1):
        first, last = np.searchsorted(reached, [start + FEWEST_JOBS, total - FEWEST_JOBS + 1])
        if first >= last:
            break
        cut = first
        if last - first >= left:  # else there is room to cut at every place
            cut += np.abs(reached[first:last] - (start + (total - start) / left)).argmin()
        cuts.append(cut)
        start = reached[cut]
    return distinct[np.array(cuts, dtype=np.int64)]


def common_names(names: Sequence[str], most: int) -> list[str]:
    """Return, in alphabetical order, the `most` commonest names that have enough jobs."""
    commonest = Counter(filter(None, names)).most_common(most)
    return sorted(name for name, jobs in commonest if jobs >= FEWEST_JOBS)
