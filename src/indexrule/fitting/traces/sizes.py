"""The distribution of the sizes in a class, some of whose jobs may not have finished."""

from typing import NamedTuple

import numpy as np

from indexrule.queues.jobs.cells import by_class
from indexrule.runtime.arrays import Floats, Ints

_MOST_POINTS = 512


class Sample(NamedTuple):
    """Sizes in ascending order, and how many jobs each stands for."""

    sizes: Floats
    weights: Floats

    @property
    def jobs(self) -> int:
        """The number of jobs, finished or not."""
        return round(float(self.weights.sum()))

    @property
    def mean(self) -> float:
        """The mean size."""
        return float(np.average(self.sizes, weights=self.weights))


def kaplan_meier(sizes: Floats, lower_bounds: Floats) -> Sample:
    """Return the estimate of Kaplan and Meier (1958), given the work so far of unfinished jobs.

    Each unfinished job passes its weight in equal shares to the jobs that ran longer. One that has
    outlasted every finished job is taken to need as much again as it has had.
    """
    sizes, bounds = np.sort(sizes), np.sort(lower_bounds)
    if not len(bounds):
        return Sample(sizes, np.ones(len(sizes)))
    total = len(sizes) + len(bounds)
    at_risk = total - np.arange(len(sizes)) - np.searchsorted(bounds, sizes)
    alive = total * np.cumprod(np.append(1.0, 1 - 1 / at_risk))
    beyond = bounds[bounds >= sizes.max(initial=0)]
    shared = np.full(len(beyond), alive[-1] / max(len(beyond), 1))
    return Sample(np.append(sizes, 2 * beyond), np.append(alive[:-1] / at_risk, shared))


def class_samples(
    sizes: Floats, classes: Ints, lower_bounds: Floats, their_classes: Ints, count: int
) -> list[Sample]:
    """Return the sample of each of `count` classes."""
    finished, running = (
        by_class(sizes, classes, count),
        by_class(lower_bounds, their_classes, count),
    )
    return list(map(kaplan_meier, finished, running))


def condensed(sample: Sample) -> Sample:
    """Return a short sample with the same mean, in which sizes of nearly equal ratio are merged."""
    sizes, weights = sample
    if len(sizes) <= _MOST_POINTS:
        return sample
    starts = np.unique(np.searchsorted(sizes, np.geomspace(sizes[0], sizes[-1], _MOST_POINTS)[:-1]))
    starts = np.union1d(0, starts[starts < len(sizes)])
    merged = np.add.reduceat(weights, starts)
    return Sample(np.add.reduceat(weights * sizes, starts) / merged, merged)
