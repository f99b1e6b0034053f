"""``indexrule next``: apply a stored policy to the items that are waiting now."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from indexrule.cli.options import (
    Csv,
    Decimal,
    Encoding,
    Json,
    MaxFileSize,
    MaxMemory,
    Report,
    Sheet,
    column_option,
)
from indexrule.cli.output import emit
from indexrule.report.answer import Answer, OutputTable, Section

if TYPE_CHECKING:
    from indexrule.models.policies.work_list import WorkList


def next_(
    policy: Annotated[
        Path, typer.Argument(metavar="POLICY", help="A file that --save wrote.", readable=False)
    ],
    waiting: Annotated[
        Path,
        typer.Argument(
            metavar="WAITING", help="A table with a row for each waiting item.", readable=False
        ),
    ],
    item: Annotated[str | None, column_option("--item", "The column of ids.")] = None,
    state: Annotated[str | None, column_option("--state", "The column of states or steps.")] = None,
    age: Annotated[
        str | None, column_option("--age", "The column of service received so far.")
    ] = None,
    by: Annotated[str | None, column_option("--by", "The column that gives a job's class.")] = None,
    json: Json = False,
    csv: Csv = False,
    report: Report = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    max_file_size: MaxFileSize = None,
    max_memory: MaxMemory = None,
) -> None:
    """Put the items that are waiting now in order, by a stored policy.

    WAITING needs a column 'state' or 'step'; or, for a policy from 'indexrule jobs', a column
    'age' and the class's column. List the longest waiting first: like items keep their order.
    """
    from indexrule.io.documents.policy_files import load_policy
    from indexrule.io.waiting import rank_waiting

    ranked = rank_waiting(
        load_policy(policy, max_file_size=max_file_size, max_memory=max_memory),
        waiting,
        item=item,
        state=state,
        age=age,
        by=by,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
        max_file_size=max_file_size,
    )
    emit(_answer(ranked, waiting.name), json=json, csv=csv, report=report)


def _answer(ranked: "WorkList", name: str) -> Answer:
    from indexrule.models.policies.work_list import work_columns

    columns = work_columns(ranked)
    columns["item"] = [x if isinstance(x, str) else f"row {x}" for x in ranked.order]
    states = _states(columns)
    listed = {"state": states, **{key: cells for key, cells in columns.items() if key != "rank"}}
    return Answer(
        title=f"Which item of {name} goes next?",
        advice=_advice(columns, states) if ranked.order else "Nothing is waiting.",
        sections=[Section(OutputTable.from_columns("Work list", columns))],
        notes=ranked.notes,
        data={
            "next": {key: cells[0] for key, cells in listed.items()} if ranked.order else None,
            "indices": OutputTable.from_columns("", listed),
        },
    )


def _advice(columns: dict[str, Any], states: list[str]) -> str:
    item = columns["item"][0]
    if "age" in columns:
        return f"Serve {item!r} next, at {states[0]}."
    where = f"at step {states[0]!r}" if "step" in columns else f"in state {states[0]!r}"
    if columns["index"][0] == -math.inf:
        return f"The policy prefers none of these. {item!r}, {where}, comes first by default."
    action = columns.get("action", [""])[0]
    return f"Serve {item!r} next, {where}{f', with action {action!r}' * bool(action)}."


def _states(columns: dict[str, Any]) -> list[str]:
    """Return what each item was ranked by, as one text."""
    if "age" not in columns:
        return list(columns.get("state", columns.get("step", ())))
    ages = [f"age {age:.15g}" for age in columns["age"]]
    classes = columns.get("class", [""] * len(ages))
    return [f"{age} in class {x!r}" if x else age for age, x in zip(ages, classes, strict=True)]
