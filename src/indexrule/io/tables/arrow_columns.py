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
from indexrule.runtime.cores import map_on_cores

_BLOCK = 2**16  # cells that a thread converts at a time
_LAST_BYTES = np.array([256**count - 1 for count in range(9)], np.uint64)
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
        self._encoded: tuple[Cells, TextCells] | None = None
        self._times: list[Cells | None] = []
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
        if isinstance(rows, int | np.integer):
            return self._pieces[int(rows)].as_py() or ""
        if isinstance(rows, slice):
            return TextCells(self._pieces[rows])
        given = np.asarray(rows)
        positions = np.flatnonzero(given) if given.dtype.kind == "b" else given.astype(np.int64)
        positions[positions < 0] += len(self)
        return _SomeCells(self, positions)

    def _chunks(self) -> list[Any]:
        return list(getattr(self._pieces, "chunks", [self._pieces]))

    def _take(self, positions: Ints) -> Any:
        """Return these cells. If they are in order, the pieces need not be joined first."""
        import pyarrow as pa

        def take(array: Any, at: Ints) -> Any:
            return array.take(pa.Array.from_buffers(pa.int64(), len(at), [None, pa.py_buffer(at)]))

        if not len(positions):
            return self._pieces[:0]
        if len(chunks := self._chunks()) < 2 or (positions[1:] < positions[:-1]).any():
            return take(self.array, positions)
        begins = np.cumsum([0, *map(len, chunks[:-1])])
        parts = zip(
            chunks, begins, np.split(positions, positions.searchsorted(begins[1:])), strict=True
        )
        return pa.chunked_array([take(each, at - begin) for each, begin, at in parts if len(at)])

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
        codes, distinct = self.encoded()
        return codes.astype(np.int64), distinct.tolist()

    def encoded(self) -> tuple[Cells, "TextCells"]:
        """Return what `factorize` does, as read-only codes and a column. It is worked out once."""
        if self._encoded is None:
            encoded = self.array.dictionary_encode()
            self._encoded = to_numpy(encoded.indices, np.int32), TextCells(encoded.dictionary)
        return self._encoded

    def are_tidy(self) -> bool:
        """Say quickly whether all is ASCII, with no padding and no spreadsheet's guard."""
        data, bounds = self.packed()
        if not data.isascii() or b"'" in data or b"=" in data:
            return False
        filled = bounds[1:] > bounds[:-1]
        ends = np.append(bounds[:-1][filled], bounds[1:][filled] - 1)
        return bool((np.frombuffer(data, np.uint8)[ends] > ord(" ")).all())

    @cached_property
    def unpacked(self) -> Cells:
        """The column as strings, with one copy of each that repeats."""
        codes, texts = self.factorize()
        return as_cells(texts)[codes]

    def packed(self) -> tuple[bytes, Ints]:
        """Return the cells as UTF-8, end to end, and where each begins and the last one ends."""
        data, bounds = _buffers(self.array)
        return data[bounds[0] : bounds[-1]].tobytes(), bounds - bounds[0]

    def holds(self, character: str) -> bool:
        """Say whether any cell has this character of ASCII."""
        buffers = (_buffers(piece.cast("large_string")) for piece in self._chunks())
        return any((data[at[0] : at[-1]] == ord(character)).any() for data, at in buffers)

    def may_repeat(self) -> Bools:
        """Return which cells may equal another, by their last eight bytes. It is a quick filter."""
        data, bounds = self.packed()
        words: Cells = np.ndarray(len(data) + 1, ">u8", bytes(8) + data, strides=(1,))
        keys = words[bounds[1:]] & _LAST_BYTES.take(np.diff(bounds), mode="clip")
        in_order = np.sort(keys)
        return np.isin(keys, in_order[1:][in_order[1:] == in_order[:-1]])

    def could_equal(self, text: str) -> Bools:
        """Return which cells may equal the text once they are trimmed. It is a quick filter."""
        if not text.isascii():
            return np.ones(len(self), np.bool_)
        found = [np.zeros(0, np.bool_)]
        for piece in self._chunks():
            data, bounds = _buffers(piece.cast("large_string"))
            first = data.take(bounds[:-1], mode="clip")
            # A space, or a spreadsheet's guard, is neither a digit nor a letter.
            alike = (first - ord("0") > 9) & ((first | 32) - ord("a") > 25)
            alike |= bounds[1:] == bounds[:-1]
            if text and (same := first == ord(text[0])).any():
                last = data.take(bounds[:-1] + (len(text) - 1), mode="clip")
                alike |= same & ((last == ord(text[-1])) | (" " in text))
            found.append(alike)
        return np.concatenate(found)

    def _cast(self, kind: str, dtype: DTypeLike) -> Cells | None:
        """Return the column as PyArrow converts it, or None if there is a cell that it cannot."""
        if self._pieces.null_count or not len(self):
            return None
        pieces, values = self._pieces, np.empty(len(self), dtype)

        def convert(begin: int) -> None:
            part = pieces[begin : begin + _BLOCK].cast(kind)
            chunks = [to_numpy(each, dtype) for each in getattr(part, "chunks", [part])]
            np.concatenate(chunks, out=values[begin : begin + _BLOCK])

        try:
            pieces[:32].cast(kind)  # a cast that fails is slow, so try a few cells first
            map_on_cores(convert, range(0, len(self), _BLOCK), len(self))
        except (ValueError, NotImplementedError):
            return None
        return values

    def iso_times(self) -> Cells | None:
        """Return the column as datetimes, if every cell is ISO 8601 with no UTC offset."""
        if not self._times:
            self._times.append(self._cast("timestamp[us]", "M8[us]"))
        return self._times[0]

    def decimals(self, mark: str | None) -> Floats:
        """Return the cells that are plain numbers with this decimal mark, and NaN for the rest."""
        if mark not in self._decimals:
            values = None
            if mark == "." or not self.holds("."):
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


class _SomeCells(TextCells):
    """Cells that are taken from a column only when needed, as most columns of a table never are."""

    def __init__(self, whole: TextCells, positions: Ints) -> None:
        super().__init__(None)
        del self._pieces
        self._whole, self._positions = whole, positions

    @cached_property
    def _pieces(self) -> Any:
        return self._whole._take(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, rows: int | np.integer | slice | Ints | Bools) -> Any:
        if "_pieces" in vars(self):
            return super().__getitem__(rows)
        return self._whole[self._positions[rows]]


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
