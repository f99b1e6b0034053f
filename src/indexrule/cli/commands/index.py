"""``indexrule index``: rank the states of a model, and say which machine goes next."""

from pathlib import Path
from typing import Annotated, Any

import typer

from indexrule.cli.options import (
    DISCOUNT,
    READING,
    MaxMemory,
    MaxStates,
    Save,
    option,
    switch,
    with_options,
)
from indexrule.cli.output import answering, store_policy

_OPTIONS = {
    "rewards": option(Path, "--rewards", "FILE", "A table of state and reward, such as pay.csv."),
    "costs": option(
        Path,
        "--costs",
        "FILE",
        "A table of state and cost per period, which idle machines pay, such as costs.csv.",
    ),
    **DISCOUNT,
    "at": option(
        list[str],
        "--at",
        "STATE",
        "The present state of one machine, such as worn, or press:worn if there are several arms. "
        "Repeat it for each machine.",
    ),
    "normalize": switch("--normalize", "Scale each row of probabilities to sum to 1."),
    "operated_pays": switch("--operated-pays", "The machine that is worked on pays its cost too."),
}


@answering
@with_options(_OPTIONS, READING, {"max_memory": MaxMemory, "max_states": MaxStates})
def index(
    model: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL", help="A TOML or JSON model file, or a table.", readable=False
        ),
    ],
    save: Save = None,
    **options: Any,
) -> object:
    """Rank the states of a model, and say which machine goes next.

    MODEL is a model file; or a list of moves (from, to, and probability, count or rate) with
    --rewards or --costs; or a matrix (state, reward or cost, then a column for each state).
    --discount and --at take the place of a model file's discount and start.
    """
    from indexrule.workflows.solve import solve

    solution = solve(model, kind="arms", **options)
    if save is not None:
        store_policy(solution.policy, save)
    return solution
