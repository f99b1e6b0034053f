"""Job sizes, observed or distributed, as cells of age with the jobs that finish in each."""

from typing import Any, NamedTuple

import numpy as np

from indexrule.models.durations.duration import Distributed
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

_MOST_VALUES = 2**21
_NEGLIGIBLE = 1e-9
_QUANTILES, _EVEN_STEPS = 8192, 4096
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


class Cells(NamedTuple):
    """``finished[k]`` jobs end above ``ages[k]`` and by ``ages[k + 1]``, for ``work[k]`` done.

    A job of size 0 never waits, and is in no cell.
    """

    ages: Floats
    finished: Floats
    work: Floats


def by_class(sizes: Floats, codes: Ints, count: int) -> list[Floats]:
    """Return the sizes of the jobs of each class, given codes from 0 to below `count`."""
    if count == 1:
        return [sizes]
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")  # a radix sort
    return np.split(sizes[order], np.cumsum(np.bincount(codes, minlength=count))[:-1])


def observed_cells(sizes: Floats) -> Cells:
    """Return a cell for each distinct size, counting jobs."""
    cells = Cells(np.empty(len(sizes) + 1), np.empty(len(sizes)), np.empty(len(sizes)))
    count = _tally(np.sort(sizes), cells)
    return Cells(cells.ages[: count + 1], cells.finished[:count], cells.work[:count])


@kernel
def _tally(ordered: Floats, cells: Cells) -> int:
    ages, finished, work = cells
    ages[0], count = 0.0, 0
    for job, size in enumerate(ordered):
        if size > ages[count]:
            finished[count], work[count] = 1.0, (len(ordered) - job) * (size - ages[count])
            count += 1
            ages[count] = size
        elif count:
            finished[count - 1] += 1.0
    return count


def cut_cells(ordered: Floats, ages: Floats) -> Cells:
    """Return the cells of positive sizes in order, cut at ages from 0 to at least the largest."""
    ended = np.searchsorted(ordered, ages, side="right")
    groups = np.split(ordered, ended[1:-1])
    own = np.array([(group - age).sum() for group, age in zip(groups, ages[:-1], strict=True)])
    work = own + (len(ordered) - ended[1:]) * np.diff(ages)
    return Cells(ages, np.diff(ended).astype(np.float64), work)


@np.errstate(all="ignore")
def discrete_cells(size: Distributed) -> Cells:
    """Return a cell for each value of a discrete distribution."""
    family, shapes = size.given.dist, dict(size.parameters)
    shift = shapes.pop("loc", 0)
    if hasattr(family, "xk"):
        values, masses = family.xk + shift, family.pk
    else:
        law, count = family(**shapes), 64
        first = max(law.ppf(1e-17), law.support()[0])
        while count < _MOST_VALUES and law.sf(first + count - 1) > 1e-15:
            count *= 2
        steps = first + np.arange(count)
        values, masses, rest = steps + shift, law.pmf(steps), law.sf(steps[-1])
        if rest > _NEGLIGIBLE:
            raise ModelError(
                f"{size.name} is {size!r}, which spreads over more than {_MOST_VALUES:,} values; "
                "give a continuous distribution, or a sample of it"
            )
        if rest > 1e-15:  # one more value stands for the far tail, and keeps the mean
            far = max((size.mean - values @ masses) / rest, values[-1] + 1)
            values, masses = np.append(values, far), np.append(masses, rest)
    kept = (values > 0) & (masses > 1e-100)
    ages, masses = np.append(0.0, values[kept]), masses[kept].astype(np.float64)
    return Cells(ages, masses, np.cumsum(masses[::-1])[::-1] * np.diff(ages))


@np.errstate(all="ignore")
def continuous_cells(size: Distributed) -> Cells:
    """Return cells so fine that the hazard is nearly constant in each. The last is the far tail."""
    law, ages = size.given, _knots(size.given, size.mean)
    finished, work = between(law, ages[:-1], ages[1:])
    rest, unseen = float(law.sf(ages[-1])), size.mean - work.sum()
    if unseen < 1e-6 * size.mean:  # lost in rounding, so the last hazard is carried on
        last = np.flatnonzero(finished)[-1]
        unseen = rest * work[last] / finished[last]
    return Cells(np.append(ages, np.inf), np.append(finished, rest), np.append(work, unseen))


def _knots(law: Any, mean: float) -> Floats:
    # Without a formula SciPy runs a root-finder for each quantile, so few are asked for.
    count = _QUANTILES if "_ppf" in vars(type(law.dist)) else _QUANTILES // 64
    chances = 1 / (1 + np.exp(np.linspace(0, 25, count)))
    found = np.unique([law.ppf(chances), law.isf(chances)])
    found = found[np.isfinite(found)]
    places = np.linspace(0, len(found) - 1, (len(found) - 1) * (_QUANTILES // count) + 1)
    parts = [np.interp(places, np.arange(len(found)), found)]
    while parts[-1][-1] < 1e100 and law.sf(parts[-1][-1]) * parts[-1][-1] > _NEGLIGIBLE * mean:
        parts.append(parts[-1][-1] * np.geomspace(1.03, 10, 77))  # a heavy tail still holds work
    parts.append(np.linspace(0, law.isf(1e-3), _EVEN_STEPS))  # for stretches in which no job ends
    breaks = np.append(getattr(law, "breaks", ()), law.support()[0])
    ages = np.union1d(np.concatenate(parts), breaks)
    ages = ages[ages > 1e-100]
    ages = ages[np.diff(ages, prepend=0) > 1e-7 * ages]
    return np.append(0.0, ages[law.sf(ages) > 0])


def between(law: Any, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Return the chance of ending, and the mean service received, between pairs of close ages."""
    alive = law.sf(starts)
    finished = np.where(alive < 0.5, alive - law.sf(ends), law.cdf(ends) - law.cdf(starts))
    half = (ends - starts) / 2
    nodes = (starts + half)[:, None] + half[:, None] * _NODES
    return np.maximum(finished, 0), half * (law.sf(nodes) @ _WEIGHTS)
