"""What is said about the arms of a running trial."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from indexrule.models.errors import some
from indexrule.models.notes import Caveat
from indexrule.models.text.spelt_labels import spell
from indexrule.models.text.units import counted, percent
from indexrule.report.answer import Answer, OutputTable, Section
from indexrule.report.answers.ranking import ranking_section
from indexrule.report.plots.posteriors import (
    beta_intervals,
    posterior_section,
    shares_plot,
    student_intervals,
)
from indexrule.workflows.trial import TrialRanking, ranking_columns

_NAMED_SHARES = 4
_FEWEST = 3  # measurements of an arm, before its index is finite


def answer(ranking: TrialRanking) -> Answer:
    """Return which arm goes next, or how to split the next block."""
    results, order = ranking.results, ranking.indices.ranking
    columns = {name: _cells(values) for name, values in ranking_columns(ranking).items()}
    if ranking.alpha is not None and ranking.beta is not None:
        intervals, unit = beta_intervals(ranking.alpha, ranking.beta), "chance of success"
    else:
        intervals, unit = student_intervals(results), "mean outcome"
    arms = [spell(arm) for arm in ranking.indices.order]
    ranked = {name: values[order] for name, values in columns.items()}
    listed = {"state": arms, **ranked, "mean_interval": _cells(intervals)[order]}
    table = OutputTable.from_columns(
        "Ranking", {"rank": range(1, len(arms) + 1), "arm": arms} | ranked
    )
    sections = [
        _ranking_section(ranking, arms, ranked),
        posterior_section(arms, ranked["index"], ranked["mean"], listed["mean_interval"], unit),
    ]
    data = {
        "indices": OutputTable.from_columns("", listed),
        "next": {name: cells[0] for name, cells in listed.items() if name != "mean_interval"},
        "optimal": ranking.horizon in (None, 1)
        and ranking.block in (None, 1)
        and _is_plain(ranking),
        **{name: getattr(ranking, name) for name in ("prior", "discount", "horizon", "tol")},
    }
    if results.mean is not None:
        data["lower_is_better"] = ranking.lower_is_better
    if ranking.shares is not None:
        sections.insert(0, _shares_section(ranking))
        data |= {
            "probabilities": dict(zip(map(spell, results.arms), ranking.shares, strict=True)),
            "exact": ranking.shares.exact,
            "replications": ranking.shares.replications,
            **{name: getattr(ranking, name) for name in ("block", "control", "min_share")},
        }
    of = f" of {ranking.name}" * bool(ranking.name)
    return Answer(
        title=f"How should the next block{of} be split?"
        if ranking.block
        else f"Which arm{of} goes next?",
        advice=_block_advice(ranking) if ranking.block else _advice(ranking),
        sections=sections,
        notes=[*results.notes, *_caveats(ranking), *_assumptions(ranking)],
        data=data,
        csv=table,
        columns=results.columns,
    )


def _cells(values: Any) -> Any:
    """Return an array of Python's own numbers, with None where a statistic is not defined."""
    return np.where(np.isnan(values), None, values.astype(object))


def _is_plain(ranking: TrialRanking) -> bool:
    return ranking.control is None and not ranking.min_share


def _ranking_section(ranking: TrialRanking, arms: list[str], ranked: dict[str, Any]) -> Section:
    unit = "successes per subject" if ranking.results.mean is None else "outcome per subject"
    shown = {name: x for name, x in ranked.items() if name not in ("probability", "error")}
    title = "Ranking, lowest index first" if ranking.lower_is_better else "Ranking"
    table = OutputTable.from_columns(title, {"rank": range(1, len(arms) + 1), "arm": arms} | shown)
    caption = "The first arm has the best index. Each new outcome changes it, so rank them again."
    bars = ranking_section(ranking.indices, what="arm", unit=unit)
    return replace(
        bars, table=table, caption=caption, plot=None if ranking.lower_is_better else bars.plot
    )


def _by_share(ranking: TrialRanking) -> list[tuple[Any, float, float]]:
    """Return each arm with its probability and that one's error, the largest first."""
    shares, order = ranking.shares, ranking.indices.ranking
    assert shares is not None
    order = order[np.argsort(-shares.values[order], kind="stable")]
    return [(shares.arms[k], float(shares.values[k]), float(shares.error[k])) for k in order]


def _shares_section(ranking: TrialRanking) -> Section:
    labels, shares, errors = zip(*_by_share(ranking), strict=True)
    arms = [spell(label) for label in labels]
    columns: dict[str, Any] = {"arm": arms, "probability": np.round(shares, 4)}
    if any(errors):
        columns["standard error"] = np.round(errors, 4)
    columns["expected subjects"] = np.round(np.multiply(shares, ranking.block or 0), 1)
    caption = "Randomise each subject of the block independently, with these probabilities."
    table = OutputTable.from_columns("Next block", columns, digits=4)
    return Section(table, shares_plot(arms, shares, errors), caption)


