"""Who did each step."""

from dataclasses import replace

import numpy as np

from indexrule.io.logs.shapes.steps import Rows, same_in_each_case
from indexrule.io.tables.cells import MISSING, name_key
from indexrule.runtime.arrays import Ints

_NOBODY = MISSING | {"?", "unassigned", "undefined", "missing", "not_set", "nobody"}


def read_workers(rows: Rows) -> tuple[Ints | None, list[str]]:
    """Return each row's position among the workers' names, or -1, and those names."""
    if (column := rows.roles.resource) is None:
        return None, []
    codes, names = rows.sieve.table.labels(column, blank=True)
    nobody = np.array([name.lower() in _NOBODY for name in names])
    # A "user" who belongs to a case, and to few others, is the customer.
    if (
        "resource" not in rows.roles.named
        and name_key(column).startswith("user")
        and 4 * len(names) > len(rows.case_ids)
        and same_in_each_case(rows.case, rows.kind, codes)
    ):
        rows.notes.append(
            f"Column {column!r} looks like the customer of each case, so it was not read as the "
            f"worker. If it is the worker, pass resource={column!r}."
        )
        rows.roles = replace(rows.roles, resource=None)
        return None, []
    return np.where(nobody, -1, np.arange(len(names)))[codes], names
