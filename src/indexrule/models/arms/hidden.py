"""A partly observed machine, as a chain on its beliefs (§2.2)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from indexrule.models.arms.classical import MarkovArm, one_payoff, payoffs_of
from indexrule.models.arms.exploration import ExploredArm, as_explored
from indexrule.models.arms.trees import state_limit
from indexrule.models.checks import (
    as_count,
    as_floats,
    as_vector,
    check_memory,
    check_states,
    frozen,
    is_pandas,
)
from indexrule.models.errors import ModelError
from indexrule.models.labels import Labels, align, as_labels
from indexrule.models.matrices import rounding
from indexrule.runtime.arrays import Floats, Ints, Matrix
from indexrule.runtime.threads import Progress

_MERGED_BITS = 12  # of a double's 52: beliefs that agree to about 12 digits are one state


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
    _following: Ints

    def state_after(self, observations: Iterable[Any]) -> str:
        """Return the label of the belief that these observations lead to from the start."""
        place = 0
        for observation in observations:
            seen = self.observations.position(observation, "observation")
            state = self.states[place]
            if self.frontier[place]:
                raise ModelError(f"{state!r} is as deep as the arm was explored; raise depth=")
            if (place := self._following[place, seen]) < 0:
                raise ModelError(f"{observation!r} cannot be observed after {state!r}")
        return str(self.states[place])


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
    max_memory: float | None = None,
    progress: Progress | None = None,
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
    depth, max_states, progress
        As for `explore_arm`.
    observations
        The labels of the observations; by default a DataFrame's columns, or 0, 1, ...
    max_memory
        The bytes that the beliefs may take.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), *Extensions of the Multi-armed Bandit Problem*, §2.2.

    Examples
    --------
    A machine is good or worn, and each part that it makes passes or fails a test:

    >>> wear, tests = [[0.9, 0.1], [0, 1]], [[0.95, 0.05], [0.4, 0.6]]
    >>> arm = ir.hidden_markov_arm(
    ...     wear, tests, [1, 0], belief=[0.5, 0.5], depth=8, observations=["pass", "fail"]
    ... )
    >>> indices = ir.gittins_index(arm, 0.7)
    >>> [round(indices[arm.state_after(seen)], 2) for seen in ([], ["pass"], ["fail"])]
    [0.63, 0.76, 0.11]
    """
    hidden = MarkovArm(transitions, rewards, costs=costs, states=states)
    payoffs = payoffs_of(hidden)
    emitted, signals = _as_emissions(emissions, hidden.states, observations)
    first = _as_distribution(belief, "belief", hidden.states) + 0.0  # no negative zero
    depth, limit = as_count(depth, "depth"), state_limit(max_states)
    beliefs, chances, following = _explore(
        first, hidden.transitions, emitted, depth, limit, max_memory, progress
    )
    size, seen = len(beliefs), chances > 0
    frontier = np.count_nonzero(seen & (following < 0), axis=1) > 0
    sources, shown = np.nonzero(seen & ~frontier[:, None])
    targets = following[sources, shown]
    moves = sparse.csr_array((chances[sources, shown], (sources, targets)), shape=(size, size))
    labels = ["start"]
    for source, signal, target in zip(
        *(x.tolist() for x in (sources, shown, targets)), strict=True
    ):
        if target == len(labels):
            labels.append(f"{labels[source]}/{signals[signal]}")
    name, _ = one_payoff(rewards, costs)
    low, high = float(payoffs.min()), float(payoffs.max())
    arguments: dict[str, Any] = {name: np.clip(beliefs @ payoffs, low, high)}
    stays = sparse.diags_array(frontier.astype(np.float64))
    arm = MarkovArm(moves + stays, states=labels, **arguments, max_memory=max_memory)
    return as_explored(
        arm,
        HiddenMarkovArm,
        frontier=frozen(frontier),
        payoff_range=(low, high),
        observations=signals,
        beliefs=frozen(beliefs),
        _following=following,
    )


def _explore(
    first: Floats,
    transitions: Matrix,
    emitted: Floats,
    depth: int,
    max_states: int,
    max_memory: float | None,
    progress: Progress | None,
) -> tuple[Floats, Floats, Ints]:
    """Return the beliefs, nearest first, each observation's chance, and the belief it leads to.

    That is -1 for an observation that cannot be made, or leads beyond the explored part.
    """
    layer, level = first[None], 0
    places, parts = dict.fromkeys(_keys(layer), 0), []
    while len(layer):
        level += 1
        what = f"the exploration, at depth {min(level, depth)} of {depth},"
        working = (5 * emitted.nbytes + 100 * emitted.shape[1]) * len(layer)
        check_memory(working + (3 * first.nbytes + 300) * len(places), what, max_memory)
        joint = np.asarray(layer @ transitions)[:, None, :] * emitted.T
        chances = joint.sum(axis=2)
        seen = chances > 0
        after = joint[seen] / chances[seen][:, None]
        following, known = np.full(seen.shape, -1), len(places)
        if level <= depth:
            following[seen] = [places.setdefault(key, len(places)) for key in _keys(after)]
            check_states(len(places), what, max_states)
        else:
            following[seen] = [places.get(key, -1) for key in _keys(after)]
        parts.append((layer, chances, following))
        targets, earliest = np.unique(following[seen], return_index=True)
        layer = after[earliest[targets >= known]]
        if progress is not None:
            progress(len(places), max_states if len(layer) else len(places))
    beliefs, chances, following = map(np.concatenate, zip(*parts, strict=True))
    return beliefs, chances, following


def _keys(beliefs: Floats) -> list[bytes]:
    """Return a key for each belief, which any that differs from it only by rounding shares."""
    bits = np.ascontiguousarray(beliefs).view(np.int64)
    rounded = (bits + (1 << _MERGED_BITS - 1)) >> _MERGED_BITS
    keys: list[bytes] = rounded.view(f"V{rounded[0].nbytes}").ravel().tolist()
    return keys


def _as_distribution(values: Any, name: str, labels: Labels) -> Floats:
    chances = as_vector(values, name, labels, at_least=0)
    total = math.fsum(chances)
    if abs(total - 1) > rounding(getattr(values, "dtype", float), len(labels)):
        raise ModelError(f"{name} sums to {total:.15g}, not 1; correct it")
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
