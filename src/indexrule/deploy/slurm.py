"""A policy as a ``job_submit.lua`` for Slurm, and the lines of ``slurm.conf`` that it needs.

Slurm's multifactor priority includes ``site_factor`` less ``nice``. The script makes the first a
constant less the arrival time, and the second the largest head start less the job's own, so the job
of highest priority is the job of least key. Slurm's age factor would give the same order, but it is
ignored on a cluster without ``slurmdbd``, stops at ``PriorityMaxAge``, and lags by minutes.
"""

import re
from collections.abc import Iterable, Mapping
from importlib.resources import files

from indexrule.models.errors import ModelError, some
from indexrule.models.policies.class_tree import Node, Split
from indexrule.models.policies.features import Feature
from indexrule.models.policies.head_start import HeadStartPolicy, JobClass

FIELDS = {
    "user": "user username",
    "uid": "uid userid",
    "gid": "gid groupid",
    "account": "account project",
    "qos": "qos",
    "partition": "partition queue",
    "name": "name jobname",
    "comment": "comment",
    "wckey": "wckey",
    "nodes": "nodes nnodes reqnodes allocnodes numnodes nodecnt",
    "cpus": "cpus ncpus reqcpus alloccpus numcpus proccnt cores width processors "
    "requestedprocessors allocatedprocessors resourcelistncpus",
    "limit": "limit timelimit requestedtime walltime resourcelistwalltime",
    "limit_minutes": "timelimitraw limitminutes limitmin timelimitmin timelimitminutes",
}
"""What the script can read of a job, each with the usual names of its column in a trace."""

SETTINGS = {
    "JobSubmitPlugins=lua": "Runs job_submit.lua on each new job.",
    "PriorityType=priority/multifactor": "Makes nice and the site factor count.",
    "PriorityWeightAge=0": "The script already accounts for a job's age.",
    "SchedulerType=sched/backfill": "Fills idle processors, as the replay did.",
}
"""The lines for ``slurm.conf``, each with the reason for it."""

PROMOTE_PENDING = (
    "squeue -h -t PD -o %A | xargs -I {} scontrol update JobId={} SiteFactor=2147483645"
)
"""The command that puts the jobs that were submitted without the script ahead of all others."""

_MOST_POINTS = 10**9  # 31 years, so that a priority stays above 0
_POINTS_PER_RANK = 100
_PLAIN = re.compile(rb"[^A-Za-z0-9 _.,:;/+=<>()@-]")


def job_submit_script(policy: HeadStartPolicy, fields: Mapping[str, str]) -> str:
    """Return ``job_submit.lua``, given the field for each feature in use."""
    points, splits = _points(policy), policy.tree.splits()

    def target(node: Node) -> str:
        return "{{ {} = {} }}".format(*policy.tree.name(node))

    rows = (
        f'field = "{fields[split.feature]}", {_test(split)}, '
        f"yes = {target(split.yes)}, no = {target(split.no)}"
        for split in splits
    )
    step = "nil" if policy.step_feature is None else f'"{fields[policy.step_feature]}"'
    tables = (
        f"local POINTS_PER_SECOND = {int(policy.patience is not None)}\n"
        f"local STEP_FIELD = {step}\n"
        f"local CLASSES = {_numbered(_class(each, points) for each in policy.classes)}\n"
        f"local SPLITS = {_numbered(rows)}"
    )
    template = files("indexrule.deploy").joinpath("job_submit.lua").read_text("utf-8")
    return template.replace("-- POLICY", tables)


def _points(policy: HeadStartPolicy) -> dict[float, int]:
    """Return the nice for each head start. With no ageing, only their order matters."""
    head_starts = policy.distinct_head_starts[::-1]
    if policy.patience is None:
        return {x: _POINTS_PER_RANK * rank for rank, x in enumerate(head_starts)}
    return {x: round(min(head_starts[0] - x, _MOST_POINTS)) for x in head_starts}


def _class(each: JobClass, points: Mapping[float, int]) -> str:
    row = f"points = {points[each.head_start]}, rule = {_quoted(each.rule)}"
    if each.head_starts:
        steps = ", ".join(str(points[x]) for x in each.head_starts)
        row += f", edges = {{ {', '.join(map(repr, each.edges))} }}, steps = {{ {steps} }}"
    return row


def match_fields(policy: HeadStartPolicy, chosen: Mapping[str, str]) -> dict[str, str]:
    """Return the field of a Slurm job for each feature that the policy uses."""
    for column, name in chosen.items():
        if column not in (known := [feature.name for feature in policy.features]):
            raise ModelError(f"fields= names {column!r:.60}; the features are {some(known, 20)}")
        if name not in FIELDS:
            raise ModelError(f"Slurm has no field {name!r:.60}; use one of {', '.join(FIELDS)}")
    used = {split.feature for split in policy.tree.splits()}
    return {
        feature.name: _field(feature, chosen.get(feature.name))
        for feature in policy.features
        if feature.name in used or feature.name == policy.step_feature
    }


def _field(feature: Feature, chosen: str | None) -> str:
    key = re.sub(r"[^a-z]", "", feature.name.lower())
    if feature.kind == "duration" and re.match("(time)?limit", key):  # whatever unit follows
        key = "limit"
    name = chosen or next((name for name, usual in FIELDS.items() if key in usual.split()), None)
    if name is None:
        raise ModelError(
            f"the policy uses the column {feature.name!r}, and it is not clear what Slurm calls "
            "that; fit the policy without it, or use fields= to pair it with one of "
            + ", ".join(FIELDS)
        )
    if name == "user" and feature.kind == "number":
        return "uid"
    # A duration's thresholds are in seconds, whatever the unit of its column was.
    return "limit" if name == "limit_minutes" and feature.kind == "duration" else name


def _test(split: Split) -> str:
    missing = f"missing = {str(split.missing).lower()}"
    if split.among is None:
        return f"at_most = {split.at_most!r}, {missing}"
    labels = ", ".join(f"[{_quoted(label)}] = true" for label in sorted(split.among))
    return f"among = {{ {labels} }}, {missing}"


def _quoted(text: str) -> str:
    """Return a Lua string in which every byte that could mean something is a decimal escape."""
    escaped = _PLAIN.sub(lambda byte: b"\\%03d" % byte[0][0], text.encode(errors="replace"))
    return f'"{escaped.decode()}"'


def _numbered(rows: Iterable[str]) -> str:
    return "{\n" + "".join(f"  [{k}] = {{ {row} }},\n" for k, row in enumerate(rows, 1)) + "}"
