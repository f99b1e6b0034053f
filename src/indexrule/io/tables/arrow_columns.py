"""A column of text that stays in PyArrow's memory until its cells are asked for.

Making a Python string of each cell costs several times as much as all the rest of reading.
PyArrow is imported only once there is such a column. Arrays pass between it and NumPy as buffers,
because its own conversions import pandas, which takes longer than reading most files.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from indexrule.io.tables.cells import Cells, as_cells
from indexrule.runtime.arrays import Bools, Floats, Ints

_ALPHANUMERIC = np.array([bytes([byte]).isalnum() for byte in range(256)])
_DIGITS = bytes.maketrans(b"123456789", b"000000000")
_COMMA_AS_POINT = bytes.maketrans(b",.", b".,")
_PLAIN_NUMBER = re.compile(rb" *-?0+(\.0+)?([eE][-+]?0+)? *")


def to_numpy(array: Any, dtype: DTypeLike) -> Cells:
    """Return a read-only view of an Arrow array of fixed width. Its nulls have arbitrary values."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def nulls_in(array: Any) -> Bools:
    """Return which values of an Arrow array are null."""
    return to_numpy(array.is_null().cast("uint8"), np.bool_)


def _strings(data: Any, bounds: Ints) -> Any:
    import pyarrow as pa

    buffers = [None, pa.py_buffer(np.ascontiguousarray(bounds)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(bounds) - 1, buffers)


class TextCells:
    """Cells of text. They can be counted, indexed and iterated over as `Cells` can.

    Parameters
    ----------
    pieces : pyarrow.Array or pyarrow.ChunkedArray
        Strings, or a dictionary of strings. A null is an empty cell.
    """

    def __init__(self, pieces: Any) -> None:
        self._pieces = pieces
        self._decimals: dict[str | None, Floats] = {}

    @classmethod
    def of(cls, texts: list[str]) -> "TextCells":
        """Return these texts as a column."""
        encoded = [text.encode() for text in texts]
        return cls(_strings(b"".join(encoded), np.cumsum([0, *map(len, encoded)], dtype=np.int64)))

    @cached_property
    def array(self) -> Any:
        """The column as one Arrow array with no nulls."""
        array = self._pieces.cast("large_string")
        if hasattr(array, "chunks"):
            array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
        if array.null_count:
            import pyarrow.compute as pc

            array = pc.coalesce(array, self.of([""]).array[0])
        self._pieces = array
        return array

    def __len__(self) -> int:
        return len(self._pieces)

    def __getitem__(self, rows: int | np.integer | slice | Ints | Bools) -> Any:
        import pyarrow as pa

        if isinstance(rows, int | np.integer):
            return self._pieces[int(rows)].as_py() or ""
        if isinstance(rows, slice):
            return TextCells(self._pieces[rows])
        positions = np.arange(len(self), dtype=np.int64)[rows]
        indices = pa.Array.from_buffers(pa.int64(), len(positions), [None, pa.py_buffer(positions)])
        return TextCells(self.array.take(indices))

    def __iter__(self) -> Iterator[str]:
        begin = 0
        while begin < len(self):  # in growing blocks, as most callers want only the first few
            yield from self[begin : 2 * begin + 32].tolist()
            begin = 2 * begin + 32

    def tolist(self) -> list[str]:
        """Return the cells as strings."""
        data, bounds = self.packed()
        if b"\0" in data or not len(self):
            return list(self.array.to_pylist())
        joined = np.insert(np.frombuffer(data, np.uint8), bounds[1:-1], 0)
        return joined.tobytes().decode().split("\0")  # three times as fast as `to_pylist`

    def factorize(self) -> tuple[Ints, list[str]]:
        """Return each cell's position among the distinct texts, and those texts."""
        encoded = self.array.dictionary_encode()
        codes = to_numpy(encoded.indices, np.int32).astype(np.int64)
        return codes, TextCells(encoded.dictionary).tolist()

    @cached_property
    def unpacked(self) -> Cells:
        """The column as strings, with one copy of each that repeats."""
        codes, texts = self.factorize()
        return as_cells(texts)[codes]

    def packed(self) -> tuple[bytes, Ints]:
        """Return the cells as UTF-8, end to end, and where each begins and the last one ends."""
        data, bounds = _buffers(self.array)
        return data[bounds[0] : bounds[-1]].tobytes(), bounds - bounds[0]

    def could_equal(self, text: str) -> Bools:
        """Return which cells may equal the text once they are trimmed. It is a quick filter."""
        if not text.isascii():
            return np.ones(len(self), np.bool_)
        found = [np.zeros(0, np.bool_)]
        for piece in getattr(self._pieces, "chunks", [self._pieces]):
            data, bounds = _buffers(piece.cast("large_string"))
            first, empty = data.take(bounds[:-1], mode="clip"), bounds[1:] == bounds[:-1]
            alike = empty | ~_ALPHANUMERIC[first]  # a space, or a spreadsheet's guard, comes first
            if text:
                last = data.take(bounds[:-1] + len(text) - 1, mode="clip")
                alike |= (first == ord(text[0])) & ((last == ord(text[-1])) | (" " in text))
            found.append(alike)
        return np.concatenate(found)

    def _cast(self, kind: str, dtype: DTypeLike) -> Cells | None:
        """Return the column as PyArrow converts it, or None if there is a cell that it cannot."""
        pieces = getattr(self._pieces, "chunks", [self._pieces])
        if self._pieces.null_count or not len(self):
            return None
        try:
            pieces[0][:32].cast(kind)  # a cast that fails is slow, so try a few cells first
            return np.concatenate([to_numpy(piece.cast(kind), dtype) for piece in pieces])
        except (ValueError, NotImplementedError):
            return None

    def iso_times(self) -> Cells | None:
        """Return the column as datetimes, if every cell is ISO 8601 with no UTC offset."""
        return self._cast("timestamp[us]", "M8[us]")

    def decimals(self, mark: str | None) -> Floats:
        """Return the cells that are plain numbers with this decimal mark, and NaN for the rest."""
        if mark not in self._decimals:
            values = None
            if mark == "." or b"." not in self.packed()[0]:
                values = self._cast("float64", np.float64)
            values = self._some_decimals(mark) if values is None else values
            values[np.isinf(values)] = np.nan
            self._decimals[mark] = values
        return self._decimals[mark].copy()

    def _some_decimals(self, mark: str | None) -> Floats:
        import pyarrow.compute as pc

        data, bounds = self.packed()
        data = data.translate(_COMMA_AS_POINT) if mark == "," else data
        codes, shapes = distinct_texts(data.translate(_DIGITS), bounds)
        plain = [_PLAIN_NUMBER.fullmatch(shape) for shape in shapes]
        rows = np.array([bool(each and (mark or not each[1])) for each in plain], bool)[codes]
        numbers = pc.ascii_trim_whitespace(TextCells(_strings(data, bounds))[rows].array)
        values = np.full(len(self), np.nan)
        values[rows] = to_numpy(numbers.cast("float64"), np.float64)
        return values


def _buffers(array: Any) -> tuple[Cells, Ints]:
    """Return the bytes of an Arrow array of large strings, and the bounds of its cells in them."""
    _, offsets, data = array.buffers()
    if not len(array) or not data:
        return np.zeros(1, np.uint8), np.zeros(len(array) + 1, np.int64)
    bounds = np.frombuffer(offsets, np.int64, array.offset + len(array) + 1)[array.offset :]
    return np.frombuffer(data, np.uint8), bounds


def distinct_texts(data: bytes, bounds: Ints) -> tuple[Ints, list[bytes]]:
    """Return each packed cell's position among the distinct ones, and those."""
    count, first = len(bounds) - 1, data[: bounds[:2][-1]]
    if (np.diff(bounds) == len(first)).all() and data == first * count:
        return np.zeros(count, np.int64), [first]
    encoded = _strings(data, bounds).view("large_binary").dictionary_encode()
    return to_numpy(encoded.indices, np.int32).astype(np.int64), encoded.dictionary.to_pylist()


StoredCells: TypeAlias = Cells | TextCells
"""A column in either form."""


def unpack(cells: StoredCells) -> Cells:
    """Return a column as an array."""
    return cells.unpacked if isinstance(cells, TextCells) else cells


def kind_of(cells: StoredCells) -> str:
    """Return NumPy's letter for the type of a column: ``"O"`` for text."""
    return "O" if isinstance(cells, TextCells) else cells.dtype.kind
