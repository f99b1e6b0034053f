"""Logs whose activities carry their lifecycle word, as ``check+start`` or ``Start check`` do."""

import re
from dataclasses import replace

from indexrule.io.logs.roles import Roles
from indexrule.io.logs.shapes.words import ENDS, Meaning, is_usual, lifecycle_meaning
from indexrule.io.tables.cells import as_cells
from indexrule.io.tables.table import Table

_GAP = r"(?:[\s_:+.(\[-]+|(?<=[a-z])(?=[A-Z]))"
_PATTERNS = (
    re.compile(rf"(?P<step>.+?){_GAP}(?P<word>[A-Z]?[a-z]+|[A-Z]+)[)\]]?"),
    re.compile(rf"(?P<word>[A-Z]?[a-z]+|[A-Z]+){_GAP}(?P<step>.+)"),
)
_MOST_NAMES = 2000
_LONGEST_NAME = 200


def with_lifecycle_apart(table: Table, roles: Roles) -> tuple[Table, Roles]:
    """Move the lifecycle words to a column of their own, if most activities pair up by them."""
    if roles.lifecycle or roles.duration or len(roles.times) > 1:
        return table, roles
    codes, names = table.labels(roles.activity, blank=True)
    for pattern in _PATTERNS if len(names) <= _MOST_NAMES else ():
        parts = [_split(pattern, name) for name in names]
        begun = {step for step, word in parts if lifecycle_meaning(word) == Meaning.START}
        paired = begun & {step for step, word in parts if word and lifecycle_meaning(word) in ENDS}
        if 2 * sum(step in paired for step, _ in parts) > len(parts):
            steps, words = (as_cells(each)[codes] for each in zip(*parts, strict=True))
            column, cells = f"{roles.activity} (lifecycle word)", [*table.grid.cells, words]
            cells[table.columns.index(roles.activity)] = steps
            grid = replace(table.grid, columns=(*table.columns, column), cells=tuple(cells))
            return replace(table, grid=grid), replace(roles, lifecycle=column)
    return table, roles


def _split(pattern: re.Pattern[str], name: str) -> tuple[str, str]:
    found = pattern.fullmatch(name) if len(name) <= _LONGEST_NAME else None
    return (found["step"], found["word"]) if found and is_usual(found["word"]) else (name, "")
