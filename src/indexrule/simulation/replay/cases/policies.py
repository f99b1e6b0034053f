"""The policies under which cases are replayed. A new policy is one entry in `POLICIES`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from indexrule.models.network import QueueNetwork
from indexrule.models.records.event_log import EventLog
from indexrule.queues.network.klimov import klimov_index
from indexrule.queues.network.orders import shortest_step_order
from indexrule.runtime.arrays import Floats, Ints
from indexrule.simulation.replay.policy import PolicyText

Ranking: TypeAlias = Callable[[QueueNetwork, float | None], Ints]
"""Puts the classes of a network in order, within so many bytes of memory."""


@dataclass(frozen=True, eq=False)
class ReplayedSteps:
    """The steps of a log from position `first` on, and when their cases arrive in the replay."""

    log: EventLog
    first: int
    arrivals: Floats

    @property
    def case(self) -> Ints:
        """Each step's case, numbered in order of arrival."""
        return self.log.case[self.first :]

    def places(self, order: Sequence[str]) -> Ints:
        """Return each step's place in an order of the kinds. A kind that it lacks comes last."""
        place = {name: place for place, name in enumerate(order)}
        by_kind = np.array([place.get(name, len(place)) for name in self.log.steps])
        return by_kind[self.log.step[self.first :]]


@dataclass(frozen=True)
class StepPolicy:
    """A rule by which a free worker chooses among the steps that wait.

    Attributes
    ----------
    text
        How it is presented.
    keys
        Gives each step a key, from the steps and the fitted order of their kinds. The least key
        goes first, and among equal keys the step that has waited longest.
    ranking
        Fits that order, if the policy has one.
    """

    text: PolicyText
    keys: Callable[[ReplayedSteps, Sequence[str]], Floats]
    ranking: Ranking | None = None

    def order(self, network: QueueNetwork, max_memory: float | None) -> tuple[str, ...]:
        """Return the kinds of step, first served first. It is empty if the policy ignores them."""
        if self.ranking is None:
            return ()
        return tuple(network.names[kind] for kind in self.ranking(network, max_memory).tolist())


def _by_kind_then_case(steps: ReplayedSteps, order: Sequence[str]) -> Floats:
    # The model is indifferent between cases at one step. The oldest goes first, so that a case
    # which repeats a step does not go to the back of that step's queue each time.
    return steps.places(order) * float(len(steps.log.cases)) + steps.case


POLICIES = {
    "index": StepPolicy(
        PolicyText("index rule", "Serve the steps by index"),
        _by_kind_then_case,
        lambda network, max_memory: klimov_index(network, max_memory=max_memory).ranking,
    ),
    "fifo": StepPolicy(
        PolicyText("first-come-first-served", "Take the step that has waited longest"),
        lambda steps, _: np.zeros(len(steps.case)),
    ),
    "oldest_case": StepPolicy(
        PolicyText("oldest case first", "Always take the case that has been open longest"),
        lambda steps, _: steps.case.astype(np.float64),
    ),
    "shortest_step": StepPolicy(
        PolicyText("shortest step first", "Serve the quickest steps first"),
        _by_kind_then_case,
        lambda network, _: shortest_step_order(network),
    ),
}


def orders_steps(policy: str) -> bool:
    """Say whether a policy is a fixed order of the kinds of step, which can be saved."""
    return policy in POLICIES and POLICIES[policy].ranking is not None
