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
    Seed,
    option,
    switch,
    with_options,
)
from indexrule.cli.output import answering, store_policy
from indexrule.cli.progress import progress_bar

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
        "Repeat it for each machine, or give a count, such as worn=30.",
    ),
    "normalize": switch("--normalize", "Scale each row of probabilities to sum to 1."),
    "operated_pays": switch("--operated-pays", "The machine that is worked on pays its cost too."),
}
_BUDGET = {
    "budget": option(
        int, "--budget", "M", "For restless arms: how many are active in each period, such as 50."
    ),
    "copies": option(
        int, "--copies", "N", "How many machines there are of each arm, such as 1000."
    ),
    "allow_fewer": switch("--allow-fewer", "Let fewer machines than the budget be active."),
    "periods": option(
        int, "--periods", "N", "Periods to simulate for the long-run reward, such as 100000."
    ),
    "seed": Seed,
}
_LIMITS = {
    "max_memory": MaxMemory,
    "max_states": MaxStates,
    "max_steps": option(
        float,
        "--max-steps",
        "N",
        "Most multiplications for a Whittle index at discount 1, such as 1e11.",
    ),
}


@answering
@with_options(_OPTIONS, _BUDGET, READING, _LIMITS)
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

    For restless arms, --budget names the machines to activate now, and gives the rule's long-run
    reward beside the most that any rule could earn.
    """
    from indexrule.workflows.solve import solve

    with progress_bar("Simulating" if "budget" in options else "Solving") as progress:
        solution = solve(model, kind="arms", progress=progress, **options)
    if save is not None:
        store_policy(solution.policy, save)
    return solution
