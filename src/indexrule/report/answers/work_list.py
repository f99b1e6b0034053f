"""What is said about a work list."""

import math
from typing import Any

from indexrule.models.policies.work_list import WorkList, work_columns
from indexrule.report.answer import Answer, OutputTable, Section


def answer(ranked: WorkList) -> Answer:
    """Return which item goes next, and the whole list."""
    columns = work_columns(ranked)
    columns["item"] = [x if isinstance(x, str) else f"row {x}" for x in ranked.order]
    states = _states(columns)
    listed = {"state": states, **{key: cells for key, cells in columns.items() if key != "rank"}}
    return Answer(
        title="Which item goes next?",
        advice=_advice(columns, states) if ranked.order else "Nothing is waiting.",
        sections=[Section(OutputTable.from_columns("Work list", columns))],
        notes=ranked.notes,
        columns=ranked.columns,
        data={
            "next": {key: cells[0] for key, cells in listed.items()} if ranked.order else None,
            "indices": OutputTable.from_columns("", listed),
        },
    )


def _advice(columns: dict[str, Any], states: list[str]) -> str:
    item = columns["item"][0]
    if "key" in columns:
        return f"Start {item!r} next. Its class is: {states[0]}."
    if "age" in columns:
        of_class = f" in class {name!r}" if (name := columns.get("class", [""])[0]) else ""
        return f"Serve {item!r} next, at age {columns['age'][0]:.6g}{of_class}."
    where = f"at step {states[0]!r}" if "step" in columns else f"in state {states[0]!r}"
    if columns["index"][0] == -math.inf:
        return f"The policy prefers none of these. {item!r}, {where}, comes first by default."
    action = columns.get("action", [""])[0]
    return f"Serve {item!r} next, {where}{f', with action {action!r}' * bool(action)}."


def _states(columns: dict[str, Any]) -> list[str]:
    """Return what each item was ranked by, as one text."""
    if "age" not in columns:
        return list(
            next((columns[key] for key in ("state", "step", "class") if key in columns), ())
        )
    ages = [f"age {age:.15g}" for age in columns["age"]]
    classes = columns.get("class", [""] * len(ages))
    return [f"{age} in class {x!r}" if x else age for age, x in zip(ages, classes, strict=True)]
