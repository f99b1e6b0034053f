"""The results of ``vllm bench serve``: one object a run, with one list for each column."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from indexrule.io.tables.cells import as_cells
from indexrule.io.tables.grids import Grid
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.traces.dialect import Dialect
from indexrule.models.errors import ModelError
from indexrule.models.notes import Caveat

_LISTS = ("input_lens", "output_lens", "start_times", "ttfts")
_GAP = re.compile(r"\s*")


def is_vllm(data: bytes) -> bool:
    """Say whether the text is JSON that describes runs of a benchmark."""
    head = data[:65536]
    if not re.match(rb"\s*+(\[\s*+)?\{", head):
        return False
    summary = b'"total_output_tokens"' in head and b'"request_throughput"' in head
    if b'"generated_texts"' in head:  # with sorted keys, these may fill the head
        head = data
    return summary or re.search(rb'"(in|out)put_lens"\s*:\s*\[', head) is not None


def read_vllm(data: bytes, name: str) -> Grid:
    """Return a row for each request. Several runs are put one after another."""
    runs = [_columns(run, name, number) for number, run in enumerate(_runs(data, name), 1)]
    keys = [key for key in (*_LISTS, "errors") if all(key in run for run in runs)]
    clock = 0.0
    for run in runs if "start_times" in keys else ():
        starts = np.array([x if _is_time(x) else np.nan for x in run["start_times"]], dtype=float)
        starts[[bool(error) for error in run.get("errors", ())] or slice(0)] = np.nan
        starts -= np.fmin.reduce(starts, initial=np.inf)
        run["start_times"] = (starts + clock).round(9).tolist()
        clock += np.fmax.reduce(starts, initial=run["duration"])
    cells = tuple(as_cells(_plain(cell) for run in runs for cell in run[key]) for key in keys)
    notes = [f"{name} holds {len(runs)} runs, which were put one after another."][: len(runs) - 1]
    rows = np.arange(1, len(cells[0]) + 1)
    return Grid(name, tuple(keys), cells, rows, "request", "vllm", notes=tuple(map(Caveat, notes)))


def _runs(data: bytes, name: str) -> Iterator[Any]:
    text, at = data.decode().strip(), 0
    while at < len(text):
        try:
            value, at = json.JSONDecoder().raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            place = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
            raise ModelError(f"{name}{place} is not valid JSON; was the file cut short?") from None
        yield from value if isinstance(value, list) else [value]
        at = gap.end() if (gap := _GAP.match(text, at)) else at


def _columns(run: Any, name: str, number: int) -> dict[str, Any]:
    if not isinstance(run, dict) or not isinstance(run.get("output_lens"), list):
        raise ModelError(
            f"run {number} in {name} has only the totals of a benchmark, and no list "
            "'output_lens' of its requests; run the benchmark again with --save-detailed"
        )
    count = len(run["output_lens"])
    columns: dict[str, Any] = {
        key: run[key] for key in (*_LISTS, "errors") if isinstance(run.get(key), list)
    }
    for key in [key for key, cells in columns.items() if len(cells) != count]:
        if key in _LISTS[:3]:
            raise ModelError(
                f"run {number} in {name} has {count:,} 'output_lens' but {len(run[key]):,} "
                f"{key!r}; each list needs one entry for each request"
            )
        del columns[key]
    return columns | {"duration": run["duration"] if _is_time(run.get("duration")) else 0.0}


def _is_time(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e100


def _plain(cell: object) -> object:
    return json.dumps(cell) if isinstance(cell, list | dict) else cell


def _without_failures(sieve: Sieve) -> tuple[()]:
    if "errors" in sieve.table.columns:
        sieve.set_aside(~sieve.table.blank("errors"), "a failed request")
    return ()


VLLM = Dialect(
    "vllm",
    lambda table: table.grid.format == "vllm",
    usual={"arrival": ("start_times",), "wait": ("ttfts",)},
    units={"start_times": 1.0, "ttfts": 1.0},
    features=("input_lens",),
    afterwards="errors",
    prepare=_without_failures,
)
