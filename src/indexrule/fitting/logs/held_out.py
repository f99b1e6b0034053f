"""What the two replays of a log share: the split into two parts, and what each case cost."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from indexrule.fitting.logs.timeline import Timeline, ready_times
from indexrule.models.errors import some
from indexrule.models.records.event_log import EventLog
from indexrule.runtime.arrays import Floats, Ints
from indexrule.simulation.replay.cases.policies import ReplayedSteps, StepPolicy
from indexrule.simulation.replay.policy import PolicyText


@dataclass(frozen=True, eq=False)
class Contest:
    """Policies to fit on the first `fitted` cases of a log, and to judge on the others.

    `costs` has an entry for each kind of step, 1 where `costs_given` has none. `max_memory` limits
    each fit.
    """

    timeline: Timeline
    costs: Floats
    costs_given: Mapping[str, float] | None
    fitted: int
    policies: Mapping[str, StepPolicy]
    max_memory: float | None

    @property
    def log(self) -> EventLog:
        """The whole log."""
        return self.timeline.log

    @property
    def first(self) -> int:
        """The position of the first held-out step."""
        return int(self.timeline.bounds[self.fitted])

    @property
    def size(self) -> int:
        """The number of held-out steps."""
        return len(self.log.step) - self.first

    @property
    def arrivals(self) -> Floats:
        """When the held-out cases arrived."""
        return self.timeline.arrivals[self.fitted :]

    @property
    def bounds(self) -> Ints:
        """Where each held-out case begins among the held-out steps, and where the last ends."""
        return self.timeline.bounds[self.fitted :] - self.first

    @property
    def texts(self) -> dict[str, PolicyText]:
        """How each policy is presented."""
        return {name: policy.text for name, policy in self.policies.items()}

    def keys(self, steps: ReplayedSteps, orders: Mapping[str, Sequence[str]]) -> dict[str, Floats]:
        """Return each policy's keys, given its fitted order."""
        return {name: each.keys(steps, orders[name]) for name, each in self.policies.items()}

    def by_case(self, values: Floats) -> Floats:
        """Return the sum for each held-out case of a value that each held-out step has."""
        return np.add.reduceat(values, self.bounds[:-1])

    def paid(self, arrivals: Floats, done: Mapping[str, Floats]) -> dict[str, Floats] | None:
        """Return what each held-out case cost under each policy, unless every step costs 1.

        A case pays the rate of a step from when that is ready until it is `done`.
        """
        if (self.costs == 1).all():
            return None
        rates = self.costs[self.log.step[self.first :]]
        return {
            name: self.by_case(rates * (each - ready_times(self.bounds, arrivals, each)))
            for name, each in done.items()
        }

    def notes(self, order: Sequence[str]) -> Iterator[str]:
        """Say what both replays assume, given the kinds of step that the fit saw."""
        log, seen = self.log, set(order)
        yield (
            f"The rules were fitted on the first {self.fitted:,} of {len(log.cases):,} cases and "
            "tested on the rest. A case arrives at the start of its first step, so any wait before "
            "that is not counted."
        )
        yield (
            "First-come-first-served takes the case that has waited longest at its present step. "
            "The rules that order the steps take the oldest case among those at one step."
        )
        if unseen := [kind for kind, name in enumerate(log.steps) if name not in seen]:
            count = np.bincount(log.step)[unseen].sum()
            yield (
                f"Held-out steps of a kind that the fit never saw ({count:,}: "
                f"{some(log.steps[kind] for kind in unseen)}) went last under the index rule and "
                "shortest step first."
            )
