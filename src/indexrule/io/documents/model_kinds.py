"""The schema of each kind of model, and the model that it describes.

A key has the name of the Python argument that it becomes.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from indexrule.engine.reach import first_reached
from indexrule.io.documents.labelled_arrays import Axis, Row
from indexrule.io.documents.schema import DocumentPart, Each, Label, Rows, Vector, Whole
from indexrule.io.documents.written_durations import WrittenDuration, read_durations
from indexrule.models.arms.arrivals import Arrivals, BatchArrivals, PoissonArrivals
from indexrule.models.arms.classical import (
    ContinuousArm,
    MarkovArm,
    SemiMarkovArm,
    one_payoff,
    payoffs_of,
)
from indexrule.models.arms.controlled import ControlledArm
from indexrule.models.arms.exploration import ExploredArm, as_explored
from indexrule.models.arms.hidden import hidden_markov_arm
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.checks import as_vector, check_memory, frozen
from indexrule.models.errors import ModelError, some
from indexrule.models.model import absorbing_note
from indexrule.models.network import QueueNetwork
from indexrule.runtime.arrays import Bools, Floats, Matrix


@dataclass(frozen=True)
class Reading:
    """The caller's options, and the notes that are gathered while one arm is built."""

    normalize: bool = False
    max_memory: float | None = None
    max_states: int | None = None
    notes: list[str] = field(default_factory=list)
    progress: Callable[[int, int], object] | None = None


def _dead_ends(axis: Axis, rows: list[Row] | dict[str, Row], name: str, moves: Matrix) -> list[int]:
    """Return the states that have no row, each of which some move must lead to."""
    if len(rows) == len(axis.labels):
        return []
    ends = [position for position, key in enumerate(axis.keys) if key not in rows]
    reached = set(sparse.csr_array(moves).indices.tolist())
    if unreached := [axis.labels[end] for end in ends if end not in reached]:
        raise ModelError(
            f"{name} has no row for state {some(unreached)}, and no move leads there; "
            "add the row, or remove the state"
        )
    return ends


def _transitions(
    axis: Axis, rows: list[Row] | dict[str, Row], name: str, notes: list[str]
) -> Matrix:
    """Return a matrix of probabilities in which a state that is only a target stays put."""
    moves = axis.matrix(rows, name)
    if not (ends := _dead_ends(axis, rows, name, moves)):
        return moves
    notes.append(absorbing_note([axis.labels[end] for end in ends]))
    loops = sparse.csr_array((np.ones(len(ends)), (ends, ends)), shape=moves.shape)
    return sparse.csr_array(sparse.csr_array(moves) + loops)


class Kind(DocumentPart):
    """One arm, or a network."""

    kind: str

    @abstractmethod
    def build(self, reading: Reading) -> Any:
        """Return the model's object."""


class _Paying(Kind):
    states: list[Label] | None = None
    rewards: Vector | None = None
    costs: Vector | None = None

    def _states_and_payoffs(self) -> tuple[Axis, dict[str, Any]]:
        name, given = one_payoff(self.rewards, self.costs)
        axis = Axis.of(self.states, given, name)
        return axis, {"states": axis.labels, name: axis.each(given, name)}


class _Chain(_Paying):
    transitions: Rows
    normalize: bool = False

    def _arguments(self, reading: Reading) -> tuple[Axis, dict[str, Any]]:
        axis, arguments = self._states_and_payoffs()
        return axis, arguments | {
            "transitions": _transitions(axis, self.transitions, "transitions", reading.notes),
            "normalize": self.normalize or reading.normalize,
            "max_memory": reading.max_memory,
        }


class _Markov(_Chain):
    frontier: list[Label] | None = None
    payoff_range: list[float] | None = None

    def build(self, reading: Reading) -> MarkovArm:
        axis, arguments = self._arguments(reading)
        if self.frontier is None and self.payoff_range is None:
            return MarkovArm(**arguments)
        if self.frontier is None or self.payoff_range is None:
            raise ModelError("frontier and payoff_range go together; give both or neither")
        arm = MarkovArm(**arguments)
        low, high = as_vector(self.payoff_range, "payoff_range", ("least", "greatest")).tolist()
        if not low <= payoffs_of(arm).min() <= payoffs_of(arm).max() <= high:
            raise ModelError(f"payoff_range, {low:g} to {high:g}, leaves some states out; widen it")
        frontier = np.zeros(len(arm.states), dtype=np.bool_)
        frontier[[axis.position(state, "frontier") for state in self.frontier]] = True
        if (left := frontier & (arm.transitions.diagonal() < 1)).any():
            raise ModelError(
                f"state {arm.states[left.argmax()]!r} is in frontier, so it must stay as it is; "
                "remove its moves"
            )
        return as_explored(arm, ExploredArm, frontier=frozen(frontier), payoff_range=(low, high))


