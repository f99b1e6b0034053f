"""The index by age as a priority table that is short enough to put in a scheduler (§3.2)."""

import math

import numpy as np

from indexrule.models.policies.by_age import AgeCurve
from indexrule.queues.jobs.cells import cut_cells
from indexrule.queues.jobs.chords import steepest_chords
from indexrule.runtime.arrays import Floats

_QUANTILES = 48
_RUNGS = 48


def fit_curve(sizes: Floats, quantum: float | None, horizon: float) -> AgeCurve:
    """Return the table for some observed sizes.

    A row holds the index of a job of that age which may be dropped only at the age of a later row.
    With few distinct sizes each starts a row, and that is `job_index`; with many, the pooling
    smooths out the accidents of the sample.

    A job that outlives the largest size is taken to need as much again as it has had. That guess
    is renewed each time its age doubles, up to `horizon`, the largest size in any class.
    """
    ordered = np.sort(sizes)
    ages = _row_ages(ordered, quantum)
    chords = steepest_chords(*cut_cells(ordered, ages))
    doublings = max(math.floor(math.log2(horizon) - math.log2(ages[-1])), 0)
    beyond = np.ldexp(ages[-1], np.arange(doublings + 1))
    ages = np.append(ages[:-1], beyond)
    values = np.append(chords.finished / chords.work, 1 / beyond)
    changes = np.append(True, values[1:] != values[:-1])
    return AgeCurve(ages[changes], values[changes], ordered[-1])


def _row_ages(ordered: Floats, quantum: float | None) -> Floats:
    """Return quantiles, where most jobs end, and a ladder, to follow the index where few do."""
    sizes = ages = ordered[np.append(True, ordered[1:] != ordered[:-1])]
    if len(sizes) > _QUANTILES:
        ages = ordered[(np.arange(1, _QUANTILES + 1) * len(ordered) - 1) // _QUANTILES]
    rungs = np.geomspace(ages[0], ages[-1], _RUNGS + 1)
    rungs = np.append(np.linspace(0, ages[0], 5), rungs)
    rungs = np.round(rungs) if (sizes == np.round(sizes)).all() else _rounded(rungs, 3)
    ages = np.union1d(ages, rungs[rungs < ages[-1]])
    if quantum is None:
        return ages
    ages = np.unique(_rounded(np.ceil(_rounded(ages / quantum, 14)) * quantum, 14))
    ages[-1] = max(ages[-1], sizes[-1])
    return ages


def _rounded(values: Floats, digits: int) -> Floats:
    return np.array([float(f"{value:.{digits}g}") for value in values])
