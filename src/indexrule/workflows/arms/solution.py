"""A model of arms as a problem to solve, and what is found for it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from indexrule.models.arms.controlled import ControlledArm
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.checks import Immutable
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ModelError, some
from indexrule.models.indices import Indices
from indexrule.models.model import Model
from indexrule.models.notebook import ShownAsTable
from indexrule.models.policies.by_state import StatePolicy
from indexrule.models.text.spelt_labels import spell

if TYPE_CHECKING:
    import pandas as pd

    from indexrule.simulation.restless.simulator import RestlessSimulation


@dataclass(frozen=True)
class ArmProblem:
    """A model that has a discount, and the options that it is solved with."""

    model: Model
    operated_pays: bool = False
    max_memory: float | None = None
    max_states: int | None = None
    max_steps: float | None = None

    @cached_property
    def arms(self) -> Mapping[Any, Any]:
        """The arms by name; a lone arm's is None."""
        return self.model.arms or {None: self.model.arm}

    @cached_property
    def machines(self) -> tuple[list[Any], list[Any]]:
        """Each machine's arm, and its state in that arm."""
        pairs = self.model.start if self.model.arms else [(None, x) for x in self.model.start]
        return [self.arms[name] for name, _ in pairs], [state for _, state in pairs]

    @cached_property
    def discount(self) -> Discount:
        """The discount in all its forms."""
        return as_discount(self.model.discount, self.model.discount_rate)

    @property
    def options(self) -> dict[str, Any]:
        """The keyword arguments that every solver takes."""
        return {
            "discount": self.model.discount,
            "discount_rate": self.model.discount_rate,
            "max_memory": self.max_memory,
        }

    @property
    def tax(self) -> bool:
        """Whether the arms have costs."""
        return any(getattr(arm, "costs", None) is not None for arm in self.arms.values())

    @property
    def controlled(self) -> bool:
        """Whether any arm has actions."""
        return any(isinstance(arm, ControlledArm) for arm in self.arms.values())

    @property
    def restless(self) -> bool:
        """Whether any arm moves while it is idle."""
        return any(isinstance(arm, RestlessArm) for arm in self.arms.values())


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ArmSolution(Immutable, ShownAsTable):
    """What `solve` finds for a model of arms.

    Attributes
    ----------
    model, operated_pays
        What was solved: the model, with the discount and the start that were used.
    indices
        The index of every state.
    rule
        What kind of ranking that is: ``"index"``, ``"truncated"`` (an arm explored to a depth),
        ``"whittle"``, ``"lp"`` (restless arms with a budget and no Whittle index), ``"domination"``
        or ``"no_domination"`` (arms with actions).
    optimal
        Whether the advice is proven optimal: the next step if there is one, or else the ranking.
    actions
        For arms with actions, the action that attains each state's index.
    ranges
        Without domination, for each state its actions and the highest charge at which each is best.
    machine, action
        If the model has a start, the machine to work on, counted from 0, and the action to take.
    lower, upper, method
        Bounds on the optimal value from that start, and for arms with actions how they were found.
    budget, allow_fewer, active
        For restless arms with a budget: how many are active in a period, whether fewer may be, and
        the machines to activate now, counted from 0 and best first.
    simulation, bound
        With a budget, the long-run reward per period of this ranking, as from `simulate_restless`,
        and the most that any policy could earn, as from `restless_bound`.
    notes
        What was assumed or left out, a sentence each.
    name
        The name of the model's file.
    """

    model: Model
    operated_pays: bool = False
    indices: Indices
    rule: str
    optimal: bool
    actions: tuple[Any, ...] | None = None
    ranges: tuple[tuple[tuple[Any, float], ...], ...] = ()
    machine: int | None = None
    action: Any = None
    method: str | None = None
    lower: float | None = None
    upper: float | None = None
    budget: int | None = None
    allow_fewer: bool = False
    active: tuple[int, ...] = ()
    simulation: "RestlessSimulation | None" = None
    bound: float | None = None
    notes: tuple[str, ...] = ()
    name: str = "the model"

    @property
    def value(self) -> float | None:
        """The optimal value from the model's start, where it is known."""
        return self.lower if self.method is None or self.optimal else None

    @property
    def policy(self) -> StatePolicy:
        """The ranking, for `save_policy` and `rank_waiting`."""
        if self.rule == "no_domination":
            raise ModelError(
                "the best action depends on what else waits, so no ranking can be stored; leave "
                "out save=, and give each machine's state with at="
            )
        actions = self.actions and tuple("" if x is None else spell(x) for x in self.actions)
        return StatePolicy(self.indices, "state", actions)

    def to_frame(self) -> "pd.DataFrame":
        """Return the states, best first, with their indices and any actions."""
        frame = self.indices.to_frame()
        if self.actions is not None:
            frame["action"] = [self.actions[position] for position in self.indices.ranking]
        return frame

    def __repr__(self) -> str:
        return f"<ArmSolution: {len(self.indices):,} states, best first {some(self.indices.order)}>"
