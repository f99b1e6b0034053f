"""The paper's machines: what operating one earns or saves, and where it takes it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from indexrule.engine.reach import first_reached
from indexrule.models.arms.trees import flatten_tree
from indexrule.models.checks import Immutable, as_vector, settle
from indexrule.models.durations.duration import Duration, as_durations
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels
from indexrule.models.matrices import as_generator, as_transitions
from indexrule.runtime.arrays import Floats, Matrix
from indexrule.runtime.threads import Progress


def one_payoff(rewards: Any, costs: Any) -> tuple[str, Any]:
    """Return the name and the value of whichever of the two is given."""
    if rewards is not None and costs is not None:
        raise ModelError("an arm has rewards (a bandit) or costs (a tax problem), not both")
    if rewards is None and costs is None:
        raise ModelError("an arm needs rewards (a bandit) or costs (a tax problem)")
    return ("rewards", rewards) if costs is None else ("costs", costs)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class _Machine(Immutable):
    """What all arms have: states, each with a reward or else each with a cost."""

    states: Labels
    rewards: Floats | None
    costs: Floats | None

    def _settle(self, states: Labels, rewards: Any, costs: Any, **fields: object) -> None:
        name, values = one_payoff(rewards, costs)
        payoffs = {"rewards": None, "costs": None, name: as_vector(values, name, states)}
        settle(self, states=states, **payoffs, **fields)

    def __repr__(self) -> str:
        payoffs = "rewards" if self.costs is None else "costs"
        size = len(self.states)
        return f"<{type(self).__name__} with {payoffs} in {size:,} states: {some(self.states)}>"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class MarkovArm(_Machine):
    """A machine that takes one step of a Markov chain in each period that it is operated (§4.1).

    Parameters
    ----------
    transitions
        ``transitions[i, j]`` is the probability of moving from ``i`` to ``j``: nested lists, an
        array, any SciPy sparse matrix; or by label, a DataFrame or ``{from: {to: probability}}``.
    rewards
        For a bandit: what a period of operation earns in each state. A list, or a mapping or a
        Series by label.
    costs
        For a tax problem: what a period of standing idle costs in each state.
    states
        The labels; by default those of `transitions`, or 0 to K - 1.
    normalize
        Divide each row by its sum, as for counts or rounded probabilities.
    max_memory
        The bytes that the arm's own copy of the matrix may take.

    Examples
    --------
    >>> MarkovArm({"new": {"new": 0.3, "worn": 0.7}, "worn": {"worn": 1}}, {"new": 3, "worn": 1})
    <MarkovArm with rewards in 2 states: 'new', 'worn'>
    """

    transitions: Matrix

    def __init__(
        self,
        transitions: Any,
        rewards: Any = None,
        *,
        costs: Any = None,
        states: Iterable[Any] | None = None,
        normalize: bool = False,
        max_memory: float | None = None,
    ) -> None:
        matrix, labels = as_transitions(
            transitions, "transitions", states, normalize=normalize, max_memory=max_memory
        )
        self._settle(labels, rewards, costs, transitions=matrix)

    @staticmethod
    def from_sequence(rewards: Any = None, *, costs: Any = None) -> "MarkovArm":
        """Return the machine that yields a fixed sequence (§2.1).

        State ``s`` is step ``s``, from 0. The last entry repeats for ever.
        """
        name, values = one_payoff(rewards, costs)
        if not isinstance(values, Iterable) or isinstance(values, Mapping):
            raise ModelError(f"{name} must be a sequence of numbers, not {values!r}")
        values = values if isinstance(values, np.ndarray) else list(values)
        if not (size := len(values)):
            raise ModelError(f"{name} is empty; a sequence needs at least one entry")
        steps = np.arange(size + 1)
        following = np.minimum(steps[1:], size - 1)
        moves = sparse.csr_array((np.ones(size), following, steps), shape=(size, size))
        return MarkovArm(moves, values) if costs is None else MarkovArm(moves, costs=values)

    @staticmethod
    def from_tree(
        tree: Mapping[str, Any], *, max_states: int | None = None, progress: Progress | None = None
    ) -> "MarkovArm":
        """Return the machine whose possible histories are a scenario tree (§2.2).

        A node is a mapping with a ``"reward"`` (or, in all nodes, a ``"cost"``), perhaps a
        ``"state"`` that labels it, and perhaps ``"next"``: a list of nodes, each with its
        ``"probability"``. A leaf repeats for ever. An unlabelled node is numbered in the order
        of writing, so the root is 0.

        Parameters
        ----------
        max_states
            The limit on the number of nodes; 2,000,000 by default.
        progress
            Called as ``progress(done, total)``: first while the nodes are counted, with the limit
            as the total, and then while they are read.

        Examples
        --------
        >>> outcomes = [{"probability": 0.5, "reward": 8}, {"probability": 0.5, "reward": 0}]
        >>> arm = ir.MarkovArm.from_tree({"reward": -1, "next": outcomes})
        >>> ir.gittins_index(arm, 0.5).values
        array([2., 8., 0.])
        """
        return MarkovArm(**flatten_tree(tree, max_states, progress))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SemiMarkovArm(_Machine):
    """A machine whose operations take random times and are not interrupted (§3.1, §4.2).

    Rewards and costs are per unit of time. An operation's duration is independent of the state
    that follows it.

    Parameters
    ----------
    durations
        For each state a number, a frozen `scipy.stats` distribution or an array of observations.
    transitions, rewards, costs, states, normalize, max_memory
        As for `MarkovArm`.
    """

    transitions: Matrix
    durations: tuple[Duration, ...]

    def __init__(
        self,
        transitions: Any,
        rewards: Any = None,
        *,
        durations: Any,
        costs: Any = None,
        states: Iterable[Any] | None = None,
        normalize: bool = False,
        max_memory: float | None = None,
    ) -> None:
        matrix, labels = as_transitions(
            transitions, "transitions", states, normalize=normalize, max_memory=max_memory
        )
        durations = as_durations(durations, labels, "durations")
        lasting = np.flatnonzero([duration.mean > 0 for duration in durations])
        if len(lasting) < len(labels) and (stuck := first_reached(matrix, lasting) < 0).any():
            raise ModelError(
                f"time never passes from {some(labels[i] for i in np.flatnonzero(stuck))}: all "
                "that can follow has duration 0; give one of these a positive duration (for a "
                "finished state any will do)"
            )
        self._settle(labels, rewards, costs, transitions=matrix, durations=durations)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ContinuousArm(_Machine):
    """A continuous-time Markov chain that can be interrupted at any moment (§3.2).

    Rewards and costs are per unit of time.

    Parameters
    ----------
    generator
        ``generator[i, j]`` is the rate of jumps from ``i`` to ``j``; each row sums to 0.
    rewards, costs, states, max_memory
        As for `MarkovArm`.
    """

    generator: Matrix

    def __init__(
        self,
        generator: Any,
        rewards: Any = None,
        *,
        costs: Any = None,
        states: Iterable[Any] | None = None,
        max_memory: float | None = None,
    ) -> None:
        matrix, labels = as_generator(generator, "generator", states, max_memory)
        self._settle(labels, rewards, costs, generator=matrix)


Arm: TypeAlias = MarkovArm | SemiMarkovArm | ContinuousArm


def moves_of(arm: Arm) -> Matrix:
    """Return the matrix whose entries off the diagonal say where the arm can go."""
    return arm.generator if isinstance(arm, ContinuousArm) else arm.transitions


def payoffs_of(arm: Arm) -> Floats:
    """Return the arm's rewards, or its costs."""
    payoffs: Floats = one_payoff(arm.rewards, arm.costs)[1]
    return payoffs


def as_arm(arm: object, name: str = "arm") -> Arm:
    """Refuse anything but a Markov, semi-Markov or continuous arm."""
    if isinstance(arm, Arm):
        return arm
    kind = type(arm).__name__
    suggestion = {
        "ControlledArm": "use solve_superprocesses or dominating_policy",
        "RestlessArm": "use whittle_index",
        "QueueNetwork": "use klimov_index",
        "Model": "pass its .arm, or join_arms of its .arms",
    }.get(kind, "it must be one MarkovArm, SemiMarkovArm or ContinuousArm")
    raise ModelError(f"{name} is of type {kind}; {suggestion}")


def rebuilt(arm: Arm, moves: Any, payoffs: dict[str, Any], states: Any, durations: Any) -> Arm:
    """Return an arm of the same kind as `arm`, from parts that were within the memory limit."""
    options = {**payoffs, "states": states, "max_memory": np.inf}
    if isinstance(arm, SemiMarkovArm):
        return SemiMarkovArm(moves, durations=durations, **options)
    return (ContinuousArm if isinstance(arm, ContinuousArm) else MarkovArm)(moves, **options)
