"""Many restless arms that share a budget, with like arms held once."""

from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from indexrule.models.arms.ensembles import named, start_positions
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.checks import as_count, by_label
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats, Ints, Matrix

MAX_ARMS = 999_999_999
"""The most arms of one population, copies included."""

_STACKED = 48  # kinds of up to this many states are handled together, as dense arrays


class Group(NamedTuple):
    """Consecutive kinds of one size. The arrays have a leading axis of kinds."""

    kinds: range
    passive_transitions: Floats | None  # None for one large kind, which may be sparse
    active_transitions: Floats | None
    passive_rewards: Floats
    active_rewards: Floats


@dataclass(frozen=True, eq=False)
class Population:
    """Arms sorted into *kinds*, which have the same states, moves and rewards.

    The states of all kinds are numbered in one sequence, and called *cells*. Row ``2 * cell`` of
    `moves` and `rewards` is for being passive there, and the next row for being active.

    Attributes
    ----------
    kinds, names
        One arm of each kind, and the position or name under which it was given.
    first_cells
        Where each kind's cells begin, and then the number of cells.
    starts, copies
        The arms in the order given: ``copies[i]`` of them start in cell ``starts[i]``.
    """

    kinds: list[RestlessArm]
    names: list[Any]
    first_cells: Ints
    starts: Ints
    copies: Ints

    @property
    def size(self) -> int:
        """The number of arms."""
        return int(self.copies.sum())

    @cached_property
    def kind_of(self) -> Ints:
        """The kind of each cell."""
        return np.repeat(np.arange(len(self.kinds)), np.diff(self.first_cells))

    @cached_property
    def counts(self) -> Ints:
        """The number of arms that start in each cell."""
        return np.bincount(self.starts, self.copies, len(self.kind_of)).astype(np.int64)

    @cached_property
    def groups(self) -> list[Group]:
        """The kinds, as arrays."""
        return list(_groups(self.kinds, np.diff(self.first_cells).tolist()))

    @cached_property
    def rewards(self) -> Floats:
        """The reward of each row."""
        pairs = (np.stack([x.passive_rewards, x.active_rewards], axis=2) for x in self.groups)
        return np.concatenate([pair.ravel() for pair in pairs])

    @cached_property
    def moves(self) -> "sparse.csr_array[np.float64]":
        """The probabilities ``[row, cell]``."""
        lengths, targets, chances = [], [], []
        for group in self.groups:
            rows = _rows(group, self.kinds[group.kinds[0]])
            size, length = rows.shape[1], np.diff(rows.indptr)
            firsts = np.repeat(self.first_cells[group.kinds.start : group.kinds.stop], 2 * size)
            lengths.append(length)
            targets.append(rows.indices + np.repeat(firsts, length))
            chances.append(rows.data)
        bounds, cells = np.append(0, np.cumsum(np.concatenate(lengths))), len(self.kind_of)
        parts = np.concatenate(chances), np.concatenate(targets), bounds
        return sparse.csr_array(parts, shape=(2 * cells, cells))

    def as_budget(self, budget: Any, *, allow_fewer: bool) -> int:
        """Return the checked number of arms that are active in a period."""
        active = as_count(budget, "budget")
        if active > self.size and not allow_fewer:
            raise ModelError(
                f"budget is {active:,}, but the number of arms is {self.size:,}; lower the "
                "budget, or say how many copies of an arm there are with copies="
            )
        return min(active, self.size)


def as_population(arms: Any, copies: Any = None, start: Any = None) -> Population:
    """Check the arguments that `restless_bound` and `simulate_restless` share."""
    by_name = named([arms] if isinstance(arms, RestlessArm) else arms)
    if not by_name:
        raise ModelError("there are no arms; give at least one")
    kinds, names, kind_of = _sort_into_kinds(by_name)
    numbers = _as_copies(copies, list(by_name))
    first_cells = np.cumsum([0, *(len(kind.states) for kind in kinds)])
    starts = first_cells[kind_of]
    if start is None:
        return Population(kinds, names, first_cells, starts, numbers)
    listed = isinstance(start, Sized) and not isinstance(start, str | Mapping)
    if listed and len(start) == numbers.sum() != len(by_name):  # a state for every copy
        entries, given = np.repeat(np.arange(len(by_name)), numbers), list(by_name.values())
        by_name = {arm: given[entry] for arm, entry in enumerate(entries.tolist())}
        starts, numbers = starts[entries], np.ones(len(entries), np.int64)
    elif listed and len(start) != len(by_name) != numbers.sum():
        raise ModelError(
            f"start has {len(start):,} states; give one for each of the {numbers.sum():,} copies, "
            f"or {len(by_name):,} if the copies of an arm all start alike"
        )
    return Population(kinds, names, first_cells, starts + start_positions(by_name, start), numbers)


