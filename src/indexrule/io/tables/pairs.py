"""Finding a start and an end by their matching names."""

import re

from indexrule.io.tables.cells import name_key
from indexrule.io.tables.table import Table

_STARTING = re.compile("start(?:ed)?|begin")
_ENDING = re.compile("end(?:ed)?|complet(?:ed?|ion)|finish(?:ed)?|stop(?:ped)?")
_NOT_OF_THE_WORK = re.compile("case|plan|sched|due|expect|estim|target|shift|sla")


def named_alike(table: Table) -> tuple[str, str] | None:
    """Return the one pair of dated columns with names like ``Work Start`` and ``Work End``."""
    keys = {name: name_key(name) for name in table.dated_columns()}
    pairs = [
        (start, end)
        for start, one in keys.items()
        if _STARTING.search(one) and not _NOT_OF_THE_WORK.search(one)
        for end, other in keys.items()
        if _STARTING.sub("*", one, count=1) == _ENDING.sub("*", other, count=1)
    ]
    return pairs[0] if len(pairs) == 1 else None
