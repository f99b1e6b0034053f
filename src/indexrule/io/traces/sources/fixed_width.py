"""Columns padded with spaces, as ``sacct`` and ``squeue`` print them unless told otherwise."""

import re
from collections.abc import Set
from dataclasses import replace
from itertools import pairwise

import numpy as np

from indexrule.io.files import too_large
from indexrule.io.tables.cells import as_cells
from indexrule.io.tables.formats.delimited import read_delimited
from indexrule.io.tables.grids import Grid
from indexrule.io.traces.sources.lines import with_bad_lines

_RULED = re.compile(rb"((?:[^\n]{0,4096}\n){1,4}?)( *-{2,}+(?: ++-++)++ *+)\r?(?:\n|\Z)")
_SQUEUE = re.compile(rb"(?:[^\n]{0,200}\n){0,2}? *+JOBID(?: ++[A-Z_():/]++)++ *+\r?(?:\n|\Z)")


def is_ruled(data: bytes) -> bool:
    """Say whether a header is underlined with a run of dashes for each column."""
    return _RULED.match(data) is not None


def read_ruled(data: bytes, name: str, expect: Set[str], limit: float) -> Grid:
    """Return the columns that the dashes mark. Their widths count bytes, as sacct's do."""
    found = _RULED.match(data)
    assert found is not None
    rule, lines = found[2].rstrip(), data.replace(b"\t", b" ").split(b"\n")
    if (size := len(rule) * len(lines)) > limit:
        raise too_large(name, f"takes {size:,} bytes as a table", limit)
    text = np.array(lines, f"S{len(rule) + 1}").view(np.uint8).reshape(len(lines), -1)
    top = found[1].count(b"\n")
    text[: top - 1] = 0
    for row in np.flatnonzero(text[:, rule.index(b"-")] == ord("-")).tolist():
        if lines[row].rstrip() == rule:  # files that were joined repeat it
            text[row] = 0
    spans = [each.span() for each in re.finditer(rb"-+", rule)]
    crossing = (text[:, [end for _, end in spans]] > ord(" ")).any(axis=1)
    problem = "does not fit the columns under the dashes; with sacct, add --parsable2"
    bad = dict.fromkeys((np.flatnonzero(crossing) + 1).tolist(), problem)
    text[crossing] = 0
    cells = [np.char.strip(text[:, a:b].copy().view(f"S{b - a}")[:, 0]) for a, b in spans]
    joined = _delimited(cells, b'"' in data).replace(b"\tPartition+", b"\tPartition_Limit")
    grid = read_delimited(joined, name, expect, limit)
    return with_bad_lines(replace(grid, usual_point=True), bad)


def _delimited(columns: list[np.ndarray], quote: bool) -> bytes:
    """Return columns of bytes as text with a tab between cells."""
    pieces = []
    for column in columns:
        if quote:
            column = np.char.add(np.char.add(b'"', np.char.replace(column, b'"', b'""')), b'"')
        pieces += [column.view(np.uint8).reshape(len(column), -1)]
        pieces += [np.full((len(column), 1), ord("\t"), np.uint8)]
    pieces[-1][:] = ord("\n")
    text = np.hstack(pieces).tobytes().translate(None, b"\0")
    return text if text.isascii() else text.decode(errors="replace").encode()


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
    lines = enumerate(data[found.end() :].decode().split("\n"), len(above) + 2)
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
