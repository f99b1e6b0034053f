"""The index of a job of unknown size, by the service that it has received (§3.2)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from indexrule.models.durations.duration import Distributed, Duration, as_duration
from indexrule.models.errors import ModelError
from indexrule.models.policies.by_age import as_ages
from indexrule.queues.jobs.cells import between, continuous_cells, discrete_cells, observed_cells
from indexrule.queues.jobs.chords import Chords, steepest_chords, steepest_slopes
from indexrule.queues.jobs.far_tail import RARE, continuous_tail, discrete_tail
from indexrule.runtime.arrays import Floats

_NEAR_THE_END = 0.01  # this near an upper bound on the size, the cells are too coarse


@dataclass(frozen=True, eq=False, repr=False)
class JobIndex:
    """A job's index as a function of its age. Call it with one age or with an array of them."""

    _size: Duration
    _chords: Chords

    def __call__(self, ages: Any) -> Any:
        """Return the index at each age: a float for one age, else an array of the same shape."""
        given = as_ages(ages)
        flat, chords, size = given.ravel(), self._chords, self._size
        continuous = math.isinf(chords.ages[-1])
        values = _continuous(size.given, chords, flat) if continuous else _discrete(chords, flat)
        if isinstance(size, Distributed) and not hasattr(size.given.dist, "xk"):
            left = chords.cell_finished[::-1].cumsum()[::-1]
            rare = flat >= chords.ages[np.count_nonzero(left >= RARE * left[0])]
            largest = float(size.given.support()[1])
            rare |= flat >= (1 - _NEAR_THE_END) * largest if continuous else False
            values[flat >= largest] = 1 / largest
            if (far := rare & (flat < largest)).any():
                values[far] = (continuous_tail if continuous else discrete_tail)(size, flat[far])
        return values.reshape(given.shape) if given.ndim else float(values[0])

    def __repr__(self) -> str:
        return f"<JobIndex: {self(0):.6g} at age 0, for sizes of mean {self._size.mean:.6g}>"


def job_index(sizes: Any) -> JobIndex:
    """Return the index of a job of unknown size, as a function of the service it has received.

    With ``F`` the distribution of the size ``S`` and ``W(y) = E min(S, y)``, the index at age x is

        sup over y > x of (F(y) - F(x)) / (W(y) - W(x)),

    the best chance of finishing the job per unit of further work: the tax index of §3.2 without
    discounting. One server that always works on the job of largest index, and interrupts jobs
    freely, has the least mean response time under Poisson arrivals (§3.5).

    Parameters
    ----------
    sizes
        Observed sizes, a ``scipy.stats`` distribution, or one number. For observations and
        discrete distributions the index is exact, and takes the time of a sort. A continuous
        distribution is cut into some 20,000 cells, which gives about five digits, or three where
        its density jumps.

    Returns
    -------
    JobIndex
        A callable from ages to indices. A job that has outlived the largest possible size is taken
        to need as much again, so its index is one over that size. An age too far in a tail for
        the distribution's own formulas raises `ModelError`.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), §3.2 and §3.5.

    Examples
    --------
    >>> job_index([1, 10, 1000])([0, 1, 9]).round(4)
    array([0.3333, 0.0556, 0.5   ])
    """
    size = as_duration(sizes, "sizes")
    return JobIndex(size, size_chords(size))


def size_chords(size: Duration) -> Chords:
    """Return the chords of a job's size. The last age is infinite if the size is continuous."""
    if not isinstance(size, Distributed):
        cells = observed_cells(np.atleast_1d(size.given))
    elif math.isinf(size.mean):
        raise ModelError(f"sizes is {size!r}, whose mean is infinite; give it a lighter tail")
    else:
        cells = (continuous_cells if hasattr(size.given.dist, "pdf") else discrete_cells)(size)
    if not len(cells.work):
        raise ModelError("every one of the sizes is 0, so no job waits; give sizes above 0")
    if cells.ages[1] < 1e-150:
        raise ModelError(f"sizes holds {cells.ages[1]:g}, below 1e-150; use a smaller unit")
    return steepest_chords(*cells)


def _discrete(chords: Chords, ages: Floats) -> Floats:
    values = np.full(len(ages), 1 / chords.ages[-1])
    inside = ages < chords.ages[-1]
    cell = np.searchsorted(chords.ages, ages[inside], side="right") - 1
    start, end = chords.ages[cell], chords.ages[cell + 1]
    work = chords.cell_work[cell] * ((end - ages[inside]) / (end - start))
    values[inside] = steepest_slopes(chords, chords.cell_finished[cell], work, cell + 1)
    return values


@np.errstate(all="ignore")
def _continuous(law: Any, chords: Chords, ages: Floats) -> Floats:
    """Return the larger of the hazard, which is the shortest chord, and the chords to knots."""
    hazard: Floats = np.exp(law.logpdf(ages) - law.logsf(ages))
    last = len(chords.ends) - 1
    # The next knot may be so close that the chord to it is all rounding, so it is skipped.
    ends = np.searchsorted(chords.ages, ages, side="right") + 1
    inside = ends <= last
    finished, work = between(law, ages[inside], chords.ages[ends[inside]])
    hazard[inside] = np.fmax(hazard[inside], steepest_slopes(chords, finished, work, ends[inside]))
    return hazard
