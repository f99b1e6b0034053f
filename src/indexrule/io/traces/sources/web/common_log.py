"""Access logs in the common or the combined log format, with a duration added to each line.

nginx adds ``$request_time``, which has three decimals, and stamps a line with the request's end.
Apache and Traefik stamp it with the start.
"""

import re

from indexrule.io.tables.grids import Grid
from indexrule.io.traces.sources.lines import grid_of_records, with_bad_lines
from indexrule.models.errors import ModelError

_QUOTED = r'"((?:[^"\\\n]|\\.)*+)"'
_FRONT = (
    rf"(\S++)(?: [^\s\[]++){{2,6}} \[(\d\d/\w{{3}}/\d{{4}}:[^\]\n]*+)\] {_QUOTED} (\d{{3}}) \S++"
)
_LINE = re.compile(_FRONT + "(.*)")
_FIRST = re.compile(rb"\s*+" + _FRONT.encode())
_FIELD = re.compile(rf"(?:(\w++)[=:])?(?:{_QUOTED}|(\S++))")
_SECONDS = re.compile(r"\d+\.\d{3}")
_WITH_UNIT = re.compile(r"[\d.]+[m\xb5u]?s")


def is_common_log(data: bytes) -> bool:
    """Say whether the text begins with a line of such a log."""
    return _FIRST.match(data[:65536]) is not None


def read_common_log(data: bytes, name: str, limit: float) -> Grid:
    """Return a row for each request, under the names that nginx gives its variables."""
    records, numbers, bad = [], [], {}
    for number, line in enumerate(data.decode().split("\n"), 1):
        if found := _LINE.match(line.strip()):
            client, time, request, status, rest = found.groups()
            method, _, target = request.partition(" ")
            path = target.partition(" ")[0].partition("?")[0]
            record = {"remote_addr": client, "time": time, "method": method, "path": path}
            records.append({**record, "status": status, **_duration(rest)})
            numbers.append(number)
        elif line.strip():
            bad[number] = "is not a line of an access log; remove it"
    grid = grid_of_records(name, "table", records, numbers, limit)
    if grid.columns[-1:] == ("status",):
        raise ModelError(
            f"{name} is an access log that does not say how long each request took; add "
            "$request_time to the log_format of nginx, or %D to the LogFormat of Apache"
        )
    return with_bad_lines(grid, bad)


def _duration(rest: str) -> dict[str, str]:
    """Return the field that holds the duration, among those after the size of the response."""
    fields = [(key, quoted or bare) for key, quoted, bare in _FIELD.findall(rest)]
    for key, value in fields:
        if key in ("rt", "request_time"):
            return {"request_time": value}
    values = [value for key, value in fields if not key]
    if seconds := next(filter(_SECONDS.fullmatch, values), None):
        return {"request_time": seconds}
    if values and _WITH_UNIT.fullmatch(values[-1]):
        return {"duration": values[-1]}
    # Apache's %D counts microseconds, %T seconds and %O bytes, and the line does not say which.
    return {"last_field": values[-1]} if values and values[-1].isdecimal() else {}
