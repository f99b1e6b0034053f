"""Appending to a trace in CSV or JSON Lines, which several processes may share.

The file is opened anew for each batch of rows, so it can be rotated or deleted at any time.
"""

import csv
import io
import json
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from indexrule.io.files import atomic_write

if sys.platform != "win32":
    import fcntl

Row: TypeAlias = dict[str, str | float | None]

OWN_COLUMNS = ("arrival", "start", "end", "status", "slots")
"""The first columns of a recorded trace, by which `read_trace` knows it. Features follow."""

MAX_COLUMNS = 200
"""The most columns of a trace in CSV, which is written again for each new one."""

_CSV_START, _JSON_START = ",".join(OWN_COLUMNS).encode(), b'{"arrival":'
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_to_json = json.JSONEncoder(separators=(",", ":")).encode


def append_rows(path: Path, rows: list[Row]) -> None:
    """Add rows to a trace, all of them or none. A file that holds anything else is not touched."""
    is_csv = path.suffix.lower() == ".csv"
    with _locked(path) as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        start = _CSV_START if is_csv else _JSON_START
        if not start.startswith(file.read(len(start))):
            raise ValueError("the file holds something other than a recorded trace")
        size = _drop_unfinished_line(file, size)
        if not is_csv:
            _append(file, size, "".join(f"{_to_json(row)}\n" for row in rows))
            return
        known = _header(path) if size else []
        columns = list(dict.fromkeys([*known, *(name for row in rows for name in row)]))
        if len(columns) > MAX_COLUMNS:
            raise ValueError(f"the features have over {MAX_COLUMNS} names; use fixed names")
        lines = _csv(map(_guarded, map(row.get, columns)) for row in rows)
        if size and columns != known:
            _widen(path, columns, lines)
        else:
            _append(file, size, lines if size else _csv([columns]) + lines)


@contextmanager
def _locked(path: Path) -> Iterator[io.FileIO]:
    """Open the file that is at `path` once no other process is writing to it."""
    while True:
        with io.FileIO(path, "a+") as file:
            if not stat.S_ISREG((opened := os.fstat(file.fileno())).st_mode):
                raise ValueError("it is not a regular file")
            if sys.platform == "win32":
                yield file
                return
            fcntl.flock(file, fcntl.LOCK_EX)
            try:
                if path.exists() and os.path.samestat(opened, path.stat()):
                    yield file
                    return
            finally:  # closing would not be enough if the process has forked meanwhile
                fcntl.flock(file, fcntl.LOCK_UN)


def _drop_unfinished_line(file: io.FileIO, size: int) -> int:
    """Remove the part of a line that a crash left at the end, and return the new size."""
    end = size
    while end:
        first = file.seek(max(0, end - 4096))
        if (found := file.read(end - first).rfind(b"\n")) >= 0:
            end = first + found + 1
            break
        end = first
    if end < size:
        file.truncate(end)
    return end


def _append(file: io.FileIO, size: int, text: str) -> None:
    data = memoryview(text.encode(errors="replace"))
    try:
        while data:
            data = data[file.write(data) :]
    except OSError:
        file.truncate(size)
        raise


def _header(path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        return next(csv.reader(file))


def _widen(path: Path, columns: list[str], lines: str) -> None:
    """Replace a CSV file by one with more columns, which are blank in its old rows."""
    with atomic_write(path) as new, path.open(encoding="utf-8", newline="") as old:
        rows = csv.reader(old)
        blanks = [""] * (len(columns) - len(next(rows)))
        new.write(_csv([columns]))
        csv.writer(new).writerows(row + blanks for row in rows)
        new.write(lines.encode(errors="replace").decode())


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _guarded(value: str | float | None) -> str | float | None:
    """Keep a spreadsheet from running a label as a formula. `read_trace` removes the quote."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
