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
from indexrule.runtime.arrays import Floats, Ints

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
    groups
        The kinds, as arrays.
    first_cells
        Where each kind's cells begin, and then the number of cells.
    starts, copies
        The arms in the order given: ``copies[i]`` of them start in cell ``starts[i]``.
    """

    kinds: list[RestlessArm]
    names: list[Any]
    groups: list[Group]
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
    kinds, names, contents, kind_of = _sort_into_kinds(by_name)
    numbers = _as_copies(copies, list(by_name))
    sizes = [len(kind.states) for kind in kinds]
    groups, first_cells = list(_groups(contents, sizes)), np.cumsum([0, *sizes])
    starts = first_cells[kind_of]
    if start is None:
        return Population(kinds, names, groups, first_cells, starts, numbers)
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
    return Population(
        kinds, names, groups, first_cells, starts + start_positions(by_name, start), numbers
    )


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


def _sort_into_kinds(
    arms: dict[Any, Any],
) -> tuple[list[RestlessArm], list[Any], list[bytes], Ints]:
    """Return each kind's arm, name and numbers, smallest first, and the kind of each given arm."""
    given, names = list(arms.values()), list(arms)
    identities = np.fromiter(map(id, given), np.uintp, len(given))
    _, firsts, same_as = np.unique(identities, return_index=True, return_inverse=True)
    by_content: dict[Any, int] = {}
    first_alike, contents = np.empty(len(given), np.int64), {}
    for place in np.sort(firsts).tolist():
        if not isinstance(arm := given[place], RestlessArm):
            raise ModelError(f"arm {names[place]!r} is {arm!r:.60}; it must be a RestlessArm")
        contents[place] = content = _as_bytes(arm)
        first = by_content.setdefault(content, place)
        if first != place and given[first].states != arm.states:
            first = by_content.setdefault((content, arm.states), place)
        first_alike[place] = first
    places, kind_of = np.unique(first_alike[firsts][same_as], return_inverse=True)
    order = np.argsort([len(given[place].states) for place in places.tolist()], kind="stable")
    kept = places[order].tolist()
    kinds, numbers = [given[k] for k in kept], [contents[k] for k in kept]
    return kinds, [names[k] for k in kept], numbers, np.argsort(order)[kind_of]


def _as_bytes(arm: RestlessArm) -> bytes:
    """Return an arm's rewards and then its matrices, which for a small arm are dense."""
    content = arm.passive_rewards.tobytes() + arm.active_rewards.tobytes()
    small = len(content) <= 16 * _STACKED
    for matrix in (arm.passive_transitions, arm.active_transitions):
        if isinstance(matrix, np.ndarray):
            content += matrix.tobytes()
        elif small:
            content += matrix.toarray().tobytes()
        else:
            content += matrix.indptr.tobytes() + matrix.indices.tobytes() + matrix.data.tobytes()
    return content


def _groups(contents: list[bytes], sizes: list[int]) -> Iterator[Group]:
    first = 0
    for size, alike in groupby(sizes):
        last = first + len(list(alike))
        if size <= _STACKED:
            rows = np.frombuffer(b"".join(contents[first:last])).reshape(-1, 2 + 2 * size, size)
            matrices = rows[:, 2 : 2 + size], rows[:, 2 + size :]
            yield Group(range(first, last), *matrices, rows[:, 0], rows[:, 1])
        else:
            for kind in range(first, last):
                passive, active = np.frombuffer(contents[kind], count=2 * size).reshape(2, 1, size)
                yield Group(range(kind, kind + 1), None, None, passive.copy(), active.copy())
        first = last


def _rows(group: Group, first: RestlessArm) -> Any:
    """Return a group's rows of `Population.moves`, with each kind's cells numbered from 0."""
    size = len(first.states)
    if group.passive_transitions is None or group.active_transitions is None:
        matrices = first.passive_transitions, first.active_transitions
        both = sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")
        return sparse.csr_array(both[np.arange(2 * size).reshape(2, size).T.ravel()])
    rows = np.stack([group.passive_transitions, group.active_transitions], axis=2).reshape(-1, size)
    targets, bounds = np.tile(np.arange(size), len(rows)), size * np.arange(len(rows) + 1)
    moves: Any = sparse.csr_array((rows.ravel(), targets, bounds), shape=rows.shape)
    moves.eliminate_zeros()
    return moves
