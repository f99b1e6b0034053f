"""The index by age as a priority table that is short enough to put in a scheduler (§3.2)."""

import math

import numpy as np

from indexrule.fitting.traces.sizes import Sample
from indexrule.models.policies.by_age import AgeCurve
from indexrule.queues.jobs.chords import steepest_chords
from indexrule.runtime.arrays import Floats, Ints

_QUANTILES = 48
_RUNGS = 48


def fit_curve(sample: Sample, quantum: float | None, horizon: float) -> AgeCurve:
    """Return the table of indices for a sample of sizes.

    A row holds the index of a job of that age which may be dropped only at the age of a later row.
    With few distinct sizes each starts a row, and that is `job_index`; with many, the pooling
    smooths out the accidents of the sample.

    A job that outlives the largest size is taken to need as much again as it has had. That guess
    is renewed each time its age doubles, up to `horizon`, the largest size in any class.
    """
    ages = _row_ages(sample.sizes, quantum)
    counts, served, outliving = _cut(sample, ages)
    finished, work = (_by_row(counts, each) for each in (sample.weights, sample.weights * served))
    chords = steepest_chords(ages, finished, work + outliving * np.diff(ages))
    beyond = _doublings(ages[-1], horizon)
    return _curve(sample, ages, chords.finished / chords.work, beyond, 1 / beyond)


def fit_guarded_curve(
    sample: Sample, quantum: float | None, horizon: float, patience: float, rate: float
) -> AgeCurve:
    """Return the table of head starts, with the rows of `fit_curve`.

    `rate` is the size that the whole system gets through in a unit of time. With sizes ``S`` and
    ages in units of ``patience * rate``, the head start at age x is `patience` times the logarithm
    of the largest, over later rows y, of

        E[exp(S - x); S <= y | S > x] / (E[exp(min(S, y) - x) | S > x] - 1).

    Both terms are sums over the rows between x and y. They are kept as logarithms, since a size
    can be thousands of times the patience.
    """
    ages, scale = _row_ages(sample.sizes, quantum), patience * rate
    counts, served, outliving = _cut(sample, ages)
    longest = _by_row(counts, served, np.maximum)
    grown = sample.weights * np.exp((served - np.repeat(longest, counts)) / scale)
    with np.errstate(divide="ignore"):
        finished, work = (
            longest / scale + np.log(_by_row(counts, each))
            for each in (grown, -grown * np.expm1(-served / scale))
        )
        lengths = np.diff(ages) / scale
        work = np.logaddexp(work, lengths + np.log(-outliving * np.expm1(-lengths)))
    later = (ages[:-1] - ages[:-1, None]) / scale  # from the start of one row to that of another
    later[later < 0] = -np.inf
    gained, spent = (np.logaddexp.accumulate(each + later, axis=1) for each in (finished, work))
    best = np.maximum((gained - np.where(later < 0, 0.0, spent)).max(axis=1), 0.0)
    beyond = _doublings(ages[-1], horizon)
    guessed = -np.log(-np.expm1(-beyond / scale))
    return _curve(sample, ages, patience * best, beyond, patience * guessed + 0.0)


def _cut(sample: Sample, ages: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the jobs that end in each row, each one's service there, and the weight past each."""
    counts = np.diff(np.searchsorted(sample.sizes, ages, side="right"))
    later = np.cumsum(_by_row(counts, sample.weights)[:0:-1])[::-1]
    return counts, sample.sizes - np.repeat(ages[:-1], counts), np.append(later, 0.0)


def _by_row(counts: Ints, values: Floats, combine: np.ufunc = np.add) -> Floats:
    """Combine the values of the jobs that end in each row. A row with none gets 0."""
    combined = np.zeros(len(counts))
    combined[counts > 0] = combine.reduceat(values, (np.cumsum(counts) - counts)[counts > 0])
    return combined


def _doublings(age: float, horizon: float) -> Floats:
    count = max(math.floor(math.log2(horizon) - math.log2(age)), 0)
    return np.ldexp(age, np.arange(count + 1))


def _curve(
    sample: Sample, ages: Floats, values: Floats, beyond: Floats, guessed: Floats
) -> AgeCurve:
    ages, values = np.append(ages[:-1], beyond), np.append(values, guessed)
    changes = np.append(True, values[1:] != values[:-1])
    return AgeCurve(ages[changes], values[changes], sample.sizes[-1])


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
