"""Finding a start and an end by their matching names."""

import re

from indexrule.io.tables.cells import name_key
from indexrule.io.tables.table import Table

_STARTING = re.compile("start(?:ed)?|begin")
_ENDING = re.compile("end(?:ed)?|complet(?:ed?|ion)|finish(?:ed)?|stop(?:ped)?")
_NOT_OF_THE_WORK = re.compile("case|plan|sched|due|expect|estim|target|shift|sla")


def actual_times(table: Table) -> tuple[str, str] | None:
    """Return a pair such as ``Actual Start`` and ``Actual End``, beside which others are plans."""
    actual = any("actual" in name.lower() for name in table.columns)
    return named_alike(table, "actual") if actual else None


def named_alike(table: Table, word: str = "") -> tuple[str, str] | None:
    """Return the one pair of dated columns with names like ``Work Start`` and ``Work End``."""
    keys = {name: name_key(name) for name in table.dated_columns() if word in name.lower()}
    pairs = [
        (start, end)
        for start, one in keys.items()
        if _STARTING.search(one) and not _NOT_OF_THE_WORK.search(one)
        for end, other in keys.items()
        if _STARTING.sub("*", one, count=1) == _ENDING.sub("*", other, count=1)
    ]
    return pairs[0] if len(pairs) == 1 else None
