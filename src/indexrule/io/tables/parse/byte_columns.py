"""A column of a large file, left in the file's bytes until it is asked for.

Making a Python string of each cell costs several times as much as all the rest of reading.
"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from indexrule.io.tables.cells import Cells, as_cells, factorize
from indexrule.runtime.arrays import Bools, Floats, Ints

_AS_IT_IS = bytes(range(256))
_ALPHANUMERIC = np.array([bytes([byte]).isalnum() for byte in range(256)])
_BLOCK = 2**18


@dataclass(frozen=True, eq=False)
class PackedCells:
    """Cells of text. Cell ``k`` is ``data[begin[k] : beyond[k] - 1]``, written as in CSV.

    It can be measured, indexed and iterated over as `Cells` can.
    """

    data: NDArray[np.uint8]
    begin: NDArray[np.signedinteger]
    beyond: NDArray[np.signedinteger]

    def __len__(self) -> int:
        return len(self.begin)

    def __getitem__(self, rows: int | np.integer | slice | Ints | Bools) -> Any:
        if isinstance(rows, int | np.integer):
            return _unquoted(self.written(int(rows)).decode())
        return replace(self, begin=self.begin[rows], beyond=self.beyond[rows])

    def __iter__(self) -> Iterator[str]:
        begin = 0
        while begin < len(self):  # in growing blocks, as most callers want only the first few
            yield from self[begin : 2 * begin + 16].tolist()
            begin = 2 * begin + 16

    def written(self, row: int) -> bytes:
        """Return a cell as the file has it."""
        begin = self.begin[row]
        return self.data[begin : max(begin, self.beyond[row] - 1)].tobytes()

    def tolist(self) -> list[str]:
        """Return the cells as the csv module would have read them."""
        return self._texts()[0]

    def factorize(self) -> tuple[Ints, list[str]]:
        """Return what `indexrule.io.tables.cells.factorize` would for `tolist`."""
        codes, firsts = self.distinct()
        texts, as_written = self[firsts]._texts()
        if as_written:
            return codes, texts
        merged, texts = factorize(texts)  # "a" and a are one
        return merged[codes], texts

    def _texts(self) -> tuple[list[str], bool]:
        from indexrule.io.tables.parse.scanning import join_cells

        joined = np.zeros(np.maximum(self.beyond - self.begin, 1).sum(), np.uint8)
        join_cells(self.data, self.begin, self.beyond, joined)
        text = joined.tobytes().decode()
        cells = text.split("\0")[:-1]
        plain = '"' not in text and "\0 " not in text and not text.startswith(" ")
        return cells if plain else list(map(_unquoted, cells)), plain

    @cached_property
    def unpacked(self) -> Cells:
        """The column as strings, with one copy of each that repeats."""
        codes, texts = self.factorize()
        return as_cells(texts)[codes]

    def distinct(self, fold: bytes = _AS_IT_IS) -> tuple[Ints, Ints]:
        """Return each cell's code, in order of appearance, and the first row with each code.

        Cells share a code if they are written alike once `bytes.translate` has applied `fold`.
        """
        from indexrule.io.tables.parse.scanning import number_distinct

        codes, firsts = np.empty(len(self), np.int64), np.empty(len(self), np.int64)
        table = np.frombuffer(fold, np.uint8)
        for bits in (12, (2 * len(self)).bit_length()):  # a small table stays in the cache
            slots = np.zeros(2**bits, self.begin.dtype)
            count = number_distinct(self.data, self.begin, self.beyond, table, slots, codes, firsts)
            if count >= 0:
                break
        return codes, firsts[:count]

    def resembling(self, text: str) -> Bools:
        """Return which cells have just the ASCII letters and digits of the text, in order."""
        from indexrule.io.tables.parse.scanning import mark_equal

        equal = np.empty(len(self), np.bool_)
        written = np.frombuffer(text.encode(), np.uint8)
        bare = written[_ALPHANUMERIC[written]]
        mark_equal(self.data, self.begin, self.beyond, _ALPHANUMERIC, bare, equal)
        return equal

    def decimals(self, mark: str | None) -> Floats:
        """Return the cells that are plain numbers with this decimal mark, and NaN for the rest."""
        from indexrule.io.tables.parse.scanning import read_decimals

        values = np.empty(len(self))
        read_decimals(self.data, self.begin, self.beyond, ord(mark or "\0"), values)
        return values


StoredCells: TypeAlias = Cells | PackedCells
"""A column in either form."""


def unpack(cells: StoredCells) -> Cells:
    """Return a column as an array."""
    return cells.unpacked if isinstance(cells, PackedCells) else cells


def kind_of(cells: StoredCells) -> str:
    """Return NumPy's letter for the type of a column: ``"O"`` for text."""
    return "O" if isinstance(cells, PackedCells) else cells.dtype.kind


def pack(texts: list[str]) -> PackedCells:
    """Return as a column texts that have no NUL and no quotes round them."""
    data = np.frombuffer("\0".join(["", *texts, ""]).encode(), np.uint8)
    bounds = (np.flatnonzero(data == 0) + 1).astype(_offset_type(len(data)))
    return PackedCells(data, bounds[:-1], bounds[1:])


def count_lines(data: bytes) -> int:
    """Return one more than the number of newlines, several times as fast as `bytes.count`."""
    array = np.frombuffer(data, np.uint8)
    blocks = (array[at : at + _BLOCK] for at in range(0, len(array), _BLOCK))
    return 1 + sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def split_packed(
    data: bytes, begin: int, delimiter: str, width: int, lines: int
) -> tuple[list[PackedCells], NDArray[np.signedinteger]] | None:
    """Return the columns and each row's width, or None if some row needs the csv module."""
    from indexrule.io.tables.parse.scanning import split_rows

    array, offset = np.frombuffer(data, np.uint8), _offset_type(len(data))
    bounds, widths = np.empty((width + 1, lines), offset), np.empty(lines, offset)
    count = split_rows(array, begin, ord(delimiter), csv.field_size_limit(), bounds, widths)
    if count < 0:
        return None
    columns = [PackedCells(array, *bounds[at : at + 2, :count]) for at in range(width)]
    return columns, widths[:count]


def _offset_type(size: int) -> type[np.signedinteger]:
    return np.int32 if size < 2**31 - 2 else np.int64


def _unquoted(text: str) -> str:
    text = text.lstrip(" ")
    return text[1:-1].replace('""', '"') if text.startswith('"') else text
