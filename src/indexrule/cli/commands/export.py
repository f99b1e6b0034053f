"""``indexrule export``: put a stored policy into a scheduler."""

from pathlib import Path
from typing import Annotated

import typer

from indexrule.cli.output import answering
from indexrule.models.errors import ModelError


@answering
def export(
    policy: Annotated[
        Path,
        typer.Argument(
            metavar="POLICY", help="A file that 'indexrule jobs --save' wrote.", readable=False
        ),
    ],
    scheduler: Annotated[
        str, typer.Option("--for", metavar="NAME", help="One of slurm, celery, vllm and sglang.")
    ],
    folder: Annotated[
        Path,
        typer.Option(
            "--output",
            metavar="FOLDER",
            help="Where to write Slurm's files, such as /etc/slurm.",
            readable=False,
        ),
    ] = Path(),
    fields: Annotated[
        list[str] | None,
        typer.Option(
            "--field",
            metavar="COL=FIELD",
            help="The field of a Slurm job for a column of the trace, such as team=account. "
            "Usual names need none. May be repeated.",
        ),
    ] = None,
) -> object:
    """Give a scheduler what it needs to follow a stored policy.

    For Slurm this writes job_submit.lua and the lines for slurm.conf. For Celery, vLLM and SGLang
    it prints the settings and the lines of Python to add.
    """
    from indexrule.deploy.export import export_policy

    pairs = [text.rpartition("=") for text in fields or ()]
    for column, _, name in pairs:
        if not column:
            raise ModelError(f"--field is {name!r}; write it as COL=FIELD, such as team=account")
    return export_policy(policy, scheduler, folder, fields={x: name for x, _, name in pairs})
