"""The forward-looking Gittins probabilities of arms that succeed or fail."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from indexrule.bayes.arguments import broadcast
from indexrule.bayes.bernoulli import as_posterior, bernoulli_index, plan_passes
from indexrule.bayes.blocks.exact import exact_counts
from indexrule.bayes.blocks.shares import (
    BlockProbabilities,
    as_floor,
    control_position,
    equalised,
    summarise,
)
from indexrule.bayes.blocks.simulated import simulated_shares
from indexrule.models.checks import as_count, as_seed, by_label, frozen, is_pandas
from indexrule.models.discount import as_discount
from indexrule.models.errors import ModelError
from indexrule.models.labels import Labels, as_labels
from indexrule.runtime.arrays import Floats
from indexrule.runtime.threads import Progress

REPLICATIONS = 50_000
"""The blocks that are simulated by default. The noise in a share is then at most 0.0023."""

_LARGE_BLOCK, _LARGE_REPLICATIONS = 2000, 20_000


def block_probabilities(
    alpha: Any,
    beta: Any,
    block: int,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    control: Any = None,
    min_share: float = 0.0,
    replications: int | None = None,
    seed: int = 0,
    max_states: int | None = None,
    max_memory: float | None = None,
    progress: Progress | None = None,
) -> BlockProbabilities:
    """Return the probabilities with which to randomise the next block of subjects.

    This is the forward-looking Gittins rule. Imagine that the subjects are treated one by one,
    each on the arm of largest Gittins index, with ties split evenly and each outcome known at once.
    An arm's probability is its expected share of them. The rule is a heuristic.

    The result is exact where that takes about a second, and is otherwise simulated.

    Parameters
    ----------
    alpha, beta
        Each arm's Beta posterior: the prior's parameters plus its successes and its failures.
        Series and dicts are aligned by label.
    block
        The number of subjects who are assigned before any more outcomes are known.
    discount, discount_rate
        The factor ``a`` a subject, below 1, or ``-log(a)``.
    control
        The label or the position of an arm that gets ``1 / K`` of the block, with ``K`` arms. The
        rule then runs on the other arms alone, and splits the rest.
    min_share
        The least probability of any arm, at most ``1 / K``. Smaller ones are raised to it, and the
        larger ones, except the control's, are reduced in proportion.
    replications, seed
        The number of blocks to simulate, if any are, and the seed of the random numbers. By default
        there are 50,000, or 20,000 for a block above 2,000.
    max_states, max_memory
        The limits on the states of one backward pass, and on memory in bytes.
    progress
        Called with the backward passes done and their total, in a simulation.

    Returns
    -------
    BlockProbabilities
        It behaves as an array in the order of the arms. ``.error`` holds the standard errors.

    References
    ----------
    Villar, Wason and Bowden (2015), "Response-adaptive randomization for multi-arm clinical trials
    using the forward looking Gittins index rule", *Biometrics* 71, 969-978.

    Examples
    --------
    >>> shares = ir.block_probabilities([2, 1], [2, 1], block=2, discount=0.99)
    >>> list(shares), shares.exact
    ([0.25, 0.75], True)
    """
    arms, posteriors = _as_arms(alpha, beta)
    block = as_count(block, "block", at_least=1)
    a = block_discount(discount, discount_rate)
    floor, root = as_floor(min_share, len(arms)), as_seed(seed)
    if replications is None:
        replications = REPLICATIONS if block <= _LARGE_BLOCK else _LARGE_REPLICATIONS
    replications = as_count(replications, "replications", at_least=2)
    if control is not None:
        control = control_position(control, arms)
        posteriors = np.delete(posteriors, control, axis=0)
    # One outcome moves an index by about 1 / n, and the tolerance must be far below that.
    tol = min(max(1e-3 / posteriors.sum(axis=1).max(initial=1), 1e-12, 2e-15 / (1 - a)), 1e-9)
    plan = plan_passes(a, math.inf, tol, max_states)
    distinct, kinds, sizes = np.unique(posteriors, axis=0, return_inverse=True, return_counts=True)
    kinds = kinds.reshape(-1)
    if len(distinct) == 1:
        return summarise(np.full((1, len(kinds)), 1 / len(kinds)), arms, control, floor)
    first = bernoulli_index(distinct[:, 0], distinct[:, 1], a, tol=tol, max_states=max_states)
    if (counts := exact_counts(distinct, first, kinds, block, plan, max_states)) is not None:
        return summarise((counts / sizes / block)[None, kinds], arms, control, floor)
    limits: dict[str, Any] = {"max_states": max_states, "max_memory": max_memory}
    runs = simulated_shares(
        distinct, first, kinds, block, plan, replications, root, progress=progress, **limits
    )
    found, *rougher = (summarise(equalised(x, kinds), arms, control, floor) for x in runs)
    for rough in rougher:  # half as many charges have about three times the error
        found = replace(found, error=frozen(np.hypot(found.error, (found - rough) / 2)))
    return found


def block_discount(discount: float | None, discount_rate: float | None) -> float:
    """Return the discount of the forward-looking rule, which must be below 1."""
    if (a := as_discount(discount, discount_rate).factor) == 1:
        raise ModelError("discount is 1, so every arm would have the same index; give one below 1")
    return a


def _as_arms(alpha: Any, beta: Any) -> tuple[Labels, Floats]:
    """Return the arms' labels, and a row (alpha, beta) for each."""
    labelled = [x for x in (alpha, beta) if isinstance(x, Mapping) or is_pandas(x, "Series")]
    names = as_labels(labelled[0].keys(), None, "arms") if labelled else None
    if names is not None:
        alpha, beta = by_label(alpha, "alpha", names), by_label(beta, "beta", names)
    shape, columns = broadcast(alpha=as_posterior(alpha, "alpha"), beta=as_posterior(beta, "beta"))
    if len(shape) != 1 or shape[0] < 2:
        raise ModelError(
            f"alpha and beta have shape {shape}; to split a block, give a list with one number "
            "for each of two or more arms"
        )
    return as_labels(names, shape[0], "arms"), np.column_stack(columns)
