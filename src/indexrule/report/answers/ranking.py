"""Indices as the ranking that every command shows."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.models.indices import Indices
from indexrule.models.plotting import MOST_BARS, draw_ranking, literal
from indexrule.models.text.spelt_labels import spell
from indexrule.report.answer import OutputTable, Section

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
    return Section(OutputTable.from_columns(title, columns), plot, caption)


def ranking_json(indices: Indices, *, extra: Mapping[str, Any] | None = None) -> OutputTable:
    """Return what JSON shows as ``[{"state": "label", "index": 1.25}, ...]``, best first."""
    return OutputTable.from_columns("", _columns(indices, "state", extra))


def _columns(indices: Indices, what: str, extra: Mapping[str, Any] | None) -> dict[str, Any]:
    best_first = indices.ranking
    columns = {what: list(map(spell, indices.order)), "index": indices.values[best_first]}
    for name, values in (extra or {}).items():
        columns[name] = np.asarray(values, dtype=object)[best_first]
    return columns


def _draw(indices: Indices, ax: "Axes", *, what: str, unit: str) -> None:
    """Draw the bars. The title claims no more than the index: the top state may hold no item."""
    draw_ranking(indices.order, indices.values[indices.ranking], ax, what=what, unit=unit)
    labels = [literal(spell(label)) for label in indices.order[:MOST_BARS]]
    tied = np.count_nonzero(indices.values == indices.values.max())
    verb = "has" if tied == 1 else "ties for"
    ax.set_title(f"“{labels[0]}” {verb} the largest index", loc="left")
    if len(set(labels)) < len(labels):  # alike once shortened, so give their ranks in the table
        labels = [f"{rank}. {label}" for rank, label in enumerate(labels, 1)]
    ax.set_yticks(ax.get_yticks(), labels)
