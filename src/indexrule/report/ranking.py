"""Indices as the ranking that every command shows."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.models.indices import Indices
from indexrule.models.plotting import MOST_BARS, draw_ranking, literal
from indexrule.models.spelling import spell
from indexrule.report.answer import Section, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def ranking_section(
    indices: Indices,
    *,
    title: str = "Ranking",
    what: str = "state",
    unit: str = "per unit of time",
    extra: Mapping[str, Any] | None = None,
) -> Section:
    """Return the table and plot of indices, best first.

    `what` heads the column of labels, and `unit` is the index's, for the plot. `extra` holds
    further columns, each in state order.
    """
    columns = {"rank": range(1, len(indices.values) + 1)} | _columns(indices, what, extra)
    caption = f"Whenever there is a choice, take the {what} that stands higher in this list."
    plot = partial(_draw, indices, what=what, unit=unit)
    return Section(Table.from_columns(title, columns), plot, caption)


def ranking_json(indices: Indices, *, extra: Mapping[str, Any] | None = None) -> Table:
    """Return what JSON shows as ``[{"state": "label", "index": 1.25}, ...]``, best first."""
    return Table.from_columns("", _columns(indices, "state", extra))


def _columns(indices: Indices, what: str, extra: Mapping[str, Any] | None) -> dict[str, Any]:
    best_first = indices.ranking
    columns = {what: list(map(spell, indices.order)), "index": indices.values[best_first]}
    for name, values in (extra or {}).items():
        columns[name] = np.asarray(values, dtype=object)[best_first]
    return columns


def _draw(indices: Indices, ax: "Axes", *, what: str, unit: str) -> None:
    """Draw the bars, numbered as the table is, since long labels may be alike once shortened."""
    draw_ranking(indices, ax, what=what, unit=unit)
    shown = enumerate(indices.order[:MOST_BARS], 1)
    ax.set_yticks(ax.get_yticks(), [f"{rank}. {literal(spell(x), 36)}" for rank, x in shown])
