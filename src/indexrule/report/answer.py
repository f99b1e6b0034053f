"""What a command has to say, in a form that the terminal, CSV, JSON and HTML all render."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Cell: TypeAlias = str | int | float | None
Plot: TypeAlias = Callable[["Axes"], object]


@dataclass(frozen=True)
class Table:
    """Rows under a title. Cells hold raw text and numbers; each renderer formats and escapes."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Section:
    """One table, with the plot that the HTML page shows above it."""

    table: Table
    plot: Plot | None = None


@dataclass(frozen=True)
class Answer:
    """A command's whole result.

    Attributes
    ----------
    title
        The question that was asked, as the page's heading.
    advice
        A plain sentence or two that say what to do.
    sections
        The ranking or the curve first, then the comparisons.
    notes
        What was assumed or set aside, a sentence each.
    data
        What ``--json`` prints, beside ``advice`` and ``notes``.
    csv
        What ``--csv`` prints, where that is not the first section's table.
    """

    title: str
    advice: str
    sections: Sequence[Section]
    notes: Sequence[str]
    data: Mapping[str, Any]
    csv: Table | None = None
