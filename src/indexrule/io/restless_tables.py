"""Restless arms from a list of moves that has a column for the action."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from indexrule.io.arm_columns import FROM, PAYOFFS, STATE, TO, WEIGHTS, unused_columns
from indexrule.io.documents.reading import within
from indexrule.io.tables.table import Table
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.errors import ModelError
from indexrule.models.labels import Labels
from indexrule.models.model import Model
from indexrule.runtime.arrays import Floats, Ints

_ACTIONS = ("passive", "active")
_ACTION_CODES = {"passive": 0, "active": 1, "0": 0, "1": 1, "0.0": 0, "1.0": 1}
_MOST_DENSE = 2000  # states for which an arm's matrices are stored densely

_Payoffs = Mapping[tuple[str | None, str, int], float]


class _Moves(NamedTuple):
    """The rows of the table of moves."""

    table: Table
    origins: list[str]
    targets: list[str]
    actions: Ints
    weights: Floats
    counted: bool


def has_actions(table: Table) -> bool:
    """Tell whether a list of moves is that of restless arms."""
    if not (column := table.find(["action"])):
        return False
    words = {word.casefold() for word in table.labels(column, blank=True)[1]}
    return bool(words & set(_ACTIONS)) or {_ACTION_CODES.get(word) for word in words} == {0, 1}


def read_restless(
    table: Table, second: Table | None, name: str, *, normalize: bool, max_memory: float | None
) -> Model:
    """Return the model. `second` is the table of rewards or costs, and `name` says which."""
    moves = _moves(table)
    own = [(kind, column) for kind, usual in PAYOFFS.items() if (column := table.find(usual))]
    if len(own) + (second is not None) != 1:
        raise ModelError(
            f"{table.name} needs its rewards or costs in exactly one place: a column reward or "
            "cost, or a second table that is named with rewards= or costs="
        )
    name = own[0][0] if own else name
    paid = table.numbers(own[0][1]) if second is None else _payoffs(second, name)
    rows_of: dict[str | None, list[int]] = {}
    for row, arm in enumerate(_arm_names(table)):
        rows_of.setdefault(arm, []).append(row)
    arms: dict[Any, RestlessArm] = {}
    for arm, rows in rows_of.items():
        states, matrices = _matrices(moves, rows)
        with within(table.name if arm is None else f"{table.name}, arm {arm!r}"):
            if isinstance(paid, np.ndarray):
                payoffs = _mean_payoffs(moves, rows, states, paid)
            else:
                payoffs = _state_payoffs(paid, arm, states, name)
            arms[arm] = RestlessArm(
                *matrices,
                *(payoffs if name == "rewards" else 0 - payoffs),
                states=states,
                normalize=normalize or moves.counted,
                max_memory=max_memory,
            )
    notes = [*table.notes, *(second.notes if second is not None else ())]
    weights = (*WEIGHTS["probability"], *WEIGHTS["count"])
    labels = [["action"], ["arm"]]
    notes += unused_columns(
        table, [FROM, TO, weights, PAYOFFS[name], ["copies"], ["start"], *labels]
    )
    if second is not None:
        usual = (*PAYOFFS[name], "value")
        by_action = [[f"{action} {word}" for word in usual] for action in _ACTIONS]
        notes += unused_columns(
            second, [STATE, *labels, *(by_action if second.find(by_action[0]) else [usual])]
        )
    if name == "costs":
        notes.append("Each cost is read as a negative reward, which is paid under its action.")
    copies, start = _copies(table, rows_of), _of_each_arm(table, "start", rows_of)
    with within(table.name):
        if None in arms:
            return Model(
                arms[None], copies=copies.get(None), start=(*start.values(),), notes=tuple(notes)
            )
        if start and (missing := [arm for arm in arms if arm not in start]):
            raise ModelError(f"arm {missing[0]!r} has no start; give one for every arm, or none")
        return Model(arms=arms, copies=copies or None, start=(*start.items(),), notes=tuple(notes))


def _arm_names(table: Table) -> list[Any]:
    column = table.find(["arm"])
    return table.text(column) if column else [None] * len(table)


def _actions(table: Table) -> Ints:
    column = table.require(["action"])
    codes, words = table.labels(column)
    actions: Ints = np.array([_ACTION_CODES.get(word.casefold(), -1) for word in words])[codes]
    if (actions < 0).any():
        raise table.error(int(actions.argmin()), column, "must be passive or active, or 0 or 1")
    return actions


def _moves(table: Table) -> _Moves:
    chances = table.find(WEIGHTS["probability"])
    column = chances or table.require((*WEIGHTS["probability"], *WEIGHTS["count"]))
    weights = table.numbers(column)
    if (weights < 0).any():
        raise table.error(int(weights.argmin()), column, "is negative; it must be 0 or more")
    origins, targets = (table.text(table.require(usual)) for usual in (FROM, TO))
    return _Moves(table, origins, targets, _actions(table), weights, counted=not chances)


def _matrices(moves: _Moves, rows: list[int]) -> tuple[Labels, list[Any]]:
    """Return the states of the arm with these rows, and its two matrices."""
    states = Labels(dict.fromkeys(moves.origins[row] for row in rows))
    entries: list[dict[tuple[int, int], float]] = [{}, {}]
    for row in rows:
        origin, target = moves.origins[row], moves.targets[row]
        if target not in states:
            raise ModelError(
                f"{moves.table.where(row)} has a move to {target!r}, but no move leaves that "
                "state; add its passive and active moves, even if it stays as it is"
            )
        known = entries[moves.actions[row]]
        place = states.positions[origin], states.positions[target]
        if place in known and not moves.counted:
            raise ModelError(
                f"{moves.table.where(row)} repeats the {_ACTIONS[moves.actions[row]]} move from "
                f"{origin!r} to {target!r}; give it once, or name each arm in a column arm"
            )
        known[place] = known.get(place, 0.0) + moves.weights[row]
    shape = len(states), len(states)
    matrices = [
        np.zeros(shape) if len(states) <= _MOST_DENSE else sparse.dok_array(shape) for _ in _ACTIONS
    ]
    for matrix, known in zip(matrices, entries, strict=True):
        for place, weight in known.items():
            matrix[place] = weight
    return states, matrices


def _mean_payoffs(moves: _Moves, rows: list[int], states: Labels, paid: Floats) -> Floats:
    """Return the mean ``[action, state]`` of what the moves pay, exactly if they all pay alike."""
    places: Any = moves.actions[rows], [states.positions[moves.origins[row]] for row in rows]
    base, extra, total = np.zeros((3, 2, len(states)))
    base[places] = paid[rows]
    np.add.at(extra, places, moves.weights[rows] * (paid[rows] - base[places]))
    np.add.at(total, places, moves.weights[rows])
    means: Floats = base + extra / np.where(total > 0, total, 1)
    return means


def _payoffs(table: Table, name: str) -> _Payoffs:
    """Return a second table's payoffs by arm, state and action. The arm may be None, for all."""
    usual = (*PAYOFFS[name], "value")
    if table.find([f"{action} {word}" for action in _ACTIONS for word in usual]):
        columns = [table.require([f"{action} {word}" for word in usual]) for action in _ACTIONS]
    else:
        columns = [table.require(usual)] * 2
    values = [table.numbers(column).tolist() for column in columns]
    only = _actions(table).tolist() if table.find(["action"]) else None
    found = {}
    for row, key in enumerate(
        zip(_arm_names(table), table.text(table.require(STATE)), strict=True)
    ):
        for action in (0, 1) if only is None else [only[row]]:
            if (*key, action) in found:
                raise ModelError(f"{table.where(row)} repeats the state {key[1]!r}; give it once")
            found[(*key, action)] = values[action][row]
    return found


