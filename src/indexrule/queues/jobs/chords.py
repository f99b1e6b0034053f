"""The steepest chords of the curve ``(W, F)``, from which a job's index is read (§3.2).

``F`` is the distribution of a job's size ``S`` and ``W(y) = E min(S, y)``. Ages are cut into
cells. Every quantity here is a sum over cells, never a difference of ``F`` or of ``W``, so a
size of 1e-9 beside one of 1e9 costs no digits.
"""

from typing import NamedTuple

import numpy as np

from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel


class Chords(NamedTuple):
    """The steepest chord from the start of each cell.

    Cell k holds the ages above ``ages[k]`` and up to ``ages[k + 1]``, and jobs get ``cell_work[k]``
    of service in it. The chord from it spans the cells before ``ends[k]``, in which ``finished[k]``
    jobs finish for ``work[k]`` of service. Following `ends` walks the concave hull.
    """

    ages: Floats
    cell_finished: Floats
    cell_work: Floats
    finished: Floats
    work: Floats
    ends: Ints


def steepest_chords(ages: Floats, cell_finished: Floats, cell_work: Floats) -> Chords:
    """Return the chords of some cells, in time proportional to their number."""
    size = len(cell_work)
    chords = Chords(
        ages, cell_finished, cell_work, np.empty(size), np.empty(size), np.empty(size, np.int64)
    )
    _pool(chords)
    return chords


@kernel
def _extend(chords: Chords, finished: float, work: float, end: int) -> tuple[float, float, int]:
    """Lengthen a chord that ends before cell `end`, for as long as that makes it no flatter."""
    while end < len(chords.ends) and chords.finished[end] * work >= finished * chords.work[end]:
        finished += chords.finished[end]
        work += chords.work[end]
        end = chords.ends[end]
    return finished, work, end


@kernel
def _pool(chords: Chords) -> None:
    for cell in range(len(chords.ends) - 1, -1, -1):
        chords.finished[cell], chords.work[cell], chords.ends[cell] = _extend(
            chords, chords.cell_finished[cell], chords.cell_work[cell], cell + 1
        )


@kernel
def steepest_slopes(chords: Chords, finished: Floats, work: Floats, ends: Ints) -> Floats:
    """Return the slope of each of some chords, once it is lengthened to its steepest."""
    slopes = np.empty(len(ends))
    for query in range(len(ends)):
        rise, run, _ = _extend(chords, finished[query], work[query], ends[query])
        slopes[query] = rise / run
    return slopes


@kernel
def hull(chords: Chords) -> Ints:
    """Return the cells at which the index falls to a new low, from cell 0 on."""
    cells, count, cell = np.empty(len(chords.ends), np.int64), 0, 0
    while cell < len(chords.ends):
        cells[count] = cell
        count, cell = count + 1, chords.ends[cell]
    return cells[:count]
