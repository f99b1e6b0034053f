"""The index of any state that a simulated arm reaches, without a table of all the states.

The states of the first pulls are in a table. For the rest, one backward pass at a charge gives the
successes at which the index equals that charge, after every number of pulls. These boundaries say
exactly between which two charges a state's index lies, and it is interpolated between them.
"""

import math
from typing import NamedTuple

import numpy as np

from indexrule.bayes.calibration import stopping_boundaries
from indexrule.runtime.arrays import Bools, Floats
from indexrule.runtime.jit import borrowing_kernel
from indexrule.runtime.threads import Progress, run_all

_SLACK = 0.01  # of a pass, as a share of the change that one success makes to the mean
_MARGIN = 500  # successes, and failures
_RAREST = 50_000  # pulls for each success or failure


class IndexLookup(NamedTuple):
    """The indices of some kinds of arm, by their successes and failures from now on.

    Attributes
    ----------
    posteriors
        Each kind's alpha and beta now.
    tables
        By kind, successes and failures: the indices for the first pulls.
    charges
        Rising values of the index.
    boundaries
        By kind, pulls and charge: the successes at which the index equals the charge.
    """

    posteriors: Floats
    tables: Floats
    charges: Floats
    boundaries: Floats


def with_boundaries(
    posteriors: Floats,
    tables: Floats,
    charges: Floats,
    pulls: int,
    a: float,
    progress: Progress | None = None,
) -> IndexLookup:
    """Return a lookup that reaches `pulls`. If the tables do not, it makes a pass a charge."""
    rows = pulls if pulls > tables.shape[1] else 0
    boundaries = np.empty((len(posteriors), rows, len(charges)))

    def solve(task: tuple[int, int], halt: Bools) -> int:
        kind, place = task
        alpha, beta = posteriors[kind]
        slack = _SLACK / (alpha + beta + pulls)
        # The pass starts some outcomes earlier, so that even the first rows are wide enough to
        # hold the boundary.
        wins, losses = (min(math.ceil(x) - 1, _MARGIN) if x < 1e15 else 0 for x in (alpha, beta))
        start = alpha - wins, beta - losses
        v, first = charges[place], wins + losses
        rows = first + pulls + int(2 / max(min(v, 1 - v), 1 / _RAREST))  # to hold two crossings
        found = stopping_boundaries(*start, a, v, slack, rows, halt)
        found = _sharpened(found, v) if a else found  # at discount 0 it is exact, as ties need
        boundaries[kind, :, place] = found[first : first + pulls] - wins
        return 1

    if rows:
        tasks = [(kind, place) for kind in range(len(posteriors)) for place in range(len(charges))]
        run_all(solve, tasks, progress=progress, total=len(tasks))
        np.maximum.accumulate(boundaries, axis=2, out=boundaries)
    return IndexLookup(posteriors, tables, charges, boundaries)


def _sharpened(boundary: Floats, v: float) -> Floats:
    """Return a boundary at charge `v` that is more exact between the states of each row.

    A pass places it well only where it is close to a state. So it is interpolated between the
    points at which it crosses a whole number of the rarer outcome, where its slope is about `v`.
    """
    rows = np.arange(len(boundary))
    rarer, slope = (boundary, v) if v <= 0.5 else (rows - boundary, 1 - v)
    whole, inside = np.floor(rarer), (rarer >= 0) & (rarer < rows)
    before = np.flatnonzero((np.diff(whole) == 1) & inside[1:])
    if not len(before):
        return boundary
    crossed = whole[before + 1]
    at = before + (crossed - rarer[before]) / np.diff(rarer)[before]
    line = slope * rows + np.interp(rows, at, crossed - slope * at)
    line = line if v <= 0.5 else rows - line
    below = np.floor(boundary)  # no state changes sides
    return np.where(inside, np.clip(line, below + 1e-9, below + 1 - 1e-9), boundary)


@borrowing_kernel
def index_at(lookup: IndexLookup, kind: int, wins: int, losses: int) -> float:
    """Return the index of an arm of that kind after so many more successes and failures."""
    pulls = wins + losses
    if pulls < lookup.tables.shape[1]:
        return float(lookup.tables[kind, wins, losses])
    low, high = 0, len(lookup.charges) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if lookup.boundaries[kind, pulls, middle] < wins:
            low = middle
        else:
            high = middle
    below, above = lookup.boundaries[kind, pulls, low], lookup.boundaries[kind, pulls, high]
    if below < wins <= above:
        part = (wins - below) / (above - below)
        return float(lookup.charges[low] + part * (lookup.charges[high] - lookup.charges[low]))
    # Beyond the charges, the index moves as the mean does.
    n = lookup.posteriors[kind, 0] + lookup.posteriors[kind, 1] + pulls
    if wins > above:
        return float(lookup.charges[high] + (wins - above) / n)
    return float(lookup.charges[low] + (wins - below) / n)
