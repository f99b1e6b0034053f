"""Arms that are steered by an action each time they are operated: superprocesses (§3.3)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from indexrule.models.arms.classical import MarkovArm, one_payoff
from indexrule.models.checks import (
    Immutable,
    as_floats,
    as_vector,
    by_label,
    check_memory,
    frozen,
    is_pandas,
    settle,
)
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels, as_labels
from indexrule.models.matrices import as_square, as_transitions, is_labelled
from indexrule.runtime.arrays import Bools, Floats


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ControlledArm(Immutable):
    """A Markov arm whose move and reward depend on an action: a superprocess (§3.3).

    Parameters
    ----------
    transitions
        A matrix of probabilities for each action: indexed ``[action, from, to]``, or a mapping
        ``{action: matrix}``.
    rewards
        The reward of one operation, indexed ``[action, state]`` or a mapping ``{action: rewards}``.
    costs
        For a tax problem, in place of `rewards`: the tax that each state pays while it waits.
    states, actions
        Labels. Without them, both are numbered from 0.
    available
        ``{state: [its actions]}``, where a state that is left out has them all; or booleans
        indexed ``[action, state]``. The reward and the row of an unavailable action are not used;
        zeros will do.
    normalize
        Divide each row by its sum, so that counts will do.
    max_memory
        The bytes that the arm may take. It is stored dense.

    Attributes
    ----------
    transitions, rewards, costs, available, states, actions
        As above, as read-only arrays and tuples, with zeros where an action is unavailable.

    Examples
    --------
    >>> plot = ir.ControlledArm(
    ...     {"sell": [[0, 1], [0, 1]], "rent": [[1, 0], [0, 1]]},
    ...     {"sell": [3, 0], "rent": [2, 0]},
    ...     states=["owned", "sold"],
    ... )
    >>> plot.actions
    ('sell', 'rent')
    """

    transitions: Floats
    rewards: Floats | None
    costs: Floats | None
    available: Bools
    states: Labels
    actions: Labels

    def __init__(
        self,
        transitions: Any,
        rewards: Any = None,
        *,
        costs: Any = None,
        states: Iterable[Any] | None = None,
        actions: Iterable[Any] | None = None,
        available: Any = None,
        normalize: bool = False,
        max_memory: float | None = None,
    ) -> None:
        one_payoff(rewards, costs)
        _check_axes(transitions)
        if actions is None and isinstance(transitions, Mapping):
            actions = list(transitions)
        named = None if actions is None else as_labels(actions, None, "actions")
        matrices = _per_action(transitions, "transitions", named)
        actions = as_labels(named, len(matrices), "actions")
        names = [f"the transitions of action {action!r}" for action in actions]
        states = as_square(matrices[0], names[0], states)[1]
        shape = len(actions), len(states), len(states)
        check_memory(
            8 * (shape[0] + 3) * shape[1] ** 2,
            f"an arm with {shape[1]:,} states and {shape[0]:,} actions",
            max_memory,
        )
        available = _as_available(available, actions, states)
        stack = np.empty(shape)
        for k, matrix in enumerate(matrices):
            stack[k] = _as_moves(matrix, names[k], states, available[k], normalize, max_memory)
        settle(
            self,
            transitions=frozen(stack),
            rewards=None if rewards is None else _as_rewards(rewards, actions, states, available),
            costs=None if costs is None else as_vector(costs, "costs", states),
            available=frozen(available),
            states=states,
            actions=actions,
        )

    def with_policy(self, policy: Any) -> MarkovArm:
        """Return the ordinary arm that takes one action in each state.

        `policy` holds an action's label for each state, as a list or a mapping.
        """
        chosen = by_label(policy, "policy", self.states)
        if isinstance(chosen, str) or not isinstance(chosen, Iterable):
            raise ModelError(f"policy is {policy!r:.60}; it must hold an action for each state")
        actions = [self.actions.position(action, "action") for action in chosen]
        if len(actions) != len(self.states):
            raise ModelError(
                f"policy has {len(actions)} actions, but needs one for each of "
                f"{len(self.states)} states"
            )
        rows = actions, np.arange(len(actions))
        if not (allowed := self.available[rows]).all():
            bad = int(allowed.argmin())
            offered = (self.actions[k] for k in np.flatnonzero(self.available[:, bad]))
            raise ModelError(
                f"action {self.actions[actions[bad]]!r} is not available in state "
                f"{self.states[bad]!r}; use one of {some(offered)}"
            )
        rewards = None if self.rewards is None else self.rewards[rows]
        return MarkovArm(
            self.transitions[rows], rewards, costs=self.costs, states=self.states, max_memory=np.inf
        )

    def __repr__(self) -> str:
        kind = "costs" if self.rewards is None else "rewards"
        return (
            f"<ControlledArm with {kind} in {len(self.states):,} states: {some(self.states)}; "
            f"actions: {some(self.actions)}>"
        )


DiscreteArm: TypeAlias = MarkovArm | ControlledArm


def as_discrete_arm(arm: object, name: str = "arm") -> DiscreteArm:
    """Refuse anything but the arms of §3.3, which move once a period."""
    if not isinstance(arm, DiscreteArm):
        raise ModelError(
            f"{name} is of type {type(arm).__name__}; it must be a ControlledArm or a MarkovArm"
        )
    return arm


def _check_axes(transitions: Any) -> None:
    """Refuse an array laid out as other packages have it, such as ``[from, action, to]``."""
    shape: tuple[int, ...] = transitions.shape if isinstance(transitions, np.ndarray) else ()
    if len(shape) == 2 or (len(shape) == 3 and shape[1] != shape[2]):
        raise ModelError(
            f"transitions has shape {shape}; it must be indexed [action, from, to], with a square "
            "matrix for each action"
        )


def _per_action(values: Any, name: str, actions: Labels | None) -> list[Any]:
    """Return one entry for each action, in their order."""
    if actions is not None:
        values = by_label(values, name, actions)
    listed = isinstance(values, list | tuple) or getattr(values, "ndim", 0) > 0
    if not listed or is_pandas(values, "DataFrame") or sparse.issparse(values):
        raise ModelError(
            f"{name} is a {type(values).__name__}; it must be a list or a mapping, with an entry "
            "for each action"
        )
    entries = list(values)
    if not entries:
        raise ModelError(f"{name} is empty; it needs an entry for each action")
    if actions is not None and len(entries) != len(actions):
        raise ModelError(
            f"{name} has {len(entries)} entries, but needs one for each of {len(actions)} "
            f"actions: {some(actions)}"
        )
    return entries


def _as_available(available: Any, actions: Labels, states: Labels) -> Bools:
    mask = np.ones((len(actions), len(states)), dtype=np.bool_)
    if isinstance(available, Mapping):
        for state, offered in available.items():
            if isinstance(offered, str | Mapping) or not isinstance(offered, Iterable):
                raise ModelError(
                    f"entry {state!r} of available is {offered!r:.60}; it must be a list of actions"
                )
            column = mask[:, states.position(state)]
            column[:] = False
            column[[actions.position(action, "action") for action in offered]] = True
    elif available is not None:
        if is_pandas(available, "DataFrame"):
            available = dict(available.iterrows())
        for k, row in enumerate(_per_action(available, "available", actions)):
            flags = as_vector(row, f"row {actions[k]!r} of available", states)
            if (odd := (flags != 0) & (flags != 1)).any():
                raise ModelError(
                    f"available has {flags[odd][0]:g} for action {actions[k]!r} in state "
                    f"{states[odd.argmax()]!r}; it must be True or False"
                )
            mask[k] = flags
    if not (served := mask.any(axis=0)).all():
        raise ModelError(
            f"state {states[served.argmin()]!r} has no available action; give it one, "
            "if only to stay where it is"
        )
    return mask


def _as_moves(
    matrix: Any,
    name: str,
    states: Labels,
    available: Bools,
    normalize: bool,
    max_memory: float | None,
) -> Floats:
    """Return one action's matrix, checked in the rows where it is available and 0 elsewhere."""
    square, own = as_square(matrix, name, states if is_labelled(matrix) else None)
    if len(own) != len(states):
        raise ModelError(
            f"the matrix of {name} is {len(own):,} by {len(own):,}, but the arm has "
            f"{len(states):,} states; give every action a row and a column for each"
        )
    rows = square.copy() if isinstance(square, np.ndarray) else square.toarray()
    if (empty := available & ~rows.any(axis=1)).any():
        raise ModelError(
            f"row {states[empty.argmax()]!r} of {name} sums to 0, not 1; correct it, or say with "
            "available= that the state lacks this action"
        )
    rows[~available] = 0
    rows[~available, ~available] = 1
    # The precision in which the rows came decides how far from 1 their sums may be.
    precision = np.dtype(matrix.dtype) if hasattr(matrix, "nnz") else np.asarray(matrix).dtype
    given = rows.astype(precision, copy=False) if precision.kind == "f" else rows
    checked = as_transitions(given, name, states, normalize=normalize, max_memory=max_memory)[0]
    return np.where(available[:, None], np.asarray(checked), 0.0)


def _as_rewards(rewards: Any, actions: Labels, states: Labels, available: Bools) -> Floats:
    if is_pandas(rewards, "DataFrame"):
        rewards = dict(rewards.iterrows())
    table = np.empty(available.shape)
    for k, row in enumerate(_per_action(rewards, "rewards", actions)):
        name = f"the rewards of action {actions[k]!r}"
        if isinstance(row, Mapping):
            row = {states[unused]: 0 for unused in np.flatnonzero(~available[k])} | dict(row)
        values = as_floats(by_label(row, name, states), name)
        if values.shape == available[k].shape:
            values[~available[k]] = 0
        table[k] = as_vector(values, name, states)
    return frozen(table)
