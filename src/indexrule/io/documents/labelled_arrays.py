"""Vectors and matrices as files hold them: in the order of the labels, or with labels as keys."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from indexrule.io.documents.schema import as_label
from indexrule.io.documents.writing import Inline
from indexrule.models.errors import ModelError, UnknownLabelError, some
from indexrule.models.labels import Labels, as_labels
from indexrule.models.text.spelt_labels import spell, spelt
from indexrule.runtime.arrays import Matrix

T = TypeVar("T")
Row = list[float] | dict[str, float]


@dataclass(frozen=True)
class Axis:
    """The labels of the states, classes or observations of a file.

    Attributes
    ----------
    key
        The key that lists them, or would.
    ordered
        False where they are only the keys of a table. A program that sorts a file's keys must not
        change its meaning, so no list may then rely on their order.
    origin
        Where they came from if they were not listed, for messages.
    """

    labels: Labels
    what: str = "state"
    key: str = "states"
    ordered: bool = True
    origin: str = ""

    @classmethod
    def of(
        cls,
        listed: Sequence[Any] | None,
        each: Sequence[Any] | Mapping[str, Any],
        name: str,
        what: str = "state",
        key: str = "states",
    ) -> "Axis":
        """Return the labels listed, or else the keys or positions of `each`, called `name`."""
        if not (each if listed is None else listed):
            raise ModelError(
                f"{name if listed is None else key} is empty; give at least one {what}"
            )
        if listed is not None:
            return cls(as_labels(listed, None, key), what, key)
        if isinstance(each, Mapping):
            return cls(Labels(each), what, key, False, f" (each {what} needs an entry in {name})")
        return cls(
            as_labels(None, len(each)), what, key, True, f" ({key} = [...] gives them names)"
        )

    @cached_property
    def keys(self) -> Labels:
        """The labels as text."""
        return spelt(self.labels)

    def position(self, label: object, name: str) -> int:
        """Return the position of a label that the value called `name` refers to."""
        try:
            return self.keys.position(spell(label), self.what)
        except UnknownLabelError as error:
            raise ModelError(f"{name} has an {error}{self.origin}") from None

    def entries(self, given: list[T] | dict[str, T], name: str) -> dict[int, T]:
        """Return the entries of a list or a table by position. A table may leave some out."""
        if isinstance(given, dict):
            known = self.keys.positions
            return {
                known[key] if key in known else self.position(key, name): value
                for key, value in given.items()
            }
        self._check_list(given, name)
        return dict(enumerate(given))

    def each(self, given: list[T] | dict[str, T], name: str, default: T | None = None) -> list[T]:
        """Return one entry for each label, in order. Without a default, a table needs all."""
        found, size = self.entries(given, name), len(self.labels)
        if default is not None:
            return [found.get(position, default) for position in range(size)]
        if len(found) < size:
            missing = (label for k, label in enumerate(self.labels) if k not in found)
            raise ModelError(f"{name} has no entry for {self.what} {some(missing)}; add one")
        return [found[position] for position in range(size)]

    def matrix(
        self, given: list[Row] | dict[str, Row], name: str, columns: "Axis | None" = None
    ) -> Matrix:
        """Return a dense matrix for a list of lists, and a sparse one if there is any table."""
        columns = columns or self
        rows = self.entries(given, name)
        if isinstance(given, list) and all(isinstance(row, list) for row in given):
            for label, row in zip(self.labels, given, strict=True):
                columns._check_list(row, f"row {label!r} of {name}")
            return np.array(given, dtype=np.float64)
        origins: list[int] = []
        targets: list[int] = []
        values: list[float] = []
        for origin, row in rows.items():
            moves = columns.entries(row, f"row {self.labels[origin]!r} of {name}")
            origins += [origin] * len(moves)
            targets += moves
            values += moves.values()
        places = np.array(origins, dtype=np.int64), np.array(targets, dtype=np.int64)
        shape = len(self.labels), len(columns.labels)
        return sparse.csr_array((np.array(values, dtype=np.float64), places), shape=shape)

    def _check_list(self, given: Sequence[Any] | Mapping[str, Any], name: str) -> None:
        if not self.ordered:
            raise ModelError(
                f"{name} is a list, but nothing says in which order; add {self.key} = [...], "
                f"or make it a table by {self.what}"
            )
        if len(given) != len(self.labels):
            short = len(given) < len(self.labels)
            raise ModelError(
                f"{name} needs {len(self.labels)} entries, one for each {self.what}, "
                f"but has {len(given)}"
                + (f"; {self.labels[len(given)]!r} has none" if short else "")
            )

    @cached_property
    def _numbered(self) -> bool:
        return all(type(label) is int and label == k for k, label in enumerate(self.labels))

    def listed(self, *, tables: bool) -> list[Any] | None:
        """Return the labels to write, or None where the tables or the lists already imply them."""
        implied = all(type(label) is str for label in self.labels) if tables else self._numbered
        return None if implied or not self.keys else list(map(as_label, self.labels))

    def written(self, values: Iterable[Any], *, tables: bool) -> list[Any] | dict[str, Any]:
        """Return one value for each label, as a table or as a list."""
        values = values.tolist() if isinstance(values, np.ndarray) else list(values)
        return dict(zip(self.keys, values, strict=True)) if tables else values

    def written_rows(self, matrix: Matrix) -> list[Any] | dict[str, Any]:
        """Return a dense matrix as lists, and a sparse one as a table of its rows' moves."""
        if isinstance(matrix, np.ndarray):
            return list(matrix.tolist())
        keys, bounds = self.keys, matrix.indptr.tolist()
        moves = list(
            zip(map(keys.__getitem__, matrix.indices.tolist()), matrix.data.tolist(), strict=True)
        )
        return {
            key: Inline(moves[first:last])
            for key, first, last in zip(keys, bounds, bounds[1:], strict=False)
        }
