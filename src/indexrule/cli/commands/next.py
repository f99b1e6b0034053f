"""``indexrule next``: apply a stored policy to the items that are waiting now."""

from pathlib import Path
from typing import Annotated, Any

import typer

from indexrule.cli.options import DATES, READING, MaxMemory, column_options, with_options
from indexrule.cli.output import answering
from indexrule.io.columns import Column

_COLUMNS = (
    Column("item", "item ids", (), "job"),
    Column("state", "states or steps", (), "step"),
    Column("age", "service received so far (in the unit of the trace's sizes)", (), "elapsed"),
    Column("by", "each job's class, if the trace named it otherwise", (), "kind", repeated=True),
    Column("arrival", "arrival times (dates, or seconds)", (), "submitted"),
)


@answering
@with_options(column_options(_COLUMNS), READING, DATES)
def next_(
    policy: Annotated[
        Path, typer.Argument(metavar="POLICY", help="A file that --save wrote.", readable=False)
    ],
    waiting: Annotated[
        Path,
        typer.Argument(
            metavar="WAITING", help="A table with a row for each waiting item.", readable=False
        ),
    ],
    max_memory: MaxMemory = None,
    **options: Any,
) -> object:
    """Put the items that are waiting now in order, by a stored policy.

    WAITING needs a column 'state' or 'step'. For a policy from 'indexrule jobs' it needs the
    columns of the classes instead, and 'age' if jobs can be paused or 'arrival' if they cannot.
    The output of Slurm's squeue can be used as it is. Items that tie keep their order, so list the
    longest waiting first.
    """
    from indexrule.io.documents.policy_files import load_policy
    from indexrule.io.waiting import rank_waiting

    loaded = load_policy(policy, max_file_size=options.get("max_file_size"), max_memory=max_memory)
    return rank_waiting(loaded, waiting, **options)
