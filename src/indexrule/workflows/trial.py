"""From a trial's results to the arm that goes next, or to the shares of the next block."""

import math
import os
from dataclasses import dataclass
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.bayes.bernoulli import as_prior, bernoulli_index, discount_factor
from indexrule.bayes.blocks.shares import BLOCK_DISCOUNT, BlockProbabilities, control_position
from indexrule.io.reading import TableSource
from indexrule.io.trials.reader import read_trial
from indexrule.models.checks import Immutable, as_count, frozen
from indexrule.models.errors import ModelError
from indexrule.models.indices import Indices
from indexrule.models.notebook import ShownAsTable
from indexrule.models.records.trial import TrialResults
from indexrule.runtime import budget
from indexrule.runtime.arrays import Floats
from indexrule.runtime.threads import Progress

if TYPE_CHECKING:
    import pandas as pd

_TOL = 1e-9  # a trial has few arms, so every digit that is shown can be right


@dataclass(frozen=True, eq=False, repr=False)
class TrialRanking(Immutable, ShownAsTable):
    """The arms of a trial in the order of their Gittins indices, and the split of the next block.

    Attributes
    ----------
    results
        The outcomes that were ranked.
    indices
        Each arm's index; the largest goes next. With `lower_is_better`, these are the indices of
        the outcome with its sign changed, and `to_frame` changes the sign back.
    shares
        The probabilities with which to randomise the next `block` subjects, or None.
    alpha, beta
        Each arm's Beta posterior. None for a measured outcome.
    prior
        The Beta prior of every arm. None if each arm has its own, or the outcome is measured.
    discount, horizon, tol, lower_is_better, block, control, min_share
        The settings that were used; see `rank_trial`.
    name
        The name of the file that was read, if one was.
    default_discount
        Whether no discount was given for the block, so that the default was used.
    """

    results: TrialResults
    indices: Indices
    shares: BlockProbabilities | None
    alpha: Floats | None
    beta: Floats | None
    prior: tuple[float, float] | None
    discount: float
    horizon: int | None
    tol: float
    lower_is_better: bool
    block: int | None
    control: Any
    min_share: float
    name: str
    default_discount: bool = False

    @property
    def next(self) -> Any:
        """The arm of best index."""
        return self.indices.order[0]

    def to_frame(self) -> "pd.DataFrame":
        """Return each arm's rank, index, outcomes and any share of the block, best first."""
        import pandas as pd

        order = self.indices.ranking
        columns = {name: values[order] for name, values in ranking_columns(self).items()}
        ranks = range(1, len(order) + 1)
        return pd.DataFrame({"rank": ranks, "arm": list(self.indices.order), **columns})

    def __repr__(self) -> str:
        return f"<TrialRanking: {len(self.indices):,} arms; {self.next!r} has the best index>"


def ranking_columns(ranking: TrialRanking) -> dict[str, Any]:
    """Return what is shown of each arm, in the order of the results."""
    results, values = ranking.results, ranking.indices.values
    columns: dict[str, Any] = {"index": 0.0 - values if ranking.lower_is_better else values}
    if ranking.alpha is None or ranking.beta is None:
        columns |= {"mean": results.mean, "sd": results.sd, "n": results.n}
    else:
        columns |= {"mean": ranking.alpha / (ranking.alpha + ranking.beta)}
        columns |= {"successes": results.successes, "failures": results.failures}
        if ranking.prior is None:
            columns |= {"prior_alpha": results.prior_alpha, "prior_beta": results.prior_beta}
    if ranking.shares is not None:
        columns |= {"probability": ranking.shares.values, "error": ranking.shares.error}
    return columns


