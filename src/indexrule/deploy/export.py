"""All that a scheduler needs to follow a policy: files, settings and lines of code."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from indexrule.deploy.celery_app import celery_settings, policy_with_levels
from indexrule.deploy.llm_servers import SERVER_FLAGS
from indexrule.deploy.policies import PolicySource, head_start_policy
from indexrule.deploy.slurm import SETTINGS, job_submit_script, match_fields
from indexrule.io.files import FilePath, atomic_write
from indexrule.models.errors import ModelError
from indexrule.models.notebook import ShownAsTable
from indexrule.models.policies.head_start import HeadStartPolicy

if TYPE_CHECKING:
    import pandas as pd

SYSTEMS = {"slurm": "cluster", "celery": "workers", "vllm": "llm", "sglang": "llm"}
"""Each scheduler, and the system on which a policy for it should be fitted."""

SCRIPT, SLURM_LINES = "job_submit.lua", "indexrule-slurm.conf"
_MARK = "Written by indexrule export."


@dataclass(frozen=True, repr=False)
class PolicyExport(ShownAsTable):
    """What `export_policy` returns.

    Attributes
    ----------
    policy, scheduler
        What was exported, and for which scheduler.
    settings
        Each line of configuration or flag that the scheduler needs, and the reason for it.
    code
        The lines of Python to add to the program that sends the jobs. Slurm needs none.
    files
        For Slurm, the name and the text of each file.
    fields
        For Slurm, each column that the policy uses, and the field of a job that stands for it.
    folder
        Where the files were written, if they were.
    """

    policy: HeadStartPolicy
    scheduler: str
    settings: tuple[tuple[str, str], ...]
    code: tuple[str, ...] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    fields: Mapping[str, str] = field(default_factory=dict)
    folder: Path | None = None

    def __post_init__(self) -> None:
        for name in ("files", "fields"):  # `Immutable` would do this, but it needs NumPy
            vars(self)[name] = MappingProxyType(dict(vars(self)[name]))

    def __reduce__(self) -> tuple[Any, ...]:
        parts = (dict(x) if isinstance(x, Mapping) else x for x in vars(self).values())
        return type(self), tuple(parts)

    def __repr__(self) -> str:
        return f"<PolicyExport for {self.scheduler}: {len(self.settings)} settings>"

    def to_frame(self) -> "pd.DataFrame":
        """Return the settings, and the reason for each."""
        import pandas as pd

        return pd.DataFrame(list(self.settings), columns=["setting", "reason"])


def export_policy(
    policy: PolicySource,
    scheduler: str,
    folder: FilePath | None = None,
    *,
    fields: Mapping[str, str] | None = None,
) -> PolicyExport:
    """Return what a scheduler needs to follow a policy, and write its files if it has any.

    Parameters
    ----------
    policy
        A `HeadStartPolicy`, or its file.
    scheduler
        ``"slurm"``, ``"celery"``, ``"vllm"`` or ``"sglang"``.
    folder
        Where to write ``job_submit.lua`` and ``indexrule-slurm.conf``. It is made if need be. An
        earlier export is replaced, but no other file is. With None, nothing is written.
    fields
        For Slurm, the field of a job for each column whose name does not tell it, such as
        ``{"team": "account"}``.

    Examples
    --------
    >>> fields = {"endpoint": "name", "pages": "cpus"}
    >>> export = ir.export_policy("service_policy.toml", "slurm", "slurm", fields=fields)
    >>> list(export.files)
    ['job_submit.lua', 'indexrule-slurm.conf']
    >>> export.settings[0]
    ('JobSubmitPlugins=lua', 'Runs job_submit.lua on each new job.')
    """
    name = str(scheduler).lower()
    if name not in SYSTEMS:
        raise ModelError(f"cannot export for {scheduler!r:.60}; use one of {', '.join(SYSTEMS)}")
    if fields and name != "slurm":
        raise ModelError("fields= is only for Slurm; leave it out")
    path = os.fspath(policy) if isinstance(policy, str | os.PathLike) else "policy.toml"
    if name == "celery":
        return _for_celery(policy_with_levels(policy), path)
    loaded = head_start_policy(policy, f"--system {SYSTEMS[name]}")
    if name == "slurm":
        return _for_slurm(loaded, fields or {}, None if folder is None else Path(folder))
    code = (
        "import indexrule as ir",
        f"policy = ir.load_policy({path!r})",
        f"features = {_placeholders(loaded)}",
        f"extra_body = {{'priority': ir.request_priority(policy, features, {name!r})}}",
    )
    return PolicyExport(loaded, name, tuple(SERVER_FLAGS[name].items()), code)


def _placeholders(policy: HeadStartPolicy, given: str | None = None) -> str:
    names = (feature.name for feature in policy.features if feature.name != given)
    return "{" + ", ".join(f"{name!r}: ..." for name in names) + "}"


def _for_celery(policy: HeadStartPolicy, path: str) -> PolicyExport:
    reasons = (
        "Keeps all 10 levels apart.",
        "Reserves as few tasks as possible.",
        "Takes a task only when a process is free.",
    )
    lines = (f"{name} = {value!r}" for name, value in celery_settings().items())
    code = ["import indexrule as ir", f"ir.configure_celery(app, {path!r})"]
    if (others := _placeholders(policy, given="task")) != "{}":
        code[1:] = (
            f"def features(name, args, kwargs): return {others}",
            f"ir.configure_celery(app, {path!r}, features=features)",
        )
    return PolicyExport(policy, "celery", tuple(zip(lines, reasons, strict=True)), tuple(code))


def _for_slurm(
    policy: HeadStartPolicy, chosen: Mapping[str, str], folder: Path | None
) -> PolicyExport:
    fields, settings = match_fields(policy, chosen), tuple(SETTINGS.items())
    lines = "".join(f"\n# {reason}\n{line}\n" for line, reason in settings)
    files = {
        SCRIPT: job_submit_script(policy, fields),
        SLURM_LINES: f"# {_MARK} Put these lines in slurm.conf.\n{lines}",
    }
    if folder is not None:
        _write(files, folder.expanduser())
    return PolicyExport(policy, "slurm", settings, files=files, fields=fields, folder=folder)


def _write(files: Mapping[str, str], folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in (folder / name for name in files):
            if path.exists() and _MARK.encode() not in path.read_bytes().partition(b"\n")[0]:
                raise ModelError(
                    f"{path} exists and is not from an export; choose another folder with folder="
                )
    except OSError as error:
        raise ModelError(f"cannot write in {folder}: {str(error.strerror).lower()}") from None
    for name, text in files.items():
        with atomic_write(folder / name) as file:
            file.write(text)
