"""What is said about the rules for a planned trial."""

import math
from typing import Any

import numpy as np

from indexrule.models.notes import Caveat
from indexrule.models.text.spelt_labels import spell
from indexrule.models.text.units import counted, percent, rounded
from indexrule.report.answer import Answer, OutputTable, Section
from indexrule.report.plots.designs import designs_plot
from indexrule.simulation.trials.final_tests import TESTS
from indexrule.simulation.trials.outcome import TrialSimulation
from indexrule.simulation.trials.rules import DRAWS, RULES
from indexrule.workflows.design import DesignComparison, design_columns

_WANTED_POWER = 0.8
_HOPELESS_POWER = 0.2
_CLEAR = 3  # standard errors; several rules are compared, so 2 would too often be chance
_LARGE_BIAS = 0.1  # as a share of the gap between the highest and the lowest rate
_SETTINGS = ("subjects", "block", "discount", "prior", "min_share", "significance", "seed")
_BY_ARM = ("subjects", "subjects_error", "bias", "bias_error")


def answer(comparison: DesignComparison) -> Answer:
    """Return what each rule gains in successes, and what it costs in power."""
    equal, columns = comparison.outcomes["equal"], design_columns(comparison)
    trials, chosen = list(comparison.outcomes.values()), _recommended(comparison)
    columns["gain"] = [trial.successes - equal.successes for trial in trials]
    by_arm = {name: [_cells(getattr(trial, name)) for trial in trials] for name in _BY_ARM}
    return Answer(
        title="Which rule should the trial use?",
        advice=_advice(comparison, chosen),
        sections=[_rules_section(trials, columns), _arms_section(trials, by_arm)],
        notes=[*_caveats(comparison, chosen), *_assumptions(comparison)],
        data={
            "rules": OutputTable.from_columns("", columns | by_arm),
            "recommended": chosen and chosen.rule,
            "arms": [spell(arm) for arm in equal.arms],
            "rates": equal.rates,
            "control": spell(comparison.control),
            "replications": equal.replications,
            **{name: getattr(comparison, name) for name in _SETTINGS},
        },
        csv=OutputTable.from_columns("", columns),
    )


def _cells(values: Any) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def _gains(trial: TrialSimulation, over: TrialSimulation) -> bool:
    """Say whether a rule has more successes than another, beyond the simulation's error."""
    error = math.hypot(trial.successes_error, over.successes_error)
    return trial.successes - over.successes > _CLEAR * error


def _loses_power(trial: TrialSimulation, against: TrialSimulation) -> bool:
    return against.power - trial.power > _CLEAR * math.hypot(trial.power_error, against.power_error)


def _too_many_false_positives(trial: TrialSimulation, significance: float) -> bool:
    return trial.false_positive_rate - 2 * trial.false_positive_rate_error > significance


def _recommended(comparison: DesignComparison) -> TrialSimulation | None:
    """Return the rule of most successes among those that can still support a conclusion.

    Such a rule keeps its false positives within the level. It has 80% power, or no less power than
    equal shares. In a trial too small for any conclusion, that says nothing for a rule.
    """
    equal = comparison.outcomes["equal"]
    if np.ptp(equal.rates) == 0:
        return None
    sound = [
        trial
        for trial in comparison.outcomes.values()
        if _gains(trial, equal)
        and not _too_many_false_positives(trial, comparison.significance)
        and trial.power >= _HOPELESS_POWER
        and (trial.power >= _WANTED_POWER or not _loses_power(trial, equal))
    ]
    return max(sound, key=lambda trial: trial.successes, default=equal)


def _advice(comparison: DesignComparison, chosen: TrialSimulation | None) -> str:
    equal, trials = comparison.outcomes["equal"], comparison.outcomes.values()
    if chosen is None:
        worst = max(trials, key=lambda trial: trial.false_positive_rate)
        return (
            "All arms have the same rate, so no rule can gain successes, and any significant "
            f"result is a false positive. The highest chance of one is "
            f"{percent(worst.false_positive_rate)}, with {RULES[worst.rule].title}."
        )

    def gain(trial: TrialSimulation) -> str:
        return f"about {rounded(trial.successes - equal.successes, 2)} successes"

    most = max(trials, key=lambda trial: trial.successes)
    if (power := max(trial.power for trial in trials)) < _HOPELESS_POWER:
        advice = (
            f"With {counted(comparison.subjects, 'subject')}, the trial is too small to test the "
            f"arms: the highest power of any rule is {percent(power)}."
        )
        if not _gains(most, equal):
            return f"{advice} No rule gains clearly more successes than equal shares."
        return (
            f"{advice} If only the successes matter, {RULES[most.rule].title} gains {gain(most)} "
            f"over the {rounded(equal.successes)} of equal shares."
        )
    if chosen is equal:
        advice = (
            f"To test the arms, use equal shares: they give {rounded(equal.successes)} successes "
            f"in {counted(comparison.subjects, 'subject')}, and {percent(equal.power)} power."
        )
    else:
        advice = (
            f"To test the arms, use {RULES[chosen.rule].title}: it gains {gain(chosen)} over the "
            f"{rounded(equal.successes)} of equal shares, and its power is {percent(chosen.power)} "
            f"against their {percent(equal.power)}."
        )
    if not _gains(most, chosen):
        return f"{advice} No other rule gains clearly more successes."
    title = RULES[most.rule].title
    if _too_many_false_positives(most, comparison.significance):
        cost = f"its false-positive rate is {percent(most.false_positive_rate)}"
        return f"{advice} With {title} you gain {gain(most)}, but {cost}."
    return (
        f"{advice} More successes cost power: {title} gains {gain(most)}, but its power is only "
        f"{percent(most.power)}."
    )


