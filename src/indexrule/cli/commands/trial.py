"""``indexrule trial``: the arm to try next, from successes and failures."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from indexrule.cli.bayes_options import UNIFORM, Horizon, Prior, Tol
from indexrule.cli.options import (
    Csv,
    Decimal,
    Discount,
    DiscountRate,
    Encoding,
    Json,
    MaxFileSize,
    MaxStates,
    Report,
    Save,
    Sheet,
    column_option,
)
from indexrule.cli.output import emit
from indexrule.cli.progress import notice, progress_bar
from indexrule.models.errors import ModelError, some
from indexrule.report.answer import Answer

if TYPE_CHECKING:
    from indexrule.io.trials import TrialResults
    from indexrule.models.indices import Indices
    from indexrule.runtime.arrays import Floats

_TOL = 1e-9  # a trial has few arms, so every digit shown can be right


def trial(
    results: Annotated[
        Path, typer.Argument(metavar="RESULTS", help="A row per arm, or a row per subject.")
    ],
    discount: Discount = None,
    discount_rate: DiscountRate = None,
    horizon: Horizon = None,
    prior: Prior = None,
    arm: Annotated[str | None, column_option("--arm", "The column that names the arm.")] = None,
    successes: Annotated[
        str | None, column_option("--successes", "Per arm: its successes.")
    ] = None,
    failures: Annotated[str | None, column_option("--failures", "Per arm: its failures.")] = None,
    trials: Annotated[str | None, column_option("--trials", "Per arm: both together.")] = None,
    outcome: Annotated[str | None, column_option("--outcome", "Per subject: the outcome.")] = None,
    success: Annotated[
        list[str] | None,
        typer.Option("--success", metavar="VALUE", help="The good outcome; repeat for several."),
    ] = None,
    subject: Annotated[str | None, column_option("--subject", "Per subject: who it is.")] = None,
    where: Annotated[
        list[str] | None,
        typer.Option("--where", metavar="COL=VALUE", help="Keep only such rows; may be repeated."),
    ] = None,
    repeats: Annotated[
        bool, typer.Option("--repeats", help="Add up rows that repeat a subject or an arm.")
    ] = False,
    tol: Tol = _TOL,
    json: Json = False,
    csv: Csv = False,
    report: Report = None,
    save: Save = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    max_file_size: MaxFileSize = None,
    max_states: MaxStates = None,
) -> None:
    """Say which arm of a trial or an A/B test to try next.

    RESULTS has a row per arm (arm, and two of successes, failures and trials) or a row per subject
    (arm, outcome). Counts are plain: the prior is added to them. Give --discount or --horizon.
    """
    from indexrule.bayes.bernoulli import as_prior, bernoulli_index, discount_factor
    from indexrule.io.trials import read_trial
    from indexrule.models.indices import Indices

    factor, prior = discount_factor(discount, discount_rate, horizon), as_prior(prior or UNIFORM)
    counted = read_trial(
        results,
        arm=arm,
        successes=successes,
        failures=failures,
        trials=trials,
        outcome=outcome,
        success=success or (),
        subject=subject,
        where=[_condition(text) for text in where or ()],
        repeats=repeats,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
        max_file_size=max_file_size,
    )
    alpha = prior[0] + counted.successes.astype(float)
    beta = prior[1] + counted.failures.astype(float)
    with progress_bar("Computing the indices") as progress:
        values = bernoulli_index(
            alpha, beta, factor, horizon=horizon, tol=tol, max_states=max_states, progress=progress
        )
    settings = {"prior": prior, "discount": factor, "horizon": horizon, "tol": tol}
    indices = Indices(values, counted.arms)
    answer = _answer(results.name, counted, indices, alpha, beta, settings)
    if save is not None:
        from indexrule.io.documents.policy_files import save_policy

        save_policy(indices, save)
        notice(f"Saved the ranking to {str(save)!r}; it holds until the next outcome is known.")
    emit(answer, json=json, csv=csv, report=report)


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals or not column.strip() or column.endswith(("!", "<", ">")):
        raise ModelError(f"where= is {text!r}; write it as COLUMN=VALUE")
    return column, value


def _answer(
    name: str,
    counted: "TrialResults",
    indices: "Indices",
    alpha: "Floats",
    beta: "Floats",
    settings: dict[str, Any],
) -> Answer:
    from indexrule.report.answers.ranking import ranking_json, ranking_section
    from indexrule.report.plots.posteriors import posterior_intervals, posterior_section

    means, intervals = alpha / (alpha + beta), posterior_intervals(alpha, beta)
    extra = {"mean": means, "successes": counted.successes, "failures": counted.failures}
    optimal = settings["horizon"] in (None, 1)
    prior = "Beta({:g}, {:g})".format(*settings["prior"])
    notes = [
        *counted.notes,
        f"The prior, {prior}, was added to each arm's counts; the mean is the posterior's.",
        f"This rule is optimal for the expected successes at discount {settings['discount']:.15g}, "
        "if arms are independent and each outcome is known before the next choice."
        if optimal
        else "With a horizon this rule is a heuristic: it is not proven optimal.",
        "It aims at successes among those treated, not at the power to tell arms apart.",
    ]
    ranking = ranking_section(indices, what="arm", unit="successes per subject", extra=extra)
    caption = "The first arm goes next. Each new outcome changes its index, so rank them again."
    first = indices.ranking[0]
    chosen = {"state": indices.order[0], "index": indices.values[first]}
    chosen |= {key: column[first] for key, column in extra.items()}
    return Answer(
        title=f"Which arm of {name} goes next?",
        advice=_advice(indices, means, settings["tol"]),
        sections=[replace(ranking, caption=caption), posterior_section(indices, means, intervals)],
        notes=notes,
        data={
            "indices": ranking_json(indices, extra=extra | {"mean_interval": intervals}),
            "next": chosen,
            "optimal": optimal,
            **settings,
        },
    )


def _advice(indices: "Indices", means: "Floats", tol: float) -> str:
    best, leader = indices.ranking[0], int(means.argmax())
    tied = [arm for arm in indices.order if indices.values[best] - indices[arm] <= tol]
    if len(tied) > 1:
        return f"Try any of {some(tied)} next: their indices agree to within {tol:g}."
    if means[leader] > means[best]:
        return (
            f"Try {tied[0]!r} next. {indices.states[leader]!r} has the higher mean, but there is "
            f"more to learn about {tied[0]!r}."
        )
    return f"Try {tied[0]!r} next."
