"""Columns padded with spaces, as ``sacct`` and ``squeue`` print them unless told otherwise."""

import re
from collections.abc import Set
from dataclasses import replace
from itertools import pairwise

import numpy as np

from indexrule.io.files import too_large
from indexrule.io.tables.cells import Cells, as_cells
from indexrule.io.tables.formats.delimited import read_delimited
from indexrule.io.tables.grids import Grid
from indexrule.io.traces.sources.lines import with_bad_lines
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Bools

_RULED = re.compile(rb"((?:[^\n]{0,4096}\n){1,4}?)( *-{2,}+(?: ++-++)++ *+)\r?(?:\n|\Z)")
_SQUEUE = re.compile(rb"(?:[^\n]{0,200}\n){0,2}? *+JOBID(?: ++[A-Z_():/]++)++ *+\r?(?:\n|\Z)")
_TRAILER = re.compile(rb"(?:(?:[^\n@]{0,80}@[^\n]{0,200})?[$#>]|\(\d+ rows?(?: affected)?\))\s*")


def is_ruled(data: bytes) -> bool:
    """Say whether a header is underlined with a run of dashes for each column."""
    return _RULED.match(data) is not None


def read_ruled(data: bytes, name: str, expect: Set[str], limit: float) -> Grid:
    """Return the columns that the dashes mark, whose widths count bytes or else characters."""
    found = _RULED.match(data)
    assert found is not None
    rule, lines = found[2].rstrip(), _without_trailer(data).replace(b"\t", b" ").split(b"\n")
    if (size := len(rule) * len(lines)) > limit:
        raise too_large(name, f"takes {size:,} bytes as a table", limit)
    top, spans = found[1].count(b"\n"), [each.span() for each in re.finditer(rb"-+", rule)]
    text, crossing = _laid_out(np.array(lines, f"S{len(rule) + 1}"), top, spans)
    if crossing.any() and not data.isascii() and 4 * size <= limit:
        decoded = np.array([line.decode() for line in lines], f"U{len(rule) + 1}")
        if (other := _laid_out(decoded, top, spans))[1].sum() < crossing.sum():
            text, crossing = other
    problem = "does not fit the columns under the dashes; with sacct, add --parsable2"
    if crossing[top - 1]:
        raise ModelError(f"{name}, line {top} {problem}")
    bad = dict.fromkeys((np.flatnonzero(crossing) + 1).tolist(), problem)
    text[crossing] = 0
    joined = _delimited(text, spans, b'"' in data).replace(b"\tPartition+", b"\tPartition_Limit")
    grid = read_delimited(joined, name, expect, limit)
    return with_bad_lines(replace(grid, usual_point=True), bad)


def _without_trailer(data: bytes) -> bytes:
    """Return the text without a last line that is a shell's prompt or a count of the rows."""
    last = data.rfind(b"\n", 0, len(data) - len(tail := data[-200:]) + len(tail.rstrip())) + 1
    return data[:last] if _TRAILER.fullmatch(data, last) else data


def _laid_out(lines: Cells, top: int, spans: list[tuple[int, int]]) -> tuple[Cells, Bools]:
    """Return the codes of the lines, without titles and rules, and which cross a column's edge."""
    code = np.uint8 if lines.dtype.kind == "S" else np.uint32
    text: Cells = lines.view(code).reshape(len(lines), -1)
    dashed = np.flatnonzero(text[:, spans[0][0]] == ord("-"))
    text[dashed[(text[dashed, :-1] == text[top, :-1]).all(axis=1)]] = 0  # joined files repeat it
    text[: top - 1] = 0
    return text, text[:, [end for _, end in spans]].max(axis=1) > ord(" ")


def _delimited(text: Cells, spans: list[tuple[int, int]], quote: bool) -> bytes:
    """Return the columns of the codes as text with a tab between cells."""
    kind, pieces = "S" if text.itemsize == 1 else "U", []
    for begin, end in spans:
        column = np.char.strip(text[:, begin:end].copy().view(f"{kind}{end - begin}")[:, 0])
        column = column if kind == "S" else np.char.encode(column, "utf-8")
        if quote:
            column = np.char.add(np.char.add(b'"', np.char.replace(column, b'"', b'""')), b'"')
        pieces += [column.view(np.uint8).reshape(len(column), -1)]
        pieces += [np.full((len(column), 1), ord("\t"), np.uint8)]
    pieces[-1][:] = ord("\n")
    joined = np.hstack(pieces).tobytes().translate(None, b"\0")
    return joined if joined.isascii() else joined.decode(errors="replace").encode()


def is_padded_squeue(data: bytes) -> bool:
    """Say whether the header is that of squeue, with spaces between its names."""
    return _SQUEUE.match(data) is not None


def read_padded_squeue(data: bytes, name: str) -> Grid:
    """Return the jobs. A name or a reason may hold spaces, and is then found by its position."""
    found = _SQUEUE.match(data)
    assert found is not None
    *above, header = found[0].decode().rstrip().split("\n")
    names, words = header.split(), list(re.finditer(r"\S+", header))
    # Columns are aligned to the right, or with --Format to the left.
    gaps = [word.end() for word in words[:-1]], [word.start() - 1 for word in words[1:]]
    lines = enumerate(_without_trailer(data)[found.end() :].decode().split("\n"), len(above) + 2)
    rows = {at: _cells(line, gaps) for at, line in lines if line.split() not in ([], names)}
    cells = tuple(as_cells(row[at] for row in rows.values()) for at in range(len(names)))
    return Grid(name, tuple(names), cells, np.array(list(rows), dtype=np.int64), "line")


def _cells(line: str, layouts: tuple[list[int], list[int]]) -> list[str]:
    count = len(layouts[0]) + 1
    if len(line.split()) != count:
        for gaps in layouts:
            if not any(line[gap : gap + 1].strip() for gap in gaps):
                return [line[a:b].strip() for a, b in pairwise([0, *gaps, len(line)])]
    return (line.strip().split(None, count - 1) + [""] * count)[:count]
