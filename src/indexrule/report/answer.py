"""What a command has to say, in a form that the terminal, CSV, JSON and HTML all render."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Cell: TypeAlias = str | int | float | None
Plot: TypeAlias = Callable[["Axes"], object]


def _plain(column: Any) -> list[Cell]:
    """Return a slice of a list or of an array as Python's own numbers and strings."""
    return list(column.tolist() if hasattr(column, "tolist") else column)


class _Rows(Sequence[Sequence[Cell]]):
    """Columns seen as rows, so that showing 20 rows of a million makes only those 20."""

    def __init__(self, columns: Sequence[Any]) -> None:
        if len({len(column) for column in columns}) != 1:
            raise ValueError("a table needs columns of one length")
        self._columns = columns

    def __len__(self) -> int:
        return len(self._columns[0])

    def by_column(self, rows: slice) -> list[Sequence[Cell]]:
        return [_plain(column[rows]) for column in self._columns]

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return list(zip(*self.by_column(place), strict=True))
        row = range(len(self))[place]
        return self[row : row + 1][0]

    def __iter__(self) -> Iterator[Sequence[Cell]]:
        yield from self[:]


@dataclass(frozen=True)
class OutputTable:
    """Rows under a title. Cells hold raw text and numbers; each renderer formats and escapes.

    The terminal and the page show `digits` significant digits; CSV and JSON hold them all.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    digits: int = 6

    @classmethod
    def from_columns(
        cls, title: str, columns: Mapping[str, Any], *, digits: int = 6
    ) -> "OutputTable":
        """Return the table of some named lists or arrays, without copying them."""
        return cls(title, tuple(columns), _Rows(tuple(columns.values())), digits)

    def by_column(self, rows: slice) -> list[Sequence[Cell]]:
        """Return some rows as a list of cells for each column."""
        if isinstance(self.rows, _Rows):
            return self.rows.by_column(rows)
        return list(zip(*self.rows[rows], strict=True)) or [()] * len(self.columns)


@dataclass(frozen=True)
class Section:
    """One table, with the plot, and the sentence on how to read it, that the HTML page adds.

    Without ``--verbose``, the terminal shows about `rows` rows, and no `detail` at all.
    """

    table: OutputTable
    plot: Plot | None = None
    caption: str = ""
    detail: bool = False
    rows: int = 20


@dataclass(frozen=True)
class Answer:
    """A command's whole result.

    Attributes
    ----------
    title
        The question that was asked, as the page's heading.
    advice
        Two or three plain sentences that say what to do. They are the same in Python and on the
        command line, so they name no keyword; where they must give a command, they spell its flags.
    sections
        The ranking or the curve first, then the comparisons.
    notes
        What was assumed or set aside, a sentence each, the most important first. Without
        ``--verbose``, the terminal shows only the first three that are a `Caveat`.
    data
        What ``--json`` prints, beside ``advice`` and ``notes``. An `OutputTable` in it becomes a
        list of objects, one a row.
    csv
        What ``--csv`` prints, where that is not the first section's table.
    columns
        For an answer from data, the columns that were used, by their role.
    """

    title: str
    advice: str
    sections: Sequence[Section]
    notes: Sequence[str]
    data: Mapping[str, Any]
    csv: OutputTable | None = None
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)

    @property
    def csv_table(self) -> OutputTable:
        """The table that ``--csv`` prints."""
        return self.csv or self.sections[0].table

    @property
    def columns_used(self) -> str:
        """The sentence that names the columns, or the empty text if the answer has none."""
        roles = (
            f"{role} {', '.join(map(repr, [names] if isinstance(names, str) else names))}"
            for role, names in self.columns.items()
        )
        return f"Columns used: {'; '.join(roles)}." if self.columns else ""
