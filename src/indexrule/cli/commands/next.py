"""``indexrule next``: apply a stored policy to the items that are waiting now."""

from pathlib import Path
from typing import Annotated, Any

import typer

from indexrule.cli.options import READING, MaxMemory, column_options, with_options
from indexrule.cli.output import answering
from indexrule.io.columns import Column

_COLUMNS = (
    Column("item", "item ids", (), "job"),
    Column("state", "states or steps", (), "step"),
    Column("age", "service received so far", (), "elapsed"),
    Column("by", "each job's class", (), "kind"),
)


@answering
@with_options(column_options(_COLUMNS), READING)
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

    WAITING needs a column 'state' or 'step'; or, for a policy from 'indexrule jobs', a column
    'age' and the class's column. List the longest waiting first: like items keep their order.
    """
    from indexrule.io.documents.policy_files import load_policy
    from indexrule.io.waiting import rank_waiting

    loaded = load_policy(policy, max_file_size=options.get("max_file_size"), max_memory=max_memory)
    return rank_waiting(loaded, waiting, **options)
