"""The size of a Parquet column once it is unpacked, from the headers of its pages.

A file's footer states its sizes, but PyArrow unpacks each page to the size in the page's own
header, and does not show those headers. They are structs in Thrift's compact protocol.
"""

from collections.abc import Iterator

_UNPACKED, _PACKED = 2, 3  # the numbers of these fields in a page's header
_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY, _STRUCT = 1, 2, 3, 7, 8, 12
_INTEGERS = (4, 5, 6)
_DEEPEST = 8


def page_sizes(data: bytes, begin: int, end: int) -> Iterator[int]:
    """Yield the unpacked bytes of each page from `begin` to `end`, or raise `ValueError`."""
    if not 0 <= begin <= end <= len(data):
        raise ValueError("a column lies outside the file")
    while begin < end:
        try:
            fields, begin = _struct(data, begin, 0)
            unpacked, packed = fields[_UNPACKED], fields[_PACKED]
        except LookupError:
            raise ValueError("the header of a page is incomplete") from None
        if min(unpacked, packed) < 0:
            raise ValueError("a page has a negative size")
        begin += packed
        yield unpacked


def _struct(data: bytes, at: int, depth: int) -> tuple[dict[int, int], int]:
    """Return the integer fields of the struct at this position, and where it ends."""
    fields, number = {}, 0
    while header := data[at]:
        step, kind = divmod(header, 16)
        number, at = (number + step, at + 1) if step else _signed(data, at + 1)
        if kind in _INTEGERS:
            fields[number], at = _signed(data, at)
        elif kind == _BINARY:
            length, at = _unsigned(data, at)
            at += length
        elif kind == _STRUCT and depth < _DEEPEST:
            at = _struct(data, at, depth + 1)[1]
        else:
            at += {_TRUE: 0, _FALSE: 0, _BYTE: 1, _DOUBLE: 8}[kind]
    return fields, at + 1


def _unsigned(data: bytes, at: int) -> tuple[int, int]:
    """Read an integer of 7 bits a byte, lowest first."""
    value = 0
    for place in range(10):
        value |= (data[at + place] & 127) << (7 * place)
        if data[at + place] < 128:
            return value, at + place + 1
    raise ValueError("the header of a page has a number that is too long")


def _signed(data: bytes, at: int) -> tuple[int, int]:
    value, at = _unsigned(data, at)
    return (value >> 1) ^ -(value & 1), at
