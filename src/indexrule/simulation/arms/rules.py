"""The ways to choose among machines in the simulator of arms.

A rule is told of each machine when it joins, and again after each operation.
"""

import heapq
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

from indexrule.models.checks import as_count
from indexrule.models.errors import ModelError
from indexrule.simulation.arms.paths import Node


class Rule(Protocol):
    """What the simulator asks of a policy during one run."""

    steady: bool
    """Whether a choice stands for as long as no machine's state changes."""

    def offer(self, machine: int) -> None:
        """Let a machine be chosen."""

    def take(self) -> int:
        """Choose a machine."""


class ByPriority:
    """The machine whose state has the least key; among equals, the earliest."""

    steady = True

    def __init__(self, nodes: list[Node]) -> None:
        self._nodes = nodes
        self._heap: list[tuple[tuple[float, ...], int]] = []

    def offer(self, machine: int) -> None:
        """Let a machine be chosen."""
        heapq.heappush(self._heap, (self._nodes[machine].key, machine))

    def take(self) -> int:
        """Choose a machine."""
        return heapq.heappop(self._heap)[1]


class RoundRobin:
    """One operation each in turn. A finished machine is chosen only when all are finished."""

    steady = False

    def __init__(self, nodes: list[Node]) -> None:
        self._nodes = nodes
        self._turns: deque[int] = deque()

    def offer(self, machine: int) -> None:
        """Let a machine be chosen."""
        if not self._nodes[machine].finished:
            self._turns.append(machine)

    def take(self) -> int:
        """Choose a machine."""
        return self._turns.popleft() if self._turns else 0


class ByFunction:
    """The machine that a user's function picks, given every machine's state."""

    steady = False

    def __init__(self, choose: Callable[[tuple[Any, ...]], int], nodes: list[Node]) -> None:
        self._choose, self._nodes = choose, nodes

    def offer(self, machine: int) -> None:
        """Do nothing: the function sees every machine each time."""

    def take(self) -> int:
        """Choose a machine."""
        states = tuple(node.label for node in self._nodes)
        machine = as_count(self._choose(states), "the position that the policy chose")
        if machine >= len(states):
            raise ModelError(
                f"the policy chose position {machine}, but there are only {len(states)} machines"
            )
        return machine