def _rules_section(trials: list[TrialSimulation], columns: dict[str, list[Any]]) -> Section:
    def with_errors(name: str, scale: float = 1, unit: str = "") -> list[str]:
        pairs = zip(columns[name], columns[f"{name}_error"], strict=True)
        return [f"{scale * x:,.1f}{unit} ± {scale * error:.1f}" for x, error in pairs]

    shown = {
        "rule": columns["rule"],
        "successes": with_errors("successes"),
        "on best arm": with_errors("best_share", 100, "%"),
        "power": with_errors("power", 100, "%"),
        "false positives": with_errors("false_positive_rate", 100, "%"),
        "test": columns["test"],
    }
    most = max(trials, key=lambda trial: trial.successes)
    costly = any(_gains(most, trial) and _loses_power(most, trial) for trial in trials)
    title = "The most successes come at a cost in power" if costly else "Successes against power"
    caption = "A rule is better if it is higher up, and if it is further to the right."
    table = OutputTable.from_columns("Rules (± one standard error of the simulation)", shown)
    return Section(table, designs_plot(trials, title, _WANTED_POWER), caption)


def _arms_section(trials: list[TrialSimulation], by_arm: dict[str, list[Any]]) -> Section:
    def flat(name: str, decimals: int) -> list[float | None]:
        return [None if x is None else round(x, decimals) for row in by_arm[name] for x in row]

    columns = {
        "rule": [trial.rule for trial in trials for _ in trial.arms],
        "arm": [spell(arm) for trial in trials for arm in trial.arms],
        "true rate": [rate for trial in trials for rate in trial.rates.tolist()],
        "mean subjects": flat("subjects", 1),
        "bias": flat("bias", 5),
        "standard error of bias": flat("bias_error", 5),
    }
    caption = "The bias is the mean of an arm's observed rate of success, less its true rate."
    return Section(OutputTable.from_columns("Arms", columns, digits=3), None, caption, detail=True)


def _caveats(comparison: DesignComparison, chosen: TrialSimulation | None) -> list[str]:
    trials, notes = comparison.outcomes.values(), []
    if chosen is not None and chosen.power + 2 * chosen.power_error < _WANTED_POWER:
        notes.append(
            f"A power of {percent(chosen.power)} is below the usual {_WANTED_POWER:.0%}: the trial "
            "may well miss the difference. Consider more subjects."
        )
    if high := [x for x in trials if _too_many_false_positives(x, comparison.significance)]:
        rates = ", ".join(f"{percent(x.false_positive_rate)} for '{x.rule}'" for x in high)
        notes.append(
            f"False positives are above the level of {100 * comparison.significance:g}%: {rates}. "
            "Such a rule needs a smaller significance=, which also lowers its power."
        )
    worst = max(trials, key=lambda trial: np.nanmax(np.abs(trial.bias)))
    arm = int(np.nanargmax(np.abs(worst.bias)))
    least = max(_LARGE_BIAS * np.ptp(worst.rates), _CLEAR * worst.bias_error[arm])
    if abs(worst.bias[arm]) > least:
        notes.append(
            f"Adaptive rules bias the observed rates. With '{worst.rule}', arm {worst.arms[arm]!r} "
            f"shows {rounded(worst.rates[arm] + worst.bias[arm], 2)} on average, and its true rate "
            f"is {worst.rates[arm]:g}."
        )
    return [Caveat(note) for note in notes]


def _assumptions(comparison: DesignComparison) -> list[str]:
    equal, pair = comparison.outcomes["equal"], (comparison.compared, comparison.control)
    better, worse = sorted(pair, key=lambda arm: -equal.rates[equal.arms.position(arm)])
    notes = [
        f"Power is the chance of showing that arm {better!r} is better than arm {worse!r}. A false "
        f"positive is a significant result for any arm, when all have the rate of the control, "
        f"arm {comparison.control!r}."
    ]
    for name, level in {trial.test: trial.level for trial in comparison.outcomes.values()}.items():
        notes.append(
            f"Test '{name}' is {TESTS[name].title} against the control, one-sided, at {level:.3g} "
            "for each arm, after adding one success and one failure to every arm."
        )
    if len({trial.test for trial in comparison.outcomes.values()}) > 1:
        notes.append("The rules have different tests. To give them all the same one, give test=.")
    if len(equal.arms) == 2 and "controlled" in comparison.outcomes:
        notes.append("With two arms, the controlled rule is the same as equal shares.")
    if comparison.block > DRAWS or comparison.min_share:
        notes.append(f"Each block's probabilities were estimated from {DRAWS} draws.")
    if last := comparison.subjects % comparison.block:
        notes.append(f"The last block has only {counted(last, 'subject')}.")
    return [
        *notes,
        f"Each rule was simulated {equal.replications:,} times at these rates, and as often at "
        "equal rates.",
        "The discount is {:.15g}, and the prior is Beta({:g}, {:g}).".format(
            comparison.discount, *comparison.prior
        ),
        "The rates do not change with time, and each block's outcomes are known before the next. "
        "If the rates drift, adaptive rules can give more false positives than these.",
    ]
