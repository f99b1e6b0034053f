"""Tables that are known by their columns: the gate's record, LLM servers, Kubernetes, GitHub."""

import re

import numpy as np

from indexrule.io.tables.cells import name_key
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.io.traces.columns import ARRIVAL, END, PROMPT, START, STATUS, TOKENS
from indexrule.io.traces.dialect import Dialect, has, top_texts
from indexrule.io.traces.states import State

_RECORDED = ("arrival", "start", "end", "status")
_RECORDED_STATES = {"completed", "failed", "cancelled", "refused"}


def _is_record(table: Table) -> bool:
    as_written = table.grid.row_word == "line" and table.columns[: len(_RECORDED)] == _RECORDED
    named = as_written or all(table.find([name]) for name in (*_RECORDED, "slots"))
    states = map(name_key, top_texts(table, table.find(["status"]))) if named else ()
    return named and _RECORDED_STATES.issuperset(states)


def _slots(table: Table) -> int | None:
    """Return the number of workers. Several processes may share a file, each with its own slots."""
    slots, start, end = (table.find([name]) for name in ("slots", "start", "end"))
    if not (slots and start and end):
        return None
    codes, texts = table.labels(slots, blank=True)
    usual = re.sub(r"[.,]0$", "", texts[np.bincount(codes).argmax()])
    if not re.fullmatch("[1-9][0-9]{0,8}", usual):
        return None
    ((starts, ends), _), _ = table.lenient(lambda each: each.times(start, end))
    ran = ends > starts
    starts, ends = np.sort(starts[ran]), np.sort(ends[ran])
    running = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts, side="right")
    # A few starts may seem to overlap an end only because the times were rounded.
    if np.count_nonzero(running > int(usual)) <= len(running) // 100:
        return int(usual)
    table.note(
        f"{table.name} states {usual} slots, but up to {running.max():,} jobs ran at once, as when "
        "several processes share a file; that was taken as the number of workers."
    )
    return int(running.max())


RECORD = Dialect(
    "record",
    _is_record,
    "workers",
    # Any other column is a feature that the user named, whatever its name may suggest.
    usual={"size": (), "wait": (), "status": ("status",), "width": (), "limit": ()},
    states={"cancelled": State.STOPPED},
    features=("*",),
    afterwards="slots",
    capacity=_slots,
)

_LLM_FEATURES = ("|".join(PROMPT.usual), "model", "max tokens|max output tokens")

MOONCAKE = Dialect(
    "mooncake",
    lambda table: (
        {"timestamp", "input_length", "output_length"} <= set(table.columns)
        and all(map(str.isdecimal, top_texts(table, "timestamp")))
    ),
    arrival_unit=1e-3,
    features=_LLM_FEATURES,
)

LLM = Dialect(
    "llm", lambda table: has(table, "|".join(TOKENS), _LLM_FEATURES[0]), features=_LLM_FEATURES
)

_CONTAINER = ("containerStatuses.state.terminated.", "state.terminated.", "terminated.", "")

KUBERNETES = Dialect(
    "kubernetes",
    lambda table: has(table, "creationTimestamp") or has(table, "creation time", "deletion time"),
    "workers",
    usual={
        "arrival": ("creationTimestamp", "creation time"),
        "start": (*(f"{path}startedAt" for path in _CONTAINER), *START.usual),
        "end": (*(f"{path}finishedAt" for path in _CONTAINER), *END.usual, "deletion time"),
        "status": STATUS.usual,
    },
    nested=True,
    features=(
        *("namespace", "generateName", "labels.app", "priorityClassName", "qosClass|qos"),
        *("containers.image", "cpu milli", "memory mib", "num gpu", "gpu milli"),
    ),
    afterwards="status(?!qosclass).*|.*nodename|.*resourceversion",
)


def _without_skipped(sieve: Sieve) -> tuple[()]:
    table = sieve.table
    if column := table.find(["conclusion"]):
        codes, names = table.labels(column, blank=True)
        sieve.set_aside(np.isin(names, ["skipped", "action_required"])[codes], "never started")
    return ()


GITHUB = Dialect(
    "github",
    lambda table: has(
        table, "conclusion|workflowName|headBranch|databaseId", "startedAt|run started at"
    ),
    "workers",
    usual={
        "arrival": ("createdAt", *ARRIVAL.usual),
        "end": ("completedAt", *END.usual, "updatedAt"),
        "status": ("status", "conclusion"),
    },
    states={"": State.RUNNING},  # a run has no conclusion until it ends
    features=("workflowName", "name", "event"),
    afterwards="conclusion|runner.*|updatedat",
    prepare=_without_skipped,
)
