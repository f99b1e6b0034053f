"""The file of completed jobs that Slurm writes with ``JobCompType=jobcomp/filetxt``.

A line is ``JobId=7 UserId=ann(1000) ...``. It is read under the names that sacct uses.
"""

import re

from indexrule.io.tables.grids import Grid
from indexrule.io.traces.sources.lines import grid_of_records, with_bad_lines

_KEY = re.compile(r"(?:^| )([A-Z][A-Za-z]+)=")
_SACCT_NAMES = {
    "JobId": "JobID",
    "UserId": "User",
    "GroupId": "Group",
    "Name": "JobName",
    "JobState": "State",
    "TimeLimit": "Timelimit",
    "SubmitTime": "Submit",
    "StartTime": "Start",
    "EndTime": "End",
    "EligibleTime": "Eligible",
    "NodeCnt": "NNodes",
    "ProcCnt": "NCPUS",
}


def is_jobcomp(data: bytes) -> bool:
    """Say whether the text begins as such a file does."""
    return re.match(rb"\s*+JobId=\d+ UserId=", data) is not None


def read_jobcomp(data: bytes, name: str, limit: float) -> Grid:
    """Return a row for each line."""
    records, numbers, bad = [], [], {}
    for number, line in enumerate(data.decode().split("\n"), 1):
        _, *parts = _KEY.split(line.strip())
        record = {_SACCT_NAMES.get(k, k): v for k, v in zip(parts[::2], parts[1::2], strict=True)}
        if record.keys() >= {"JobID", "State", "End"}:
            records.append(_as_sacct(record))
            numbers.append(number)
        elif line.strip():
            bad[number] = "lacks JobId, JobState or EndTime; remove it"
    return with_bad_lines(grid_of_records(name, "table", records, numbers, limit), bad)


def _as_sacct(record: dict[str, str]) -> dict[str, str]:
    for key in record.keys() & {"User", "Group"}:
        record[key] = record[key].partition("(")[0]
    if re.fullmatch(r"[0-9]{1,9}", record.get("Timelimit", "")):
        record["Timelimit"] += ":00"  # it counts minutes
    if (job := record.pop("HetJobId", "0")) != "0":
        record["JobID"] = f"{job}+{record.pop('HetJobOffset', '0')}"
    if record["State"] == "PENDING":  # the state in which a job that is requeued ends its run
        record["State"] = "REQUEUED"
    return record
