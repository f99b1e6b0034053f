"""The rules for a planned trial, side by side."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from indexrule.models.checks import Immutable
from indexrule.models.notebook import ShownAsTable
from indexrule.runtime.threads import Progress
from indexrule.simulation.trials.design import as_design
from indexrule.simulation.trials.outcome import FIGURES, TrialSimulation, compared_arm
from indexrule.simulation.trials.rules import RULES
from indexrule.simulation.trials.simulator import REPLICATIONS, simulate_rules

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class DesignComparison(Immutable, ShownAsTable):
    """What each rule gains and risks in one planned trial.

    Attributes
    ----------
    outcomes
        A `TrialSimulation` for each rule, by name. ``"equal"`` is always among them.
    control, compared
        The control arm, and the best of the other arms. The power is for this pair.
    subjects, block, discount, prior, min_share, significance, seed
        The settings that were used; see `simulate_trial`.
    """

    outcomes: Mapping[str, TrialSimulation]
    control: Any
    compared: Any
    subjects: int
    block: int
    discount: float
    prior: tuple[float, float]
    min_share: float
    significance: float
    seed: int

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each rule, with its figures, their standard errors and its test."""
        import pandas as pd

        return pd.DataFrame(design_columns(self))

    def __repr__(self) -> str:
        return f"<DesignComparison: {len(self.outcomes)} rules for {self.subjects:,} subjects>"


def design_columns(comparison: DesignComparison) -> dict[str, list[Any]]:
    """Return the main figures of the rules, as columns."""
    figures = (name + ending for name in FIGURES for ending in ("", "_error"))
    return {
        name: [getattr(outcome, name) for outcome in comparison.outcomes.values()]
        for name in ("rule", *figures, "successes_sd", "test", "level")
    }


def compare_designs(
    rates: Any,
    patients: int,
    *,
    block: int = 1,
    discount: float | None = None,
    discount_rate: float | None = None,
    rules: Iterable[str] = tuple(RULES),
    prior: tuple[float, float] = (1, 1),
    control: Any = None,
    min_share: float = 0.0,
    test: str | None = None,
    significance: float = 0.05,
    replications: int = REPLICATIONS,
    seed: int = 0,
    executor: Executor | None = None,
    max_states: int | None = None,
    max_memory: float | None = None,
    progress: Progress | None = None,
) -> DesignComparison:
    """Simulate a planned trial under several rules, as ``indexrule design`` does.

    Each rule's result is what `simulate_trial` gives with the same arguments, which it describes.

    Parameters
    ----------
    rates
        Each arm's true chance of success, as a list, a dict or a Series.
    patients
        The number of subjects in one trial.
    rules
        The rules to compare with equal shares. By default, all of them.

    Returns
    -------
    DesignComparison

    References
    ----------
    Villar, Wason and Bowden (2015), "Response-adaptive randomization for multi-arm clinical trials
    using the forward looking Gittins index rule", *Biometrics* 71, 969-978.

    Examples
    --------
    >>> designs = ir.compare_designs({"old": 0.3, "new": 0.6}, 60, block=6, discount=0.9)
    >>> [round(designs.outcomes[rule].successes) for rule in ("thompson", "equal")]
    [32, 27]
    """
    design = as_design(
        rates,
        patients,
        block=block,
        discount=discount,
        discount_rate=discount_rate,
        prior=prior,
        control=control,
        min_share=min_share,
        test=test,
        significance=significance,
    )
    names = list(dict.fromkeys([*([rules] if isinstance(rules, str) else rules), "equal"]))
    limits = max_states, max_memory
    return DesignComparison(
        outcomes=simulate_rules(design, names, replications, seed, executor, limits, progress),
        control=design.arms[design.control],
        compared=design.arms[compared_arm(design)],
        subjects=design.subjects,
        block=design.block,
        discount=design.discount,
        prior=design.prior,
        min_share=design.min_share,
        significance=design.significance,
        seed=int(seed),
    )
