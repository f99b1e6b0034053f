"""The index of a job that has outlived all but a tiny share of the jobs.

Out there the table of cells has ended, and the chance of surviving may have lost its digits or
underflowed. The index depends only on the shape of the density beyond the job's age, so it is
found from the logarithm of the density, which stays accurate much further.
"""

import numpy as np

from indexrule.models.durations.duration import Distributed
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats

RARE = 1e-7
"""The tail begins where fewer jobs than this are left."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_STEPS = np.append(0.0, 2.0 ** np.arange(-45, 60, 0.25))  # ends of cells, as multiples of the age
_BATCH = 256
_STEEP = 1e9  # a log density beyond this has too few digits left for differences over one job
_UNDERFLOW = -690.0
_MOST_VALUES = 2**21


def _refusal(size: Distributed, age: float) -> ModelError:
    return ModelError(
        f"age {age:g} is so far in the tail of {size!r} that its index cannot be computed; "
        "use a smaller age, or a distribution with an accurate logpdf or logpmf"
    )


@np.errstate(all="ignore")
def continuous_tail(size: Distributed, ages: Floats) -> Floats:
    """Return the index at ages that are rare but possible, for a continuous size."""
    distinct, which = np.unique(ages, return_inverse=True)
    parts = np.array_split(distinct, 1 + len(distinct) // _BATCH)
    values = np.concatenate([_by_quadrature(size, part[:, None]) for part in parts])
    logs = size.given.logpdf(distinct)
    if (steep := np.isfinite(logs) & (logs < -_STEEP)).any():
        # The job ends within a tiny share of its age, so the index is the density's rate of decay.
        before, after = (size.given.logpdf(distinct[steep] * (1 + x)) for x in (-1e-5, 1e-5))
        values[steep] = (before - after) / (2e-5 * distinct[steep])
    if (lost := ~(np.isfinite(values) & (values > 0))).any():
        raise _refusal(size, distinct[lost.argmax()])
    return values[which]


def _by_quadrature(size: Distributed, ages: Floats) -> Floats:
    """Return the steepest chord from each age, given as a column; NaN if it cannot be told."""
    law, room = size.given, float(size.given.support()[1]) - ages
    edges = np.where(np.isinf(room), ages * _STEPS, room * _STEPS / (1 + _STEPS))
    half = np.diff(edges)[..., None] / 2
    within = half * (1 + _NODES)
    logs = law.logpdf(ages[..., None] + edges[:, :-1, None] + within)
    logs = np.where(np.isfinite(logs), logs, -np.inf)
    top = logs.max(axis=(1, 2), keepdims=True)
    masses = half * _WEIGHTS * np.exp(logs - top)
    ending = masses.sum(axis=2)
    later = ending[:, ::-1].cumsum(axis=1)[:, ::-1] - ending
    work = (masses * within).sum(axis=2) + later * 2 * half[..., 0]
    slopes: Floats = np.fmax.reduce(ending.cumsum(axis=1) / work.cumsum(axis=1), axis=1)
    # A family with no formula for its log density takes the logarithm of a number that underflows.
    least = np.where(np.isfinite(logs), logs, np.inf).min(axis=(1, 2))
    slopes[(top.ravel() < _UNDERFLOW) & (least > _UNDERFLOW - 60)] = np.nan
    return slopes


@np.errstate(all="ignore")
def discrete_tail(size: Distributed, ages: Floats) -> Floats:
    """Return the index at ages that are rare but possible, for a size on whole numbers."""
    shapes = dict(size.parameters)
    shift = shapes.pop("loc", 0)
    law, (distinct, which) = size.given.dist(**shapes), np.unique(ages, return_inverse=True)
    values = np.empty(len(distinct))
    for place, age in enumerate(distinct.tolist()):
        first, count = np.floor(age - shift) + 1, 64
        while True:
            logs = law.logpmf(first + np.arange(count))
            if (
                count >= min(_MOST_VALUES, 1000 * first)
                or not logs[-1] + np.log(count) > logs.max() - 40
            ):
                break
            count *= 4
        cut_short = (
            logs[0] < _UNDERFLOW and logs[np.isfinite(logs)].min(initial=0) > _UNDERFLOW - 60
        )
        if not logs.max() > -_STEEP or (cut_short and first + count < law.support()[1]):
            raise _refusal(size, age)
        masses = np.exp(logs - logs.max())
        # What is left falls as a power of the size, or is too small to matter.
        power = (logs[count // 2] - logs[-1]) / np.log1p((count / 2 - 1) / (first + count / 2))
        rest = masses[-1] * (first + count) / (power - 1) if masses[-1] else 0.0
        work = masses[::-1].cumsum()[::-1] + rest
        work[0] *= first + shift - age
        values[place] = (masses.cumsum() / work.cumsum()).max()
    return values[which]
