"""Priority tables reduced to the few levels that a real scheduler has.

A job starts at some level and only ever moves down, when its index first falls below a threshold;
within a level the earliest arrival goes first. Under Poisson arrivals of rate ``lambda``, a job of
size ``S`` that ends in level k then spends a mean time in system of

    (lambda M_k / (2 (1 - rho_k)) + S) / (1 - rho_(k-1)),

where ``rho_k`` and ``M_k`` are the load and the second moment of the service given in levels 1 to
k. Each level's cost depends only on its own threshold and the one above, so the best thresholds
are a shortest path.

A job that is never paused keeps the level of its class. By Cobham's formula, its mean wait in level
k is then proportional to ``1 / ((1 - rho_(k-1)) (1 - rho_k))``, which gives a shortest path too.
"""

from collections.abc import Sequence

import numpy as np

from indexrule.fitting.traces.sizes import Sample
from indexrule.models.policies.by_age import AgeCurve
from indexrule.runtime.arrays import Floats, Ints

_MOST_THRESHOLDS = 512
_HEAVIEST_LOAD = 0.95  # the formulas are for a steady state, which needs a load below 1


def reduce_to_levels(
    curves: Sequence[AgeCurve], groups: Sequence[Sample], levels: int, load: float
) -> list[AgeCurve]:
    """Return curves that take at most `levels` values; ``groups[k]`` are the jobs on curve k."""
    lows = [np.minimum.accumulate(curve.values) for curve in curves]
    met = [
        low[curve.ages < sizes.max(initial=0)]
        for curve, low, (sizes, _) in zip(curves, lows, groups, strict=True)
    ]
    thresholds = np.unique(np.concatenate(met))
    if len(thresholds) > _MOST_THRESHOLDS:
        places = np.linspace(0, len(thresholds) - 1, _MOST_THRESHOLDS)
        thresholds = thresholds[places.round().astype(int)]
    thresholds = thresholds[::-1]
    sums = np.zeros((4, len(thresholds)))
    for curve, low, sample in zip(curves, lows, groups, strict=True):
        cutoffs = np.append(curve.ages, np.inf)[np.searchsorted(-low, -thresholds, side="right")]
        sums += _sums_up_to(cutoffs, sample)
    chosen = thresholds[_cheapest_path(_level_costs(sums, min(load, _HEAVIEST_LOAD)), levels)]
    reduced = []
    for curve, low in zip(curves, lows, strict=True):
        level = np.minimum(np.searchsorted(-chosen, -low), len(chosen) - 1)
        moves = np.diff(level, prepend=-1) > 0
        reduced.append(AgeCurve(curve.ages[moves], chosen[level[moves]], curve.largest))
    return reduced


def levels_of_classes(means: Floats, jobs: Floats, levels: int, load: float) -> Ints:
    """Return the level, from 1, of each class of jobs that are never paused."""
    distinct, rank = np.unique(means, return_inverse=True)
    counts = np.bincount(rank, jobs)
    ahead, work = (np.append(0.0, np.cumsum(each)) for each in (counts, counts * distinct))
    idle = 1 - min(load, _HEAVIEST_LOAD) * work / work[-1]
    costs = (ahead - ahead[:, None]) / (idle * idle[:, None])
    costs[np.tri(len(idle), dtype=bool)] = np.inf
    return 1 + np.searchsorted(_cheapest_path(costs, levels), rank)


def _sums_up_to(cutoffs: Floats, sample: Sample) -> Floats:
    """Return the jobs that end by each cutoff, their size, and all service and its square."""
    sizes, weights = sample
    cutoffs = np.minimum(cutoffs, sizes.max(initial=0))
    places = np.searchsorted(sizes, cutoffs, side="right")
    ended, first, second = (np.append(0.0, np.cumsum(weights * sizes**k))[places] for k in range(3))
    left = np.maximum(weights.sum() - ended, 0)
    return np.array([ended, first, first + left * cutoffs, second + left * cutoffs**2])


def _level_costs(sums: Floats, load: float) -> Floats:
    """Return at ``[i, j]`` the total time of the jobs that end between thresholds i and j.

    Thresholds count from 1 here, and 0 stands for the top.
    """
    ended, size, service, square = np.pad(sums, ((0, 0), (1, 0)))
    idle = 1 - load * service / service[-1]
    wait = load * square / service[-1] / (2 * idle)
    costs = ((ended - ended[:, None]) * wait + size - size[:, None]) / idle[:, None]
    return np.where(np.tri(len(ended), dtype=bool), np.inf, costs)


def _cheapest_path(costs: Floats, most: int) -> list[int]:
    """Return the thresholds, from 0, of the cheapest way to the last in at most `most` steps."""
    totals, before = [costs[0]], []
    for _ in range(min(most, len(costs) - 1) - 1):
        through = totals[-1][:, None] + costs
        before.append(through.argmin(axis=0))
        totals.append(through.min(axis=0))
    ends = np.array([total[-1] for total in totals])
    steps = int(np.argmax(ends <= ends.min() * (1 + 1e-9)))  # no level that saves nothing
    path = [len(costs) - 1]
    for previous in reversed(before[:steps]):
        path.append(int(previous[path[-1]]))
    return [place - 1 for place in reversed(path)]
