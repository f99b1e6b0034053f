"""The index of an arm whose rewards are normal, with an unknown mean and variance."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from indexrule.bayes.arguments import (
    aligned,
    as_array,
    broadcast,
    check_tol,
    pass_size,
    require,
    shaped,
    shared_passes,
)
from indexrule.bayes.student_pass import bonuses
from indexrule.models.checks import as_floats, as_number
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ConvergenceError, ModelError
from indexrule.runtime.arrays import Bools, Floats
from indexrule.runtime.threads import Progress, run_all

FEWEST = 3
"""The observations that an arm needs before its index is finite."""

DEFAULT_TOL = 1e-6
"""The error that is allowed by default, in sample standard deviations."""

_FINEST = 1e-9  # in sample standard deviations
_LOOSEST = 1e-3  # in units of sd / n, which is about what one observation does to the mean
_COMPARED = 8  # values of n; at a single one, two resolutions could agree by chance
_RESOLUTIONS = ((16, 20), (24, 26), (36, 32), (54, 40), (80, 48), (120, 56))  # terms and nodes


def student_index(
    mean: ArrayLike,
    sd: ArrayLike,
    n: ArrayLike,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    tol: float | None = None,
    max_states: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return the Gittins index of an arm with normal rewards of unknown mean and variance.

    It is ``mean + sd v(n)``. Under the prior ``1 / sigma``, the next reward is
    ``mean + sd sqrt(1 + 1 / n) T``, where ``T`` has Student's distribution with ``n - 1`` degrees
    of freedom. That has no mean up to ``n = 2``, where the index is infinite.

    Parameters
    ----------
    mean, sd, n
        The mean, the standard deviation (with divisor ``n - 1``) and the number of the
        observations. They broadcast, and Series are aligned with the first. `sd` may be NaN where
        `n` is below 2, and `mean` where it is 0.
    discount, discount_rate
        The factor ``a`` a pull, below 1, or ``-log(a)``.
    tol
        The largest error, in the unit of the rewards. By default it is a millionth of `sd`.
    max_states
        The limit on the states that one backward pass visits; a billion by default.
    progress
        Called with the distinct values of `n` done and their total.

    Returns
    -------
    float or ndarray

    References
    ----------
    Gittins, Glazebrook and Weber (2011), *Multi-armed Bandit Allocation Indices*, table 8.3. That
    table is too low at small `n`: by 0.9% at ``n = 3`` and discount 0.9.

    Examples
    --------
    >>> ir.student_index(mean=[5.5, 5.25, 0], sd=[1, 2, 1], n=[5, 3, 2], discount=0.9).round(3)
    array([5.806, 6.735,   inf])
    """
    mean, sd, n = aligned(mean=mean, sd=sd, n=n)
    whole = as_array(n, "n", 0, 1e15, ": the number of observations")
    require(whole % 1 == 0, n, "n", "a whole number of observations")
    shape, (means, sds, counts) = broadcast(
        mean=_statistic(mean, "mean", -1e300, whole, 1),
        sd=_statistic(sd, "sd", 0, whole, 2),
        n=whole,
    )
    checked = as_discount(discount, discount_rate)
    if checked.factor == 1:
        raise ModelError("discount is 1, so every arm would have an infinite index; lower it")
    finite = counts >= FEWEST
    spread = float(sds[finite].max(initial=1e-250))
    relative = DEFAULT_TOL
    if tol is not None:
        tol = as_number(tol, "tol", above=0)
        check_tol(tol, _FINEST * spread)
        relative = min(tol / spread, _LOOSEST)
    distinct, places = np.unique(counts[finite], return_inverse=True)
    indices = np.full(len(counts), math.inf)
    bonus = _bonuses(distinct, checked, relative, max_states, progress)
    indices[finite] = means[finite] + sds[finite] * bonus[places]
    return shaped(indices, shape)


def _statistic(values: Any, name: str, low: float, n: Floats, needs: int) -> Floats:
    """Return a mean or a standard deviation, which may be NaN where `n` is below `needs`."""
    array: Floats = as_floats(values, name)
    missing = np.isnan(array)
    if missing.any():
        shape, (gaps, counts) = broadcast(**{name: missing * 1.0, "n": n})
        if not (gaps * counts >= needs).any():
            return np.broadcast_to(as_array(np.where(missing, 0, array), name, low, 1e300), shape)
    return as_array(values, name, low, 1e300)


def _depth(n: float, discount: Discount, tol: float) -> int:
    """Return a depth ``D`` past which learning adds less than a quarter of `tol` to the index.

    To be told the true mean there would gain at most ``0.4 sigma / sqrt(n + D)`` a pull, and the
    mean of ``sigma`` is at most 1.78 sample standard deviations.
    """
    depth = 0
    for _ in range(3):  # the right side falls as depth rises, so every odd iterate is deep enough
        gain = 0.71 / (math.sqrt(n + depth) * discount.complement)
        depth = max(1, math.ceil(math.log(4 * gain / tol) / discount.rate))
    return depth


def _bonuses(
    counts: Floats,
    discount: Discount,
    tol: float,
    max_states: int | None,
    progress: Progress | None,
) -> Floats:
    """Return ``v`` at increasing `counts`, refining each pass until two resolutions agree."""
    found = np.zeros(len(counts))
    if discount.factor == 0:
        return found
    longest = _depth(FEWEST, discount, tol)
    pass_size(longest, max_states, "lower the discount")

    def solve(run: list[int], halt: Bools) -> int:
        first, last = counts[run[0]], counts[run[-1]]
        steps = (counts[run] - first).astype(np.int64)
        depth = _depth(last, discount, min(tol, _LOOSEST / last))
        before, count = np.array(math.inf), int(steps[-1]) + _COMPARED
        for terms, nodes in _RESOLUTIONS:
            points, weights = np.polynomial.legendre.leggauss(nodes)
            rule = np.array([points + 1, weights]) / 2
            values = bonuses(first, count, depth, discount.factor, terms, rule, halt)
            if halt[0] or np.abs(values - before).max() <= tol / 2:
                found[run] = values[steps]
                return len(run)
            before = values
        raise ConvergenceError(
            f"the index at n = {first:.0f} could not be computed to within {tol:.1g} standard "
            "deviations; give a larger tol="
        )

    run_all(solve, shared_passes(counts, longest), progress=progress, total=len(counts))
    return found