def _advice(ranking: TrialRanking) -> str:
    indices, best = ranking.indices, ranking.indices.ranking[0]
    top, n = indices.values[best], ranking.results.n
    if top == math.inf:
        return (
            f"Try {ranking.next!r} next. It has {counted(int(n[best]), 'outcome')}, and an arm "
            f"needs {_FEWEST} before its index is finite."
        )
    tied = [arm for arm in indices.order if top - indices[arm] <= ranking.tol]
    if len(tied) > 1:
        return f"Try any of {some(tied)} next: their indices agree to within {ranking.tol:.2g}."
    means = ranking_columns(ranking)["mean"] * (-1 if ranking.lower_is_better else 1)
    if means.max() > means[best]:
        return (
            f"Try {ranking.next!r} next. {indices.states[means.argmax()]!r} has the "
            f"{'lower' if ranking.lower_is_better else 'higher'} mean, but there is more to learn "
            f"about {ranking.next!r}."
        )
    return f"Try {ranking.next!r} next."


def _share(share: float) -> str:
    return percent(share) if share >= 0.0005 else "almost none" if share else "none"


def _block_advice(ranking: TrialRanking) -> str:
    rows = _by_share(ranking)
    block = counted(ranking.block or 0, "subject")
    if rows[0][1] == 1:
        return f"Give {rows[0][0]!r} the whole of the next block of {block}."
    named = [f"{_share(share)} to {arm!r}" for arm, share, _ in rows[:_NAMED_SHARES]]
    if rest := rows[_NAMED_SHARES:]:
        named.append(f"{_share(sum(row[1] for row in rest))} to {counted(len(rest), 'other arm')}")
    advice = f"Randomise the next block of {block}: {', '.join(named[:-1])} and {named[-1]}."
    if ranking.control is not None:
        advice += f" The control, {ranking.control!r}, keeps 1 in {len(rows)}."
    if ranking.min_share:
        advice += f" No arm gets less than {100 * ranking.min_share:.3g}%."
    return advice


def _caveats(ranking: TrialRanking) -> list[str]:
    results, notes = ranking.results, []
    if ranking.default_discount:
        notes.append(
            f"The discount is {ranking.discount:g} by default, which looks about 100 subjects "
            "ahead. If about N subjects are still to come, give discount= A, where A is 1 - 1/N."
        )
    if results.prior_alpha is not None and ranking.prior is not None:
        notes.append("The arms' own priors were not used, because prior= was given.")
    if results.sd is not None:
        if flat := [results.arms[k] for k in np.flatnonzero((results.sd == 0) & (results.n > 2))]:
            notes.append(
                f"The outcomes of {some(flat)} do not vary, so the index takes their mean as "
                "certain. Collect more outcomes before you give up such an arm."
            )
        if not ranking.lower_is_better:
            notes.append("Higher outcomes count as better. If not, give lower_is_better=True.")
    if ranking.shares is not None:
        if results.sd is not None and (results.n < _FEWEST).any():
            notes.append(
                f"An arm with fewer than {_FEWEST} outcomes has no finite index yet, so it was "
                "given at least an equal share, if the block has room."
            )
        if (
            ranking.shares.values.min() < 0.01
            and (ranking.block or 0) > 1
            and not ranking.min_share
        ):
            notes.append(
                "An arm with almost no share gets almost no data, which lowers the power of a "
                "final test. To prevent that, give min_share= a floor, such as 0.05."
            )
    return [Caveat(note) for note in notes]


def _assumptions(ranking: TrialRanking) -> list[str]:
    if ranking.results.mean is not None:
        model = "Each arm's outcomes are taken as normal, with its own unknown mean and variance."
    elif ranking.prior is None:
        model = "Each arm's own prior was added to its counts; the mean is the posterior's."
    else:
        prior = "Beta({:g}, {:g})".format(*ranking.prior)
        model = f"The prior, {prior}, was added to each arm's counts; the mean is the posterior's."
    aim = "successes" if ranking.results.mean is None else "good outcomes"
    notes = [model]
    if ranking.horizon not in (None, 1):
        notes.append(Caveat("With a horizon this rule is a heuristic: it is not proven optimal."))
    elif ranking.block in (None, 1) and _is_plain(ranking):
        notes.append(
            f"This rule is optimal for the expected {aim} at discount {ranking.discount:.15g}, if "
            "arms are independent and each outcome is known before the next choice."
        )
    else:
        notes.append("The forward-looking Gittins rule is a heuristic: it is not proven optimal.")
    if ranking.shares is not None and not ranking.shares.exact:
        notes.append(
            f"The probabilities come from {ranking.shares.replications:,} simulated blocks; their "
            f"standard error is at most {ranking.shares.error.max():.2g}."
        )
    return [*notes, f"It aims at {aim} among those treated, not at the power to tell arms apart."]
