"""Waiting items, in the order that a policy gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.models.checks import Immutable, frozen
from indexrule.models.notebook import ShownAsTable
from indexrule.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class WorkList(Immutable, ShownAsTable):
    """Waiting items, and the order to serve them in. Items that tie stay as they were given.

    Attributes
    ----------
    items
        The items as given: their ids, or else the labels of their rows, or their positions.
    values
        Their indices, in that order; ``-inf`` for a state that the policy never saw. Under a
        policy of head starts, an index is minus the key.
    order, ranking
        The items, and their positions in `items`, best first.
    notes
        What was done with the items that the policy never saw, and what was assumed.
    columns
        The columns of the list that were used, by their role.
    """

    items: tuple[Any, ...]
    values: Floats
    ranking: Ints
    notes: tuple[str, ...]
    _details: Mapping[str, list[Any]] = field(default_factory=dict)
    columns: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)

    @cached_property
    def order(self) -> tuple[Any, ...]:
        """The items, best first."""
        return tuple(map(self.items.__getitem__, self.ranking.tolist()))

    def to_frame(self) -> "pd.DataFrame":
        """Return ``rank``, ``item``, any columns that it was ranked by, and ``index``."""
        import pandas as pd

        return pd.DataFrame(work_columns(self))

    def __repr__(self) -> str:
        first = f"; {self.order[0]!r} goes next" if self.items else ""
        return f"<WorkList: {len(self.items):,} waiting{first}>"


def work_columns(work: WorkList) -> dict[str, Any]:
    """Return the work list as columns, best first."""
    rows = work.ranking.tolist()
    details = {name: [column[row] for row in rows] for name, column in work._details.items()}
    ranks = range(1, len(rows) + 1)
    return {"rank": ranks, "item": list(work.order), **details, "index": work.values[work.ranking]}


def ordered_by(values: Floats, keys: Floats | Ints, notes: list[str]) -> WorkList:
    """Return the list of items with these indices, the least key first."""
    ranking = np.argsort(keys, kind="stable")
    return WorkList(tuple(range(len(values))), frozen(values), frozen(ranking), tuple(notes))


def count_items(count: int) -> str:
    """Return ``1 item`` or ``2 items``."""
    return f"{count:,} item{'s' * (count != 1)}"
