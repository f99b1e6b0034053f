"""Choosing the column of activities, among several that have a usual name."""

from indexrule.io.logs.columns import ACTIVITY, PERHAPS_ACTIVITY, STATUS
from indexrule.io.logs.samples import changes_within, first_cells, sample_of
from indexrule.io.logs.shapes.words import ENDS, is_usual, lifecycle_meaning
from indexrule.io.tables.cells import name_key
from indexrule.io.tables.parse.numbers import is_number
from indexrule.io.tables.table import Table

_STANDARD = "concept:name"
_FEWEST_CASES = 10  # that share no value, to show that a column holds ids
_NEARLY_ALL = 0.8


def choose_activity(table: Table, case: str, free: list[str]) -> str:
    """Return the likeliest of the `free` columns whose content does not speak against it."""
    usual = (_STANDARD, *ACTIVITY.usual, *STATUS, *PERHAPS_ACTIVITY)
    found = [column for name in usual if (column := table.find([name])) and column in free]
    if found and found[0] == table.find([_STANDARD]):
        return found[0]
    found = [column for column in found if not _is_ruled_out(table, case, column)]
    if not found:
        return table.require(ACTIVITY.usual, None, "activity=")
    best = found[0]
    for other in found[1:]:
        if other != best and _is_better(table, case, other, best):
            best = other
    return best


def _is_status(column: str) -> bool:
    return name_key(column) in map(name_key, STATUS)


def _is_ending(word: str) -> bool:
    return bool(word) and is_usual(word) and lifecycle_meaning(word) in ENDS


def _ended(table: Table, column: str) -> bool:
    """Say whether nearly every row says ``completed`` or the like, which names no step."""
    cells = first_cells(table, column)
    return sum(map(_is_ending, cells)) >= _NEARLY_ALL * len(cells)


def _holds_ids(table: Table, case: str, column: str) -> bool:
    """Say whether each value has a digit and belongs to one case, unlike a kind of step."""
    cases, cells = first_cells(table, case), first_cells(table, column)
    return (
        len(set(cases)) >= _FEWEST_CASES
        and len(set(zip(cases, cells, strict=True))) == len(set(cells))
        and all(any(map(str.isdigit, cell)) for cell in cells)
    )


def _is_ruled_out(table: Table, case: str, column: str) -> bool:
    """Say whether a column that is not called an activity shows by its content that it is none."""
    if _is_status(column):
        return _ended(table, column)
    return name_key(column) in map(name_key, PERHAPS_ACTIVITY) and _holds_ids(table, case, column)


def _is_better(table: Table, case: str, other: str, column: str) -> bool:
    """Say whether `other` holds the steps, although `column` has the more usual name."""
    cells, others, key = first_cells(table, column), first_cells(table, other), name_key(column)
    if name_key(other) in (name_key(name) for name in ACTIVITY.usual if name.endswith(" name")):
        numbered = key.endswith("id") or all(map(is_number, sample_of(table, column)))
        if numbered:
            return True
    if _holds_ids(table, case, other) or not changes_within(table, case, other):
        return False
    if all(map(is_usual, set(cells))):  # "start" and "end" are the lifecycle of other steps
        ended = {step for step, word in zip(others, cells, strict=True) if _is_ending(word)}
        if len(ended) > 1 and sum(step in ended for step in others) >= _NEARLY_ALL * len(others):
            return True
    if _is_status(column):  # the present status of the ticket, repeated on each of its rows
        return not changes_within(table, case, column)
    if key.startswith("event") and len(set(cells)) == 1:  # such as "status changed"
        return _is_status(other)
    return _holds_ids(table, case, column) and not _is_status(other)
