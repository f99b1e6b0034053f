"""A partly observed machine, as a chain on its beliefs (§2.2)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from indexrule.engine.arrays import Floats
from indexrule.models.arms import MarkovArm, one_payoff, payoffs_of
from indexrule.models.checks import as_floats, as_vector, frozen, is_pandas, settle
from indexrule.models.errors import ModelError
from indexrule.models.exploration import ExploredArm, search
from indexrule.models.labels import Labels, align, as_labels
from indexrule.models.matrices import rounding

_MERGED_BITS = 12  # of a double's 52: beliefs that agree to about 12 digits are one state


@dataclass(frozen=True)
class _Belief:
    """A distribution of the hidden state, which equals any that differs only by rounding."""

    key: bytes
    chances: Floats = field(compare=False, repr=False)
    label: str = field(compare=False)


def _belief(chances: Floats, label: str) -> _Belief:
    rounded = (chances.view(np.int64) + (1 << _MERGED_BITS - 1)) >> _MERGED_BITS
    return _Belief(rounded.tobytes(), chances, label)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class HiddenMarkovArm(ExploredArm):
    """The beliefs about a hidden state, as an explored arm. `hidden_markov_arm` makes one.

    A belief is labelled by the first run of observations that leads to it: ``"start"``,
    ``"start/pass/fail"``.

    Attributes
    ----------
    beliefs
        For each state, the probability of each hidden state.
    observations
        The labels of the observations.
    """

    beliefs: Floats
    observations: Labels
    _following: dict[str, dict[int, str]]

    def state_after(self, observations: Iterable[Any]) -> str:
        """Return the label of the belief that these observations lead to from the start."""
        state = "start"
        for observation in observations:
            seen = self.observations.position(observation, "observation")
            if self.frontier[self.states.position(state)]:
                raise ModelError(f"{state!r} is as deep as the arm was explored; raise depth=")
            if seen not in self._following[state]:
                raise ModelError(f"{observation!r} cannot be observed after {state!r}")
            state = self._following[state][seen]
        return state


def hidden_markov_arm(
    transitions: Any,
    emissions: Any,
    rewards: Any = None,
    *,
    belief: Any,
    depth: int,
    costs: Any = None,
    states: Iterable[Any] | None = None,
    observations: Iterable[Any] | None = None,
    max_states: int | None = None,
) -> HiddenMarkovArm:
    """Return the arm of beliefs about a machine whose state is hidden.

    An operation earns the hidden state's reward, moves that state, and then shows an observation
    of the new one. Nothing is learnt from the reward itself: make it an observation if it is seen.

    Parameters
    ----------
    transitions, rewards, costs, states
        The hidden chain, as for `MarkovArm`.
    emissions
        ``emissions[i, y]`` is the probability of observing ``y`` after a move into ``i``.
    belief
        The probability of each hidden state at the start.
    depth, max_states
        As for `explore_arm`.
    observations
        The labels of the observations; by default a DataFrame's columns, or 0, 1, ...
    """
    hidden = MarkovArm(transitions, rewards, costs=costs, states=states)
    payoffs = payoffs_of(hidden)
    emitted, signals = _as_emissions(emissions, hidden.states, observations)
    first = _belief(_as_distribution(belief, "belief", hidden.states) + 0.0, "start")
    known = {first: first}
    following: dict[str, dict[int, str]] = {}

    def step(now: _Belief) -> tuple[float, list[tuple[float, _Belief]]]:
        joint = emitted.T * np.asarray(now.chances @ hidden.transitions)
        moves, following[now.label] = [], {}
        for seen, chance in enumerate(joint.sum(axis=1).tolist()):
            if chance:
                after = _belief(joint[seen] / chance, f"{now.label}/{signals[seen]}")
                after = known.setdefault(after, after)
                moves.append((chance, after))
                following[now.label][seen] = after.label
        return float(now.chances @ payoffs), moves

    beliefs, means, moves, frontier = search(first, step, depth, max_states)
    name, _ = one_payoff(rewards, costs)
    low, high = float(payoffs.min()), float(payoffs.max())
    arguments: dict[str, Any] = {name: np.clip(means, low, high)}
    arm = HiddenMarkovArm(moves, states=[each.label for each in beliefs], **arguments)
    settle(arm, frontier=frontier, payoff_range=(low, high), observations=signals)
    settle(arm, beliefs=frozen(np.array([each.chances for each in beliefs])), _following=following)
    return arm


def _as_distribution(values: Any, name: str, labels: Labels) -> Floats:
    chances = as_vector(values, name, labels, at_least=0)
    total = math.fsum(chances)
    if abs(total - 1) > rounding(getattr(values, "dtype", float), len(labels)):
        raise ModelError(f"{name} sums to {total:.15g}, not 1; mend it")
    return chances / total


def _as_emissions(
    emissions: Any, states: Labels, observations: Iterable[Any] | None
) -> tuple[Floats, Labels]:
    if is_pandas(emissions, "DataFrame"):
        observations = as_labels(emissions.columns if observations is None else observations, None)
        emissions = emissions.iloc[
            align(emissions.index, states, "the index of emissions"),
            align(emissions.columns, observations, "the header of emissions"),
        ]
    table = as_floats(emissions, "emissions", copy=False)
    if table.ndim != 2 or len(table) != len(states):
        raise ModelError(
            f"emissions has shape {table.shape}; it needs a row for each of the {len(states)} "
            "hidden states and a column for each observation"
        )
    signals = as_labels(observations, table.shape[1], "observations")
    rows = [
        _as_distribution(row, f"row {state!r} of emissions", signals)
        for state, row in zip(states, table, strict=True)
    ]
    return np.array(rows), signals