class _SemiMarkov(_Chain):
    durations: Each[WrittenDuration]

    def build(self, reading: Reading) -> SemiMarkovArm:
        axis, arguments = self._arguments(reading)
        durations = read_durations(axis, self.durations, "durations")
        return SemiMarkovArm(**arguments, durations=durations)


class _Tree(_Chain):
    def build(self, reading: Reading) -> MarkovArm:
        _, arguments = self._arguments(Reading(reading.normalize, reading.max_memory))
        arm = MarkovArm(**arguments)
        moves, fix = sparse.csr_array(arm.transitions), 'correct it, or use kind = "markov"'
        origins, targets = moves.nonzero()
        leaves = np.diff(moves.indptr)[origins] == 1
        parents = Counter(targets[(origins != targets) | ~leaves].tolist())
        if shared := [arm.states[node] for node, count in parents.items() if count > 1]:
            raise ModelError(f"more than one branch of the tree leads to {some(shared)}; {fix}")
        roots = np.setdiff1d(np.arange(len(arm.states)), list(parents))
        if len(roots) > 1:
            named = some(arm.states[root] for root in roots)
            raise ModelError(f"a tree has one root, but no branch leads to {named}; {fix}")
        if (rootless := first_reached(sparse.csr_array(moves.T), roots) < 0).any():
            named = some(arm.states[node] for node in np.flatnonzero(rootless))
            raise ModelError(f"the branches to {named} come from a loop, not from a root; {fix}")
        return arm


class _HiddenMarkov(_Chain):
    observations: list[Label] | None = None
    emissions: Rows
    belief: Vector
    depth: Whole

    def build(self, reading: Reading) -> MarkovArm:
        axis, arguments = self._arguments(reading)
        hidden = MarkovArm(**arguments)
        rows = axis.each(self.emissions, "emissions")
        named = {key: None for row in rows if isinstance(row, dict) for key in row}
        seen = Axis.of(
            self.observations, named or rows[0], "emissions", "observation", "observations"
        )
        needed = 16 * len(axis.labels) * len(seen.labels)
        check_memory(
            needed, f"emissions, of {len(seen.labels):,} observations,", reading.max_memory
        )
        return hidden_markov_arm(
            hidden.transitions,
            sparse.csr_array(axis.matrix(self.emissions, "emissions", seen)).toarray(),
            hidden.rewards,
            costs=hidden.costs,
            belief=axis.each(self.belief, "belief", 0.0),
            depth=self.depth,
            states=axis.labels,
            observations=seen.labels,
            max_states=reading.max_states,
            progress=reading.progress,
            max_memory=reading.max_memory,
        )


class _Continuous(_Paying):
    generator: Rows

    def build(self, reading: Reading) -> ContinuousArm:
        axis, arguments = self._states_and_payoffs()
        rates = axis.matrix(self.generator, "generator")
        if ends := _dead_ends(axis, self.generator, "generator", rates):
            reading.notes.append(absorbing_note([axis.labels[end] for end in ends]))
        implied = [
            position
            for position, row in axis.entries(self.generator, "generator").items()
            if isinstance(row, dict) and axis.keys[position] not in row
        ]
        if implied:
            # A rate that is not finite is left for the arm to refuse, in its own column.
            with np.errstate(all="ignore"):
                totals: Floats = np.nan_to_num(rates.sum(axis=1)[implied], posinf=0, neginf=0)
            leaving = sparse.csr_array((totals, (implied, implied)), shape=rates.shape)
            rates = sparse.csr_array(sparse.csr_array(rates) - leaving)
        return ContinuousArm(rates, **arguments, max_memory=reading.max_memory)


class _Sequence(Kind):
    rewards: list[float] | None = None
    costs: list[float] | None = None

    def build(self, reading: Reading) -> MarkovArm:
        return MarkovArm.from_sequence(self.rewards, costs=self.costs)


