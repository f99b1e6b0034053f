"""The columns in a table of an arm's moves, rewards or costs: their usual names, and the rest."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from indexrule.io.tables.cells import is_total, name_key
from indexrule.io.tables.table import Table
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Floats, Ints

STATE = ("state", "states", "name", "label")
FROM = ("from", "from state", "source", "origin", "state", "current state", "source node")
TO = ("to", "to state", "target", "destination", "next state", "target node")
WEIGHTS = {
    "probability": ("probability", "probabilities", "prob", "p", "transition probability"),
    "count": ("count", "counts", "frequency", "n", "freq"),
    "rate": ("rate", "rates"),
}
PAYOFFS = {"rewards": ("reward", "rewards"), "costs": ("cost", "costs")}
DURATION = ("duration", "durations")


def unused_columns(table: Table, used: Iterable[Iterable[str]]) -> list[str]:
    """Name the columns that are not read. `used` has the usual names of each one that is.

    The note is a warning if any holds numbers, or seems to tell arms or actions apart.
    """
    read = {"", *(table.find(usual) for usual in used)}
    if not (unused := {name: at for at, name in enumerate(table.columns) if name not in read}):
        return []
    note = f"Columns of {table.name} that were not used: {some(unused, 20)}."
    groups = {table.find([name]) for name in ("action", "arm", "machine", "project")}
    matters = any(name in groups or table.is_numeric(at) for name, at in unused.items())
    return [Caveat(note) if matters else note]


def sum_to_one(groups: Ints, weights: Floats) -> bool:
    """Say whether the weights of each group are probabilities, apart from rounding."""
    return bool((abs(np.bincount(groups, weights)[groups] - 1) < 0.02).all())


def check_one_arm(table: Table, origins: Ints, weights: Floats) -> None:
    """Refuse a list with a whole set of moves for each action or arm; scaling would mix them."""
    if sum_to_one(origins, weights):
        return
    read = {table.find(usual) for usual in (FROM, TO, *WEIGHTS.values())}
    for at, column in enumerate(table.columns):
        if not column or column in read:
            continue
        codes, values = table.labels(at, blank=True)
        if sum_to_one(np.unique(origins * len(values) + codes, return_inverse=True)[1], weights):
            raise ModelError(
                f"{table.name} has a whole set of moves for each value of {column!r} "
                f"({some(values)}). For a restless arm, name that column action, with the values "
                "passive and active; for other actions, or several arms, write a model file"
            )


def without_margins(table: Table, first: int, notes: list[str]) -> Table:
    """Leave out a matrix's last column and row if they are sums, as in a pivot table.

    `first` is the position of the column of states.
    """
    title, names = table.columns[-1], table.text(first, blank=True)
    is_named = (is_total(title) or title == "All") and set(names) != {title}
    if not is_named or not table.is_numeric(len(table.columns) - 1):
        return table
    not_moves = {*STATE, *DURATION, *PAYOFFS["rewards"], *PAYOFFS["costs"]}
    parts = [
        table.numbers(at, blank=0)
        for at in range(first + 1, len(table.columns) - 1)
        if name_key(table.columns[at]) not in not_moves and table.is_numeric(at)
    ]
    sums, last = sum(parts), table.numbers(len(table.columns) - 1, blank=0)
    if not parts or not np.allclose(sums, last, rtol=0.02) or np.allclose(sums + last, 1):
        return table
    notes.append(f"{title!r} holds the sums of the matrix, and is left out.")
    grid = replace(table.grid, columns=table.columns[:-1], cells=table.grid.cells[:-1])
    return replace(table, grid=grid).take(np.array([name != title for name in names]))