def rank_trial(
    results: "TrialResults | TableSource",
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    horizon: int | None = None,
    prior: tuple[float, float] | None = None,
    lower_is_better: bool = False,
    block: int | None = None,
    control: Any = None,
    min_share: float | None = None,
    replications: int | None = None,
    seed: int | None = None,
    tol: float | None = None,
    max_states: int | None = None,
    max_memory: float | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> TrialRanking:
    """Rank the arms of a trial by their Gittins indices, as ``indexrule trial`` does.

    Successes and failures get `bernoulli_index`, and measured outcomes get `student_index`.

    Parameters
    ----------
    results : TrialResults, path or DataFrame
    discount, discount_rate
        The factor ``a`` a subject, or ``-log(a)``. 0.99 looks about 100 subjects ahead, and is
        the default for a `block`.
    horizon
        The subjects left, the next one included. For successes and failures, without a `block`.
    prior
        The Beta prior (alpha, beta) of every arm. By default it is each arm's own prior if the
        results have one, and otherwise (1, 1).
    lower_is_better
        Whether a smaller measurement is the better outcome.
    block
        Also split this many subjects between the arms, by the forward-looking Gittins rule.
    control, min_share, replications, seed
        For a `block`; see `block_probabilities`.
    tol
        The largest error of an index. By default it is 1e-9 for successes and failures, and a
        millionth of the largest standard deviation for measurements.
    max_states, max_memory, progress
        As for `block_probabilities`.
    **options
        Passed to `read_trial`.

    Returns
    -------
    TrialRanking

    References
    ----------
    Gittins (1979), "Bandit processes and dynamic allocation indices", *JRSS B* 41, 148-177.

    Examples
    --------
    >>> ir.rank_trial("trial.csv", 0.99).next
    'high dose'
    >>> ir.rank_trial("trial.csv", 0.99, block=10, control="standard").shares.round(2)
    array([0.33, 0.64, 0.03])
    """
    by_default = block is not None and discount is None and discount_rate is None
    a = discount_factor(BLOCK_DISCOUNT if by_default else discount, discount_rate, horizon)
    of_block = {"control": control, "min_share": min_share}
    of_block = _block_options(block, horizon, **of_block, replications=replications, seed=seed)
    name = PurePath(results).name if isinstance(results, str | os.PathLike) else ""
    if not isinstance(results, TrialResults):
        results = read_trial(results, **options)
    elif options:
        raise ModelError(f"{min(options)}= is for reading a table; give it to read_trial")
    if control is not None:
        control = of_block["control"] = results.arms[control_position(control, results.arms)]
    _check_kind(results, horizon, prior, lower_is_better)
    limits: dict[str, Any] = {"max_states": max_states, "progress": progress}
    alpha = beta = shares = None
    if results.mean is None:
        tol = _TOL if tol is None else tol
        prior, alpha, beta = _posteriors(results, prior)
        with budget.effort(0 if block is None else math.inf):  # a block needs many more indices
            values = bernoulli_index(alpha, beta, a, horizon=horizon, tol=tol, **limits)
        indices = Indices(values, results.arms)
    else:
        indices, tol = _measured_indices(results, a, lower_is_better, tol, limits)
    if block is not None:
        of_block |= limits | {"max_memory": max_memory}
        shares = _shares(results, alpha, beta, lower_is_better, block, a, of_block)
    return TrialRanking(
        results=results,
        indices=indices,
        shares=shares,
        alpha=alpha,
        beta=beta,
        prior=prior,
        discount=a,
        horizon=None if horizon is None else as_count(horizon, "horizon"),
        tol=float(tol),
        lower_is_better=bool(lower_is_better),
        block=None if block is None else int(block),
        control=control,
        min_share=float(min_share or 0),
        name=name,
        default_discount=by_default,
    )


def _block_options(block: int | None, horizon: int | None, **options: Any) -> dict[str, Any]:
    """Return the options for a block that were given."""
    given = {name: value for name, value in options.items() if value is not None}
    if block is None and given:
        raise ModelError(f"{next(iter(given))}= is for splitting a block; give block= N as well")
    if block is not None and horizon is not None:
        raise ModelError(
            "block= needs a discount and no horizon; replace horizon= N with discount= A, where "
            "A is about 1 - 1/N"
        )
    return given


def _check_kind(results: TrialResults, horizon: Any, prior: Any, lower_is_better: bool) -> None:
    """Refuse the options that do not apply to this kind of outcome."""
    if results.mean is None and lower_is_better:
        raise ModelError(
            "lower_is_better=True is for measured outcomes, but these are successes and failures; "
            "name the good outcome with success= (a row per subject), or the column of bad "
            "outcomes with failures= (a row per arm)"
        )
    if results.mean is not None and (horizon is not None or prior is not None):
        raise ModelError(
            "horizon= and prior= are for successes and failures, but these outcomes are "
            "measurements; give only discount="
        )


def _posteriors(
    results: TrialResults, prior: Any
) -> tuple[tuple[float, float] | None, Floats, Floats]:
    """Return the prior that all arms share, if they do, and each arm's alpha and beta."""
    own = prior is None and results.prior_alpha is not None
    shared = None if own else as_prior((1, 1) if prior is None else prior)
    start: Any = shared or (results.prior_alpha, results.prior_beta)
    return shared, frozen(start[0] + results.successes), frozen(start[1] + results.failures)


def _measured_indices(
    results: Any, a: float, lower_is_better: bool, tol: float | None, limits: dict[str, Any]
) -> tuple[Indices, float]:
    """Return the indices and their tolerance. Of two infinite ones, the less tried arm is first."""
    from indexrule.bayes.student import DEFAULT_TOL, student_index

    means = -results.mean if lower_is_better else results.mean
    values = student_index(means, results.sd, results.n, a, tol=tol, **limits)
    indices = Indices(values, results.arms, tiebreak=np.where(np.isinf(values), -results.n, 0))
    finite = results.sd[np.isfinite(values)]
    return indices, DEFAULT_TOL * finite.max(initial=0) if tol is None else tol


def _shares(
    results: Any,
    alpha: Floats | None,
    beta: Floats | None,
    lower_is_better: bool,
    block: int,
    a: float,
    options: dict[str, Any],
) -> BlockProbabilities:
    from indexrule.bayes.blocks.measured import measured_probabilities
    from indexrule.bayes.blocks.probabilities import block_probabilities

    if len(results.arms) < 2:
        raise ModelError(f"block= needs two or more arms, but there is only {results.arms[0]!r}")
    if alpha is None:
        means = -results.mean if lower_is_better else results.mean
        return measured_probabilities(
            results.arms, means, results.sd, results.n, block, a, **options
        )
    return block_probabilities(
        dict(zip(results.arms, alpha, strict=True)), beta, block, a, **options
    )