def _state_payoffs(paid: _Payoffs, arm: str | None, states: Labels, name: str) -> Floats:
    payoffs = np.empty((2, len(states)))
    for action, position in np.ndindex(payoffs.shape):
        key = states[position], action
        if (value := paid.get((arm, *key), paid.get((None, *key)))) is None:
            raise ModelError(
                f"the table of {name} has nothing for state {key[0]!r} when {_ACTIONS[action]}; "
                "add a row for it"
            )
        payoffs[action, position] = value
    return payoffs


def _of_each_arm(table: Table, title: str, rows_of: Mapping[Any, list[int]]) -> dict[Any, str]:
    """Return what a column says of each arm. One row is enough, and the others may be blank."""
    if not (column := table.find([title])):
        return {}
    cells = table.text(column, blank=True)
    found: dict[Any, str] = {}
    for arm, rows in rows_of.items():
        for row in rows:
            if cells[row] and found.setdefault(arm, cells[row]) != cells[row]:
                problem = f"differs from {found[arm]!r} above; give one value for an arm"
                raise table.error(row, column, problem)
    return found


def _copies(table: Table, rows_of: Mapping[Any, list[int]]) -> dict[Any, int]:
    if not (given := _of_each_arm(table, "copies", rows_of)):
        return {}
    column = table.require(["copies"])
    numbers = table.numbers(column, blank=1)
    if (bad := (numbers < 1) | (numbers % 1 != 0)).any():
        raise table.error(int(bad.argmax()), column, "must be a whole number of at least 1")
    return {arm: int(numbers[rows_of[arm]].max()) for arm in given}
