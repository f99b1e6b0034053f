"""The accounting records of OpenPBS, PBS Professional and TORQUE.

A line is ``date time;type;job id;key=value ...``. Type Q is queued, S started, R to be run again,
E ended, and D or A deleted.
"""

import re
from contextlib import suppress
from dataclasses import dataclass

from indexrule.io.tables.grids import Grid
from indexrule.io.traces.dialect import Dialect
from indexrule.io.traces.sources.lines import grid_of_records, with_bad_lines
from indexrule.models.errors import ModelError

_RECORD = r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d(?:\.\d+)?;([A-Za-z]);([^;\n]*);"
_LINE = re.compile(_RECORD + "(.*)")
_FIRST = re.compile(
    rb"\s*+(?:[^\n]{0,4096}\n)??" + _RECORD.encode() + rb"(?:[^;\n]*=|[^;\n]*$)", re.M
)
_PAIR = re.compile(r"""(?<!\S)([\w.]++)=("[^"]*"|'[^']*'|\S*)""")
_USED, _CPUS = "resources_used.walltime", "Resource_List.ncpus"


@dataclass(slots=True)
class _Job:
    """The latest record that describes a job, and the seconds of its earlier runs."""

    line: int
    state: str = "queued"
    text: str = ""
    earlier: float = 0.0


def is_pbs(data: bytes) -> bool:
    """Say whether the text begins with an accounting record that has keys and values."""
    found = _FIRST.match(data)
    return found is not None and re.search(rb";[QSE];[^;\n]*;\w+=", data[:65536]) is not None


def read_pbs(data: bytes, name: str, limit: float) -> Grid:
    """Return a row for each job, with the keys of its latest record and its ``state``."""
    jobs: dict[str, _Job] = {}
    bad = {}
    for number, line in enumerate(data.decode().split("\n"), 1):
        if found := _LINE.match(line.strip()):
            kind, job, text = found.groups()
            if kind in "QSREDA" and "[]" not in job:  # 12[] stands for a whole array
                if job not in jobs:
                    jobs[job] = _Job(number)
                _update(jobs[job], number, kind, text)
        elif line.strip():
            bad[number] = "is not a PBS accounting record, which begins 'date time;type;job id;'"
    if not jobs:
        raise ModelError(f"{name} holds no record of a job; give the accounting file of a busy day")
    records = [{"job_id": key, **_pairs(job.text), "state": job.state} for key, job in jobs.items()]
    now = 0.0
    if any(job.state == "running" for job in jobs.values()):
        now = max(_seconds(record, key) for record in records for key in ("start", "end"))
    for record, job in zip(records, jobs.values(), strict=True):
        _complete(record, job, now)
    grid = grid_of_records(name, "pbs", records, [job.line for job in jobs.values()], limit)
    return with_bad_lines(grid, bad)


def _update(job: _Job, line: int, kind: str, text: str) -> None:
    if kind == "R":
        job.earlier += _run_time(_pairs(text))
        job.state = "requeued"
    elif kind in "SE":
        job.line, job.state, job.text = line, "running" if kind == "S" else "ended", text
    elif kind in "DA" and job.state in ("queued", "requeued"):
        job.state = "cancelled" if job.earlier else "skipped"


def _pairs(text: str) -> dict[str, str]:
    if '"' not in text and "'" not in text:
        with suppress(ValueError):  # a word with no = in it
            return dict([pair.split("=", 1) for pair in text.split()])
    return {key: value.strip("\"'") for key, value in _PAIR.findall(text)}


def _seconds(record: dict[str, str], key: str) -> float:
    """Return a moment, or a length of time written ``[[HH:]MM:]SS``; 0 if there is none."""
    with suppress(ValueError, OverflowError):
        parts = record.get(key, "").split(":")[::-1]
        return float(sum(int(part) * 60**power for power, part in enumerate(parts[:3])))
    return 0.0


def _run_time(record: dict[str, str]) -> float:
    start, end = _seconds(record, "start"), _seconds(record, "end")
    return (
        _seconds(record, _USED)
        if not 0 < start <= end
        else min(_seconds(record, _USED) or end - start, end - start)
    )


def _complete(record: dict[str, str], job: _Job, now: float) -> None:
    """Fill in the time that a job has run in all, and its processors."""
    if record.get("start") == "0":
        record["start"] = ""
    if job.earlier or record.get(_USED, "0").isdecimal():
        start = _seconds(record, "start")
        if job.state == "running":
            used = job.earlier + (now - start if start else 0)
        else:  # some versions count the earlier runs in the last record, and some do not
            used = max(_seconds(record, _USED), job.earlier + _run_time(record))
        record[_USED] = f"{used // 3600:.0f}:{used // 60 % 60:02.0f}:{used % 60:02.0f}"
    if _CPUS not in record and (processors := _processors(record)):
        record[_CPUS] = processors


def _processors(record: dict[str, str]) -> str:
    """Return the processors that TORQUE's ``nodes=2:ppn=6+1:ppn=4`` asks for."""
    if total := record.get("Resource_List.procs") or record.get("total_execution_slots"):
        return total
    if not (nodes := record.get("Resource_List.nodes")):
        return ""
    count = 0
    for group in nodes.split("+"):
        many, each = re.match(r"(\d{1,9})(:|$)", group), re.search(r"ppn=(\d{1,9})", group)
        count += (int(many[1]) if many else 1) * (int(each[1]) if each else 1)
    return str(count)


PBS = Dialect(
    "pbs",
    lambda table: table.grid.format == "pbs",
    "cluster",
    usual={
        "size": (_USED,),
        "arrival": ("qtime", "ctime"),
        "status": ("state",),
        "width": (_CPUS,),
        "limit": ("Resource_List.walltime",),
    },
    minutes_first=True,
    features=("user", "queue", "jobname", _CPUS, "Resource_List.walltime"),
    afterwards="resourcesused.*|exitstatus|exec(host|vnode)|session|runcount|[ce]time|state"
    "|eligibletime|uniquenodecount",
)
