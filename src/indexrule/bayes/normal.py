"""The index of an arm whose rewards are normal, with a known variance (§2.2)."""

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
    shaped,
    shared_passes,
)
from indexrule.bayes.normal_pass import bonuses
from indexrule.models.checks import as_number
from indexrule.models.discount import as_discount
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Bools, Floats
from indexrule.runtime.threads import Progress, run_all

_LOOSEST = 1e-3
_NODE_COST = 50  # as a multiple of a Bernoulli state's
_WEIGHT = 60  # interpreted, a node's sums are loops of Python


def normal_index(
    mean: ArrayLike,
    n: ArrayLike,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    sigma: ArrayLike = 1.0,
    tol: float = 1e-5,
    max_states: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return the Gittins index of an arm with normal rewards of unknown mean and known variance.

    It is ``mean + sigma v(n)``, where ``v(n)`` is the index at mean 0 and variance 1 (§2.2). One
    backward pass serves all the `n` that differ by whole numbers.

    Parameters
    ----------
    mean
        The posterior mean: under a flat prior, the mean of the observations.
    n
        The number of observations, so that the posterior variance is ``sigma**2 / n``. It need
        not be whole: a normal prior of variance ``w`` counts as ``sigma**2 / w`` observations.
    discount, discount_rate
        The factor ``a`` a pull, below 1, or ``-log(a)``.
    sigma
        The standard deviation of one reward. It broadcasts with `mean` and `n`, and Series are
        aligned with the first.
    tol
        A bound on the whole error, in the unit of the rewards.
    max_states
        The limit on the states that one backward pass visits; a billion by default.
    progress
        Called with the distinct values of `n` done and their total.

    Returns
    -------
    float or ndarray

    References
    ----------
    Gittins, Glazebrook and Weber (2011), *Multi-armed Bandit Allocation Indices*, table 8.1.

    Examples
    --------
    >>> round(ir.normal_index(0, 1, 0.9), 4)
    0.7466
    """
    mean, n, sigma = aligned(mean=mean, n=n, sigma=sigma)
    shape, (means, counts, sigmas) = broadcast(
        mean=as_array(mean, "mean", -1e300, 1e300),
        n=as_array(n, "n", 1e-100, 1e100, ": observe an arm once, or give it a prior"),
        sigma=as_array(sigma, "sigma", 1e-200, 1e200),
    )
    checked = as_discount(discount, discount_rate)
    if checked.factor == 1:
        raise ModelError("discount is 1, so every arm would have an infinite index; lower it")
    spread = float((sigmas / np.sqrt(counts)).max(initial=1e-250))
    rounding = 1e-14 * max(1 / checked.complement, 100)
    tol = as_number(tol, "tol", above=0)
    # In posterior standard deviations, and never above tol, so that a small unit costs no digits.
    relative = min(max(tol / max(spread, 1), rounding / 2), _LOOSEST)
    # To be told the true mean after D steps would add at most 0.4 deviations a pull, and so
    # 0.4 a^D / (1 - a^D) to the index. That gets half of the tolerance.
    depth = max(1, math.ceil(math.log1p(0.8 / relative) / checked.rate))
    size = pass_size(depth, max_states, "lower the discount")
    check_tol(tol, rounding * spread)
    distinct, places = np.unique(counts, return_inverse=True)
    bonus = _bonuses(distinct, checked.factor, relative, depth, size, progress)
    return shaped(means + sigmas * bonus[places], shape)


def _bonuses(
    counts: Floats, a: float, tol: float, depth: int, size: float, progress: Progress | None
) -> Floats:
    """Return ``v`` at increasing `counts`, by passes of `depth` that each visit `size` states."""
    found = np.empty(len(counts))

    def solve(run: list[int], halt: Bools) -> int:
        steps = np.rint(counts[run] - counts[run[0]]).astype(np.int64)
        length = int(steps[-1]) + 1
        found[run] = bonuses(counts[run[0]], length, depth, a, tol, halt)[steps]
        return len(run)

    runs = shared_passes(counts, depth)
    passes = sum(1 + (counts[run[-1]] - counts[run[0]]) / depth for run in runs)
    run_all(solve, runs, passes * size * _NODE_COST, progress, len(counts), weight=_WEIGHT)
    return found
