"""Any distribution of a duration as weighted points, found once and good for every transform.

The points are Gauss-Legendre nodes on panels that double in length, which resolve ``exp(-s t)``
for every ``s`` at once and reach far into a heavy tail. A panel is halved until it resolves the
density too. All weights are positive, so no sum over them cancels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from indexrule.runtime.arrays import Floats

Function: TypeAlias = Callable[[Floats], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_FARTHEST = 1e120  # exp(-s t) is 0 from here on, for every s down to 1e-100
_RARE = 1e-10  # a cdf cannot be trusted to tell smaller chances from 0
_SUMMED = 2**17  # values of a discrete distribution that are summed one by one
_MOST_PANELS = 2**14  # halved in one round; more than this means noise, which halving cannot remove


@dataclass(frozen=True, eq=False)
class Atoms:
    """Times, their probabilities, and what a power-law tail past them adds to two moments."""

    times: Floats
    weights: Floats
    tail: tuple[float, float] = (0.0, 0.0)

    def moment(self, order: int) -> float:
        """Return the first or the second moment."""
        return float((self.weights * self.times**order).sum()) + self.tail[order - 1]


def continuous_atoms(law: Any) -> Atoms:
    """Return the atoms of a frozen continuous distribution on non-negative numbers."""
    low, high = (max(float(end), 0.0) for end in law.support())
    middle = float(law.median())
    body = min(float(law.isf(_RARE)), high, _FARTHEST)

    def mass(left: Floats, right: Floats) -> Floats:
        found = np.full(len(left), np.nan)
        lower, upper = right <= middle, (right > middle) & (left <= body)
        found[lower] = law.cdf(right[lower]) - law.cdf(left[lower])
        found[upper] = law.sf(left[upper]) - law.sf(right[upper])
        return found

    density = _finite(law.pdf)
    step = max(middle - low, middle * 2.0**-40, 1e-280)
    near = low + step * 2.0 ** np.arange(-64, 1)
    far, power = _reach(density, low, step, high, body)
    edges = np.unique(np.minimum(np.concatenate([[low], near, far]), high))
    return _with_tail(*_refine(density, mass, edges, 1e-14), density, edges[-1], power)


def discrete_atoms(law: Any, shift: float) -> Atoms:
    """Return the atoms of a frozen distribution on whole numbers, moved along by `shift`."""
    low, high = map(float, law.support())
    count = int(min(high - low + 1, _SUMMED))
    values = low + np.arange(count, dtype=np.float64)
    exact = _finite(law.pmf)(values)
    counted = exact * (values - low + 1) ** 3 > 1e-20 * exact[1:].sum()
    ends = not counted[-1] and exact.sum() > 1 - _RARE
    if ends:
        exact[np.flatnonzero(counted)[-1] + 1 :] = 0
    times, weights = values[exact > 0] + shift, exact[exact > 0]
    if ends or values[-1] == high:
        return Atoms(times, weights)

    # This far out a sum differs from the integral of its interpolant by 1 / count^2.
    @_finite
    def density(t: Floats) -> Floats:
        below = np.minimum(np.floor(t - shift), high - 1)
        part = t - shift - below
        found: Floats = (1 - part) * law.pmf(below) + part * law.pmf(below + 1)
        return found

    origin, end = low + shift - 0.5, high + shift + 0.5
    far, power = _reach(density, origin, count, end, origin + count)
    edges = np.unique(np.minimum(np.append(origin + count, far), end))
    more, rest = _refine(density, lambda left, _: np.full(len(left), np.nan), edges, 1e-9)
    return _with_tail(np.append(times, more), np.append(weights, rest), density, edges[-1], power)


def _finite(function: Function) -> Function:
    """Take a pole, or an overflow far out in the tail, as 0; the cdf accounts for the former."""
    return lambda t: np.maximum(np.nan_to_num(function(t), nan=0.0, posinf=0.0), 0)


def _reach(
    density: Function, origin: float, step: float, high: float, body: float
) -> tuple[Floats, float]:
    """Double out to where the tail stops counting. Return the edges and the tail's power.

    The power is ``a`` if the chance of exceeding ``t`` still falls as ``t^-a`` there, else inf.
    """
    edges, heights = np.empty(0), np.empty(0)
    while True:
        block = origin + step * 2.0 ** np.arange(len(edges) + 1, len(edges) + 5)
        edges, heights = np.append(edges, block), np.append(heights, density(block))
        if edges[-1] >= high:
            return edges, math.inf
        share = np.log(heights * edges) + 2 * np.log(edges / (origin + step))  # of E t^2
        lost = ~(heights > 1e-290) | (edges > _FARTHEST)
        ended = (edges > body) & (lost | (share < math.log(1e-19))) | (edges > _FARTHEST)
        if ended.any():
            last = int(ended.argmax())
            if not lost[last] or last < 24 or not heights[last - 1] > 0:
                return edges[: last + 1], math.inf
            return edges[:last], math.log2(heights[last - 2] / heights[last - 1]) - 1


def _panels(density: Function, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    half = (right - left)[:, None] / 2
    times = left[:, None] + half * (1 + _NODES)
    return times, half * _WEIGHTS * density(times)


def _refine(
    density: Function, mass: Callable[[Floats, Floats], Floats], edges: Floats, tol: float
) -> tuple[Floats, Floats]:
    """Halve panels until they agree with their halves, and with `mass` where that is not NaN.

    A panel with a pole or a jump never agrees. It takes its total from `mass`, after which only
    the placing of that total is wrong, so its error counts in proportion to its width.
    """
    left, right = edges[:-1], edges[1:]
    times, weights = _panels(density, left, right)
    kept_times, kept_weights = [], []
    while len(left):
        middle = left + (right - left) / 2
        lefts, rights = np.append(left, middle), np.append(middle, right)
        finer_times, finer_weights = _panels(density, lefts, rights)
        total, known = weights.sum(axis=1), mass(left, right)
        # A jump at the very middle of a panel leaves its total right, and shows only in its mean.
        rough = np.maximum(
            _disagreement(weights, finer_weights),
            _disagreement(weights * times, finer_weights * finer_times) / right,
        )
        missed = np.abs(known - total)
        width = np.where(np.isnan(known), 1.0, (right - left) / right)
        allowed = 10 * tol * total + np.where(np.isnan(known), 0.0, 1e-17)
        unsure = (rough * width > allowed) | (missed * width > 100 * tol)
        split = unsure & (right - left > 2.0**-44 * right) & (left > 0)
        split &= np.fmax(total, known) > 1e-30
        if split.sum() > _MOST_PANELS:
            split[:] = False
        trusted = missed > np.maximum(10 * tol * total, 1e-15)
        weights[trusted & (total == 0)] = _WEIGHTS
        weights[trusted] *= (np.maximum(known, 0) / weights.sum(axis=1))[trusted, None]
        kept_times.append(times[~split].ravel())
        kept_weights.append(weights[~split].ravel())
        both = np.tile(split, 2)
        left, right = lefts[both], rights[both]
        times, weights = finer_times[both], finer_weights[both]
    return np.concatenate(kept_times), np.concatenate(kept_weights)


def _disagreement(panels: Floats, halves: Floats) -> Floats:
    """Return how far each panel's sum is from that of its halves, whose left ones come first."""
    return np.asarray(np.abs(halves.sum(axis=1).reshape(2, -1).sum(axis=0) - panels.sum(axis=1)))


def _with_tail(
    times: Floats, weights: Floats, density: Function, end: float, power: float
) -> Atoms:
    """Put the chance of passing `end` at `end`, and note what that leaves out of the moments."""
    kept = weights > 0
    times, weights = times[kept], weights[kept]
    if not 0 < power < math.inf:
        return Atoms(times, weights)
    beyond = float(density(np.array([end]))[0]) * end / power
    first, second = (
        float(beyond * end**k * k / (power - k)) if power > k + 1e-7 else math.inf for k in (1, 2)
    )
    return Atoms(np.append(times, end), np.append(weights, beyond), (first, second))