def _as_copies(copies: Any, names: list[Any]) -> Ints:
    if not isinstance(copies, Sized) or isinstance(copies, str):
        numbers = [1 if copies is None else as_count(copies, "copies", at_least=1)] * len(names)
    elif len(given := by_label(copies, "copies", names)) == len(names):
        pairs = zip(names, given, strict=True)
        numbers = [as_count(x, f"copies of arm {name!r}", at_least=1) for name, x in pairs]
    else:
        raise ModelError(f"copies has {len(given)} entries; give one for each of {len(names)} arms")
    if sum(numbers) > MAX_ARMS:
        raise ModelError(f"there are {sum(numbers):,} arms, past the limit of {MAX_ARMS:,}")
    return np.array(numbers, dtype=np.int64)


def _sort_into_kinds(arms: dict[Any, Any]) -> tuple[list[RestlessArm], list[Any], Ints]:
    """Return an arm and a name for each kind, smallest first, and the kind of each given arm."""
    by_identity: dict[int, int] = {}
    by_summary: dict[Any, int] = {}
    kinds, names, kind_of = [], [], []
    for name, arm in arms.items():
        if (kind := by_identity.get(id(arm))) is None:
            if not isinstance(arm, RestlessArm):
                raise ModelError(f"arm {name!r} is {arm!r:.60}; it must be a RestlessArm")
            kind = by_identity[id(arm)] = by_summary.setdefault(_content(arm), len(kinds))
            if kind == len(kinds):
                kinds.append(arm)
                names.append(name)
        kind_of.append(kind)
    order = np.argsort([len(kind.states) for kind in kinds], kind="stable")
    places = np.argsort(order)[kind_of]
    return [kinds[k] for k in order.tolist()], [names[k] for k in order.tolist()], places


def _content(arm: RestlessArm) -> tuple[Any, ...]:
    numbers = _as_bytes(arm.passive_transitions) + _as_bytes(arm.active_transitions)
    return numbers + arm.passive_rewards.tobytes() + arm.active_rewards.tobytes(), arm.states


def _as_bytes(matrix: Matrix) -> bytes:
    if isinstance(matrix, np.ndarray):
        return matrix.tobytes()
    return matrix.indptr.tobytes() + matrix.indices.tobytes() + matrix.data.tobytes()


def _groups(kinds: list[RestlessArm], sizes: list[int]) -> Iterator[Group]:
    first = 0
    for size, alike in groupby(sizes):
        last = first + len(list(alike))
        if size <= _STACKED:
            arms = kinds[first:last]
            yield Group(
                range(first, last),
                _stack([arm.passive_transitions for arm in arms]),
                _stack([arm.active_transitions for arm in arms]),
                _stack([arm.passive_rewards for arm in arms]),
                _stack([arm.active_rewards for arm in arms]),
            )
        else:
            for kind, arm in enumerate(kinds[first:last], start=first):
                rewards = arm.passive_rewards[None], arm.active_rewards[None]
                yield Group(range(kind, kind + 1), None, None, *rewards)
        first = last


def _stack(arrays: list[Any]) -> Floats:
    return np.array([x if type(x) is np.ndarray else x.toarray() for x in arrays])


def _rows(group: Group, first: RestlessArm) -> "sparse.csr_array[np.float64]":
    """Return a group's rows of `Population.moves`, with each kind's cells numbered from 0."""
    size = len(first.states)
    if group.passive_transitions is None or group.active_transitions is None:
        matrices = first.passive_transitions, first.active_transitions
        both = sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
        return sparse.csr_array(both[np.arange(2 * size).reshape(2, size).T.ravel()])
    rows = np.stack([group.passive_transitions, group.active_transitions], axis=2).reshape(-1, size)
    found = np.flatnonzero(rows)
    bounds = np.append(0, np.cumsum(np.bincount(found // size, minlength=len(rows))))
    return sparse.csr_array((rows.ravel()[found], found % size, bounds), shape=rows.shape)
