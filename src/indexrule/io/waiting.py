"""Today's list of waiting items, put in the order that a policy gives."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Unpack

from indexrule.io.documents.policy_files import Policy, as_policy
from indexrule.io.reading import ReadOptions, TableSource, read_table
from indexrule.io.tables.cells import as_text, is_total
from indexrule.io.tables.table import Table
from indexrule.io.traces.waiting_jobs import AGE, WaitingJobs
from indexrule.models.errors import ModelError, some
from indexrule.models.indices import Indices
from indexrule.models.notes import Caveat
from indexrule.models.policies.by_age import AgePolicy
from indexrule.models.policies.by_state import StatePolicy
from indexrule.models.policies.work_list import WorkList
from indexrule.models.text.spelt_labels import spell

_ITEM = (
    *("item", "item id", "id", "case", "case id", "case:concept:name", "job", "job id"),
    *("request", "request id", "ticket", "machine", "name"),
)
_STATE = {
    "state": ("state", "current state", "step", "activity", "status", "arm"),
    "step": ("step", "next step", "activity", "concept:name", "state", "class"),
}


def rank_waiting(
    policy: Policy | Indices,
    waiting: TableSource,
    *,
    item: str | None = None,
    state: str | None = None,
    age: str | None = None,
    by: str | Sequence[str] | None = None,
    arrival: str | None = None,
    **options: Unpack[ReadOptions],
) -> WorkList:
    """Put waiting items in the order in which to serve them.

    An item in a state that the policy never saw goes last. A job of an unknown class is ranked on
    the default curve, and one older than any that was seen on the end of its curve. A policy of
    head starts ranks the jobs that have not started by their arrival less their head start.

    Parameters
    ----------
    policy
        A policy, such as `load_policy` returns, or the indices of the states.
    waiting
        A file or a DataFrame with a row for each item, the longest waiting first. It may be the
        output of Slurm's ``squeue`` or ``sacct``.
    item
        The column of ids. By default one with a usual name, such as ``id`` or ``case``, or else
        the first that is not otherwise used.
    state
        The column of states or steps, for a policy that ranks by those.
    age
        The column of service received so far, for a policy that ranks by age. If the policy counts
        seconds, ages may be written as ``1:02:03`` or ``90 min`` too.
    by
        The column of the class, if its name is not the same as in the trace. For several, give a
        list in the order of the policy's features.
    arrival
        The column of arrival times, for a policy with head starts or a patience. If there is none,
        all jobs are taken to arrive together.
    **options
        ``encoding``, ``decimal``, ``date_order``, ``sheet`` and ``max_file_size``.

    Examples
    --------
    >>> policy = ir.fit_job_policy("ci_jobs.csv", by="kind")
    >>> ir.rank_waiting(policy, "ci_waiting.csv").order[0]
    'j103'
    """
    policy = as_policy(policy)
    classes = [] if by is None else list(by) if isinstance(by, list | tuple) else [str(by)]
    features = [each.name for each in getattr(getattr(policy, "tree", None), "features", ())]
    usual = (*_ITEM, *_STATE["state"], *AGE, getattr(policy, "by", None), *features)
    table = read_table(waiting, expect=(*usual, item, state, age, arrival, *classes), **options)
    if isinstance(policy, StatePolicy):
        _refuse_unused(policy.what, age=age, by=by, arrival=arrival)
        work = _by_state(policy, table, state)
    else:
        jobs = WaitingJobs(table)
        if isinstance(policy, AgePolicy):
            _refuse_unused("age", state=state, arrival=None if policy.patience else arrival)
            work = jobs.by_age(policy, age, arrival, classes)
        else:
            _refuse_unused("arrival and class", state=state, age=age)
            work = jobs.by_head_start(policy, arrival, classes)
        table, work = jobs.table, replace(work, columns=jobs.columns)
    used = [
        x for each in work.columns.values() for x in ([each] if isinstance(each, str) else each)
    ]
    column, items = _items(table, item, used)
    notes = (*_doubts_about(items), *table.notes, *work.notes)
    columns = {"item": column, **work.columns} if column else dict(work.columns)
    return replace(work, items=tuple(items), notes=notes, columns=columns)


def _refuse_unused(ranked_by: str, **given: object) -> None:
    if unused := [f"{keyword}=" for keyword, value in given.items() if value is not None]:
        raise ModelError(f"this policy ranks by {ranked_by}; leave out {' and '.join(unused)}")


def _doubts_about(items: list[Any]) -> Iterator[Caveat]:
    if repeated := [name for name, count in Counter(items).items() if count > 1]:
        yield Caveat(f"Listed more than once, and ranked each time: {some(repeated)}.")
    if items and is_total(items[-1]):
        yield Caveat(
            f"The last row, {items[-1]!r}, is ranked as an item; if it is a sum, remove it."
        )


def _by_state(policy: StatePolicy, table: Table, given: str | None) -> WorkList:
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
    columns = {policy.what: column} | ({"arm": arm} if arm else {})
    return replace(work, notes=tuple(map(Caveat, work.notes)), _details=details, columns=columns)


def _items(table: Table, given: str | None, used: list[str]) -> tuple[str | None, list[Any]]:
    """Return the column that names the items, if there is one, and their names or row numbers."""
    usual, rows = table.find(_ITEM, given, "item="), list(table.grid.rows.tolist())
    if usual is not None and (given is not None or usual not in used):
        names = table.text(usual, blank=True)
        return usual, [name or row for name, row in zip(names, rows, strict=True)]
    for at, column in enumerate(table.columns):
        if column not in used:
            codes, names = table.labels(at, blank=True)
            if len(names) == len(codes) and all(names):  # only these tell the items apart
                return column, names
    return None, rows
