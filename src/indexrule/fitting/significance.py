"""How much of a saving in a replay could be luck: a bootstrap over stretches of the replay.

Neighbours in a queue wait alike, so their savings are not independent. The replay is cut into
stretches where the queue has nearly cleared, and the stretches are given random weights (the
Bayesian bootstrap of Rubin, 1981). That alone is far too confident when a few busy periods hold
most of the waiting, since it can show no stretch worse than those that were seen. So one more
stretch is added, which is as lucky or as unlucky as a queue of that length can be. Reordering N
jobs at random moves their total wait by a share of about ``sqrt(E[S^2] / (N E[S]^2))``, where S is
a job's size. One long queue can therefore prove a large saving, and a few short ones cannot.

The constants were set by simulation; ``benchmarks/bench_verdict.py`` measures the error rates.
"""

import math
from collections.abc import Iterable
from functools import cache
from itertools import pairwise

import numpy as np

from indexrule.runtime.arrays import Floats, Ints, read_only
from indexrule.runtime.cores import map_on_cores
from indexrule.runtime.jit import kernel
from indexrule.simulation.intervals import Saving

ERROR_RATE = 0.05
"""How often the interval of any of the policies in a comparison may miss its true saving."""

_MOST_STRETCHES = 30
_STILL_WAITING = 0.1  # the share of a stretch's items that may be waiting when the next begins
_STILL_PRESENT = 0.5  # the same, for items that are in service or wait for something else
_LUCK = 1.45
_DRAWS = 8000
_ROUNDING = 1e-7
_NEAR = 8  # a power of two


@kernel
def _raise_to_counts(arrivals: Floats, stays: Floats, share: float, least: Floats) -> None:
    """Raise `least` to the number of earlier items that each arrival finds, over `share`."""
    count, present = len(arrivals), 0
    gone = np.zeros(count + 1, np.int32)
    for item in range(count):
        present -= gone[item]
        least[item] = max(least[item], present / share)
        leaves = arrivals[item] + stays[item]
        # Most items are gone a few arrivals later, so the search widens from here.
        first, width = item + 1, _NEAR
        while first + width <= count and arrivals[first + width - 1] < leaves:
            first += width
            width *= 2
        while width > 1:
            width //= 2
            probe = min(first + width, count) - 1
            first += width * (arrivals[probe] < leaves)
        gone[min(first, count)] += 1
        present += 1


def _counts_on_arrival(arrivals: Floats, *stays: tuple[Floats, float]) -> Floats:
    """Return how many earlier items each arrival finds, if each stays for this long.

    Each array of stays comes with a share by which its counts are divided. The largest is kept.
    """
    counts = np.zeros(len(arrivals))
    for each, share in stays:
        _raise_to_counts(_plain(arrivals), _plain(each), share, counts)
    return counts


def _plain(values: Floats) -> Floats:
    return read_only(np.ascontiguousarray(values, np.float64))


def stretch_starts(arrivals: Floats, replays: Iterable[tuple[Floats, Floats]]) -> Ints:
    """Return the first item of each stretch, given each policy's waits and times in system."""
    count = len(arrivals)
    waits, times = zip(*replays, strict=True)
    kinds = [(each, _STILL_PRESENT) for each in times], [(each, _STILL_WAITING) for each in waits]
    # The fewest items in a stretch that ends before each item.
    shortest = np.maximum(*map_on_cores(lambda x: _counts_on_arrival(arrivals, *x), kinds, count))
    windows = np.ceil((np.arange(_MOST_STRETCHES) + 0.5) * count / _MOST_STRETCHES).astype(np.int64)
    starts = [0]
    for low, high in pairwise(np.unique(np.minimum(windows, count)).tolist()):
        emptiest = low + int(shortest[low:high].argmin())
        if shortest[emptiest] <= emptiest - starts[-1]:
            starts.append(emptiest)
    return np.array(starts, np.int64)


def luck_of_order(arrivals: Floats, waits: Floats, sizes: Floats, starts: Ints) -> float:
    """Return the share of the waiting by which a lucky order could change one stretch."""
    if not waits.any() or not sizes.any():
        return _LUCK
    found = _counts_on_arrival(arrivals, (waits, 1.0))
    queue = 1 + np.average(found, weights=waits)
    spread = np.mean(np.square(sizes / sizes.mean()))
    # A long stretch holds many busy periods, and their luck partly cancels.
    periods, stretches = (
        _effective_count(np.add.reduceat(waits, each))
        for each in (np.flatnonzero(found == 0), starts)
    )
    return _LUCK * math.sqrt(spread / queue / max(periods / stretches, 1))


@cache
def _weights() -> Floats:
    """Return the same random weights every time, so that a replay has one verdict."""
    return np.random.default_rng(0).exponential(size=(_MOST_STRETCHES + 1, _DRAWS))


def _effective_count(amounts: Floats) -> float:
    """Return how many equal stretches would be as evenly spread as these."""
    if not amounts.any():
        return 1.0
    shares = amounts / amounts.sum()
    return float(1 / np.square(shares).sum())


def estimate_saving(
    baseline: Floats, rival: Floats, waiting: Floats, luck: float, error_rate: float
) -> tuple[Saving, float]:
    """Return a rival's saving, and the chance under the bootstrap that it saves nothing.

    Parameters
    ----------
    baseline, rival
        The cost of each stretch under the two policies.
    waiting
        The part of each stretch's `baseline` that comes from waiting in a queue.
    luck
        What `luck_of_order` returns.
    error_rate
        How often the interval may miss, on both sides together.
    """
    savings = np.where(abs(baseline - rival) > _ROUNDING * baseline, baseline - rival, 0.0)
    if not savings.any():
        return Saving(0.0, 0.0, 0.0), 1.0
    if not (total := float(baseline.sum())):
        return Saving(-math.inf, -math.inf, -math.inf), 1.0
    share = float(savings.sum()) / total
    extra, weights = _weights()[0], _weights()[1 : len(baseline) + 1]
    costs, departures = baseline @ weights, (savings - share * baseline) @ weights
    swing = luck * (float(waiting.sum()) or total)

    def draws(stretches: float, change: float) -> Floats:
        added = extra / stretches
        shifts: Floats = (departures + added * change) / (costs + added * total)
        return share + shifts

    # Long queues save most and are rare, so the lucky stretch is as large as the largest seen.
    # Short queues that agree in sign are evidence too, so the unlucky one is smaller.
    evidence = _effective_count(waiting**0.25)
    unlucky = draws(evidence, -swing / evidence**0.15)
    lucky = draws(_effective_count(waiting), swing)
    low = min(float(np.quantile(unlucky, error_rate / 2)), share)
    high = max(float(np.quantile(lucky, 1 - error_rate / 2)), share)
    return Saving(share, low, min(high, 1.0)), (1 + int((unlucky <= 0).sum())) / (1 + _DRAWS)
