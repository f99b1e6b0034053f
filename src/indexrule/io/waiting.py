"""Today's list of waiting items, put in the order that a policy gives."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from indexrule.io.documents.policy_files import Policy, as_policy
from indexrule.io.reading import ReadOptions, TableSource, read_table
from indexrule.io.tables.cells import as_text, is_total
from indexrule.io.tables.parse.durations import named_like, split_unit
from indexrule.io.tables.table import Table
from indexrule.io.traces.sacct import is_sacct
from indexrule.models.errors import ModelError, some
from indexrule.models.indices import Indices
from indexrule.models.label_text import spell
from indexrule.models.policies.by_age import AgePolicy, classify
from indexrule.models.policies.by_state import StatePolicy
from indexrule.models.policies.work_list import WorkList
from indexrule.runtime.arrays import Floats

_ITEM = (
    *("item", "item id", "id", "case", "case id", "case:concept:name", "job", "job id"),
    *("request", "request id", "ticket", "machine", "name"),
)
_STATE = {
    "state": ("state", "current state", "step", "activity", "status", "arm"),
    "step": ("step", "next step", "activity", "concept:name", "state", "class"),
}
_AGE = ("age", "attained", "attained service", "ElapsedRaw", "elapsed", "elapsed time")


def rank_waiting(
    policy: Policy | Indices,
    waiting: TableSource,
    *,
    item: str | None = None,
    state: str | None = None,
    age: str | None = None,
    by: str | None = None,
    **options: Unpack[ReadOptions],
) -> WorkList:
    """Put waiting items in the order in which to serve them.

    An item in a state that the policy never saw goes last. A job of an unknown class is ranked on
    the default curve, and one older than any that was seen on the end of its curve.

    Parameters
    ----------
    policy
        A policy, such as `load_policy` returns, or the indices of the states.
    waiting
        A file or a DataFrame with a row for each item, the longest waiting first.
    item
        The column of ids. By default one with a usual name, such as ``id`` or ``case``, or else
        the first that is not otherwise used.
    state
        The column of states or steps, for a policy that ranks by those.
    age, by
        The columns of service received so far and of the class, for a policy that ranks by age.
        If the policy counts seconds, ages may be written as ``1:02:03`` or ``90 min`` too.
    **options
        ``encoding``, ``decimal``, ``sheet`` and ``max_file_size``.
    """
    policy = as_policy(policy)
    usual = (*_ITEM, *_STATE["state"], *_AGE, getattr(policy, "by", None))
    table = read_table(waiting, expect=(*usual, item, state, age, by), **options)
    if isinstance(policy, AgePolicy):
        if state is not None:
            raise ModelError("this policy ranks by age, not by state; leave out state=")
        work, details, used = _by_age(policy, table, age, by)
    else:
        if age is not None or by is not None:
            raise ModelError(f"this policy ranks by {policy.what}; leave out age= and by=")
        work, details, used = _by_state(policy, table, state)
    items = _items(table, item, used)
    notes = [*table.notes, *work.notes]
    if repeated := [name for name, count in Counter(items).items() if count > 1]:
        notes.append(f"Listed more than once, and ranked each time: {some(repeated)}.")
    if items and is_total(items[-1]):
        notes.append(
            f"The last row, {items[-1]!r}, is ranked as an item; if it is a sum, remove it."
        )
    return replace(work, items=tuple(items), notes=tuple(notes), _details=details)


_Ranked = tuple[WorkList, dict[str, list[Any]], list[str | None]]
"""The order, the values that decided it, and the columns that they came from."""


def _by_state(policy: StatePolicy, table: Table, given: str | None) -> _Ranked:
    column = table.require(_STATE[policy.what], given, "state=")
    texts, labels = table.text(column), policy.indices.states
    paired = all(isinstance(label, tuple) and len(label) == 2 for label in labels)
    if arm := (table.find(["arm"]) if paired else None):
        texts = [spell(pair) for pair in zip(table.text(arm), texts, strict=True)]
    # Cells come trimmed and without a final ".0", so a label also answers to its text as a cell.
    known = {as_text(label): label for label in labels if not isinstance(label, tuple)}
    known |= {as_text(spell(label)): label for label in labels}
    known |= {spell(label): label for label in labels}
    work = policy.rank([known.get(text, text) for text in texts])
    if texts and not any(text in known for text in texts):
        unmatched = (
            f"The policy knows none of the {policy.what}s in column {column!r}, so the order is "
            "as given; is it the right policy, and the right column?"
        )
        work = replace(work, notes=(unmatched, *work.notes))
    details: dict[str, list[Any]] = {policy.what: texts}
    if policy.actions is not None:
        actions = dict(zip(labels, policy.actions, strict=True))
        details["action"] = [actions[known[text]] if text in known else "" for text in texts]
    return work, details, [column, arm]


def _is_squeue(table: Table) -> bool:
    """Say whether this is Slurm's list of waiting jobs, whose ``TIME`` is the time used so far."""
    return {"JOBID", "TIME"} <= set(table.columns)