class _Controlled(Kind):
    states: list[Label] | None = None
    actions: list[Label] | None = None
    transitions: Each[Rows]
    rewards: Rows | None = None
    costs: Vector | None = None
    normalize: bool = False

    def build(self, reading: Reading) -> ControlledArm:
        one_payoff(self.rewards, self.costs)
        actions = Axis.of(self.actions, self.transitions, "transitions", "action", "actions")
        tables = actions.each(self.transitions, "transitions")
        named = {key: None for rows in tables if isinstance(rows, dict) for key in rows}
        axis = Axis.of(self.states, named or tables[0], "the transitions of some action")
        size, choices = len(axis.labels), len(actions.labels)
        what = f"an arm with {size:,} states and {choices:,} actions"
        check_memory(8 * choices * size**2, what, reading.max_memory)
        moves = [
            axis.matrix(rows, f"the transitions of action {action!r}")
            for action, rows in zip(actions.labels, tables, strict=True)
        ]
        available = np.zeros((len(moves), len(axis.labels)), dtype=np.bool_)
        for offered, matrix in zip(available, moves, strict=True):
            offered[matrix.nonzero()[0]] = True
        return ControlledArm(
            moves,
            None
            if self.rewards is None
            else _action_rewards(self.rewards, actions, axis, available),
            costs=None if self.costs is None else axis.each(self.costs, "costs"),
            states=axis.labels,
            actions=actions.labels,
            available=available,
            normalize=self.normalize or reading.normalize,
            max_memory=reading.max_memory,
        )


def _action_rewards(
    given: list[Row] | dict[str, Row], actions: Axis, axis: Axis, available: Bools
) -> list[list[float]]:
    """Return the rewards ``[action, state]``, which must be given just where there is a move."""
    table = []
    rows = actions.each(given, "rewards")
    for action, row, offered in zip(actions.labels, rows, available, strict=True):
        name = f"row {action!r} of rewards"
        found = axis.entries(row, name)
        for position, state in enumerate(axis.labels):
            if offered[position] and position not in found:
                raise ModelError(f"{name} has no entry for state {state!r}; add one")
            if not offered[position] and found.get(position):
                raise ModelError(
                    f"{name} has an entry for state {state!r}, where that action has no "
                    "transitions; add them, or remove the reward"
                )
        table.append([found.get(position, 0.0) for position in range(len(axis.labels))])
    return table


class _Restless(Kind):
    states: list[Label] | None = None
    passive_transitions: Rows
    active_transitions: Rows
    passive_rewards: Vector
    active_rewards: Vector
    copies: Whole | None = None
    normalize: bool = False

    def build(self, reading: Reading) -> RestlessArm:
        axis = Axis.of(self.states, self.active_rewards, "active_rewards")
        moves = []
        for name in ("passive_transitions", "active_transitions"):
            notes: list[str] = []
            moves.append(_transitions(axis, getattr(self, name), name, notes))
            reading.notes.extend(f"In {name}, n{note[1:]}" for note in notes)
        return RestlessArm(
            moves[0],
            moves[1],
            axis.each(self.passive_rewards, "passive_rewards"),
            axis.each(self.active_rewards, "active_rewards"),
            states=axis.labels,
            normalize=self.normalize or reading.normalize,
            max_memory=reading.max_memory,
        )


class Network(Kind):
    """Klimov's queues."""

    time_unit: str | None = None
    names: list[Label] | None = None
    arrival_rates: Vector
    services: Each[WrittenDuration]
    routing: Rows | None = None
    costs: Vector | None = None

    def build(self, reading: Reading) -> QueueNetwork:
        """Return the network."""
        axis = Axis.of(self.names, self.services, "services", "class", "names")
        return QueueNetwork(
            axis.each(self.arrival_rates, "arrival_rates", 0.0),
            read_durations(axis, self.services, "services"),
            None if self.routing is None else axis.matrix(self.routing, "routing"),
            None if self.costs is None else axis.each(self.costs, "costs"),
            names=axis.labels,
        )


ARMS: dict[str, type[Kind]] = {
    "markov": _Markov,
    "semi-markov": _SemiMarkov,
    "continuous": _Continuous,
    "sequence": _Sequence,
    "tree": _Tree,
    "hidden-markov": _HiddenMarkov,
    "controlled": _Controlled,
    "restless": _Restless,
}


class _Batch(DocumentPart):
    probability: float
    counts: dict[str, Whole] | None = None


class WrittenArrivals(DocumentPart):
    """Poisson streams, by their ``rates``, or else a random one of the ``batches`` each period."""

    rates: dict[str, float] | None = None
    batches: list[_Batch] | None = None

    def build(self, axis: Axis) -> Arrivals:
        """Return the arrivals into the states of `axis`."""

        def by_state(given: dict[str, Any], name: str) -> dict[Any, Any]:
            return {axis.labels[k]: value for k, value in axis.entries(given, name).items()}

        if self.rates is not None and self.batches is None:
            return PoissonArrivals(by_state(self.rates, "arrivals.rates"))
        if self.batches is None or self.rates is not None:
            raise ModelError("arrivals needs exactly one of rates (Poisson streams) and batches")
        return BatchArrivals(
            (batch.probability, by_state(batch.counts or {}, f"arrivals.batches[{number}].counts"))
            for number, batch in enumerate(self.batches)
        )
