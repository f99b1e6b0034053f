"""What a rule achieves in many simulated trials."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.models.checks import Immutable, frozen
from indexrule.models.labels import Labels
from indexrule.models.notebook import ShownAsTable
from indexrule.runtime.arrays import Floats, Ints
from indexrule.simulation.trials.design import Design
from indexrule.simulation.trials.final_tests import TESTS
from indexrule.simulation.trials.rules import RULES

if TYPE_CHECKING:
    import pandas as pd

FIGURES = ("successes", "best_share", "power", "false_positive_rate")
"""The single numbers of a `TrialSimulation` that have a standard error."""


@dataclass(frozen=True, eq=False)
class TrialSimulation(Immutable, ShownAsTable):
    """The means over simulated trials. Each ``..._error`` is a standard error of the simulation.

    Attributes
    ----------
    rule, test, level
        The rule, its final test, and the one-sided level of each comparison with the control.
    arms
        The arms' labels, in the order of `rates`, `subjects` and `bias`.
    successes, successes_sd
        The mean number of successes in a trial, and its standard deviation between trials.
    best_share
        The share of the subjects who get an arm that has the highest rate.
    power
        The chance that the test shows the best arm to be better than the control. If the control
        is the best arm, it is the chance that the control is shown to be better than the second.
    false_positive_rate
        The chance that the same test is significant for any arm, when all have the control's rate.
    subjects
        The mean number of subjects on each arm.
    bias
        The mean of each arm's share of successes, less its true rate, over the trials in which the
        arm had a subject. It is NaN for an arm that never had one.
    replications
        The number of trials, at the given rates and again at equal rates.
    """

    rule: str
    test: str
    level: float
    arms: Labels
    rates: Floats = field(repr=False)
    successes: float
    successes_error: float
    successes_sd: float
    best_share: float
    best_share_error: float
    power: float
    power_error: float
    false_positive_rate: float
    false_positive_rate_error: float
    subjects: Floats
    subjects_error: Floats = field(repr=False)
    bias: Floats
    bias_error: Floats = field(repr=False)
    replications: int

    def to_frame(self) -> "pd.DataFrame":
        """Return each figure and its standard error, a row for each."""
        import pandas as pd

        rows = [(name, getattr(self, name), getattr(self, f"{name}_error")) for name in FIGURES]
        for name in ("subjects", "bias"):
            labels = [f"{name} of arm {arm}" for arm in self.arms]
            rows += zip(labels, getattr(self, name), getattr(self, f"{name}_error"), strict=True)
        return pd.DataFrame(rows, columns=["figure", "value", "error"])


def compared_arm(design: Design) -> int:
    """Return the position of the best arm other than the control, to which the power refers."""
    others = design.control_first[1:]
    return int(others[design.rates[others].argmax()])


def summarise(design: Design, rule: str, trials: Ints, null_trials: Ints) -> TrialSimulation:
    """Return the figures of a rule. Trials are by (wins or subjects, trial, arm), control first."""
    rates, name = design.rates[design.control_first], design.test or RULES[rule].test
    test, compared = TESTS[name], int(rates[1:].argmax())
    level, better = test.level(design.significance, len(rates)), bool(rates[1:].max() >= rates[0])
    pair = trials[:, :, [0, 1 + compared]]
    found = test.against_control(*pair, better=better)[:, 0] <= level
    mistaken = (test.against_control(*null_trials, better=better) <= level).any(axis=1)
    wins, n = trials[:, :, design.control_first.argsort()]
    on_best = n[:, design.rates == rates.max()].sum(axis=1) / design.subjects
    figures: dict[str, Any] = {}
    for figure, samples in zip(FIGURES, (wins.sum(axis=1), on_best, found, mistaken), strict=True):
        figures[figure], figures[f"{figure}_error"] = map(float, _mean_and_error(samples))
    figures["subjects"], figures["subjects_error"] = map(frozen, _mean_and_error(n))
    figures["bias"], figures["bias_error"] = map(
        frozen, _mean_and_error(wins / np.maximum(n, 1) - design.rates, n > 0)
    )
    return TrialSimulation(
        rule=rule,
        test=name,
        level=level,
        arms=design.arms,
        rates=design.rates,
        successes_sd=float(wins.sum(axis=1).std(ddof=1)),
        replications=len(wins),
        **figures,
    )


def _mean_and_error(samples: Any, counted: Any = True) -> tuple[Floats, Floats]:
    """Return the mean over the trials that are `counted`, and its standard error."""
    counted = np.broadcast_to(counted, samples.shape)
    count = counted.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = (samples * counted).sum(axis=0) / count
        squares = ((samples - mean) ** 2 * counted).sum(axis=0)
        return mean, np.sqrt(squares / (count * (count - 1.0)))