def _ages(policy: AgePolicy, table: Table, column: str) -> Floats:
    """Read the ages in the policy's unit."""
    if policy.in_seconds:
        ages, has_unit = table.durations(column, minutes_first=is_sacct(table) or _is_squeue(table))
        if not has_unit and ages.any() and split_unit(policy.size)[1] not in (None, 1):
            raise ModelError(
                f"column {column!r} of {table.name} could be in seconds or in the unit of "
                f"{policy.size!r}; put the unit in its name, as in 'age (s)' or 'age (min)'"
            )
    else:
        ages = table.numbers(column)
    if (negative := ages < 0).any():
        problem = "is negative; an age is the service received so far, 0 for a new job"
        raise table.error(int(negative.argmax()), column, problem)
    return ages


def _age_notes(policy: AgePolicy, column: str) -> list[str]:
    unit = "seconds" if policy.in_seconds else f"the unit of {policy.size!r}"
    notes = [f"An age is the service received so far, from column {column!r}, in {unit}."]
    if policy.quantum is not None:
        notes.append(
            f"Interrupt the job in service only when its age is a multiple of {policy.quantum:g}."
        )
    return notes


def _by_age(policy: AgePolicy, table: Table, age: str | None, by: str | None) -> _Ranked:
    usual = (*_AGE, *named_like(table.columns, _AGE), policy.size, *["TIME"] * _is_squeue(table))
    try:
        column = table.require(usual, age, "age=")
    except ModelError as error:
        if age is not None:
            raise
        raise ModelError(
            f"{error}, or add it: an age is the service received so far, 0 for a new job"
        ) from None
    ages = _ages(policy, table, column)
    details: dict[str, list[Any]] = {"age": ages.tolist()}
    if not policy.curves:
        if by is not None:
            raise ModelError("this policy has no classes; leave out by=")
        work = policy.rank(ages)
    else:
        by = table.require([*filter(None, [policy.by]), "class"], by, "by=")
        numeric = policy.edges is not None
        classes = table.numbers(by, blank=math.nan) if numeric else table.text(by, blank=True)
        work = policy.rank(ages, classes)
        names = np.array([*policy.curves, ""], dtype=object)
        details["class"] = names[classify(policy, classes)].tolist() if numeric else list(classes)
    if policy.levels is not None:
        details["level"] = policy.level(work.values).tolist()
    return replace(work, notes=(*work.notes, *_age_notes(policy, column))), details, [column, by]


def _items(table: Table, given: str | None, used: list[str | None]) -> list[Any]:
    usual, rows = table.find(_ITEM, given, "item="), list(table.grid.rows.tolist())
    if usual is not None and (given is not None or usual not in used):
        return [name or row for name, row in zip(table.text(usual, blank=True), rows, strict=True)]
    for at, column in enumerate(table.columns):
        if column not in used:
            codes, names = table.labels(at, blank=True)
            if len(names) == len(codes) and all(names):  # only these tell the items apart
                return names
    return rows
