"""What a case costs per unit of time at each step of an event log."""

from collections.abc import Mapping
from typing import Any, TypeAlias, Unpack

import numpy as np

from indexrule.io.logs.step_values import STEP_NAMES, by_step, step_and_value
from indexrule.io.reading import ReadOptions, TableSource, read_table
from indexrule.io.tables.cells import as_text
from indexrule.models.checks import as_number, is_pandas
from indexrule.models.errors import ModelError

StepCosts: TypeAlias = "TableSource | Mapping[Any, float]"

_COST = ("cost", "costs", "waiting cost", "holding cost", "weight")


def read_step_costs(source: StepCosts, **options: Unpack[ReadOptions]) -> dict[str, float]:
    """Return the cost of each step that a table, a mapping or a Series lists."""
    if isinstance(source, Mapping) or is_pandas(source, "Series"):
        return {
            as_text(step): as_number(cost, f"entry {step!r} of costs", at_least=0)
            for step, cost in source.items()  # type: ignore[union-attr]
        }
    if isinstance(source, list | tuple | np.ndarray | int | float):
        raise ModelError(f"costs is {source!r:.60}; it must map steps to costs, or be a table")
    table = read_table(source, expect=STEP_NAMES + _COST, every_row=True, **options)
    step, cost = step_and_value(table, _COST)
    return by_step(table, step, cost, table.numbers(cost), "cost")
