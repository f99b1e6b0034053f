"""``indexrule trial``: the arm to try next, or the shares of the next block of subjects."""

from pathlib import Path
from typing import Annotated, Any

import typer

from indexrule.cli.bayes_options import LIMITS, Horizon, MinShare, Prior
from indexrule.cli.options import (
    DISCOUNT,
    READING,
    Save,
    Seed,
    column_options,
    option,
    switch,
    with_options,
)
from indexrule.cli.output import answering, store_policy
from indexrule.cli.progress import progress_bar
from indexrule.io.trials.columns import COLUMNS

_RULE = {
    "horizon": Horizon,
    "prior": Prior,
    "lower_is_better": switch("--lower-is-better", "A smaller measurement is the better outcome."),
    "block": option(int, "--block", "N", "Split the next N subjects between the arms, such as 20."),
    "control": option(
        str, "--control", "ARM", "With K arms, give this one 1/K of the block, such as placebo."
    ),
    "min_share": MinShare,
    "replications": option(
        int, "--replications", "N", "Blocks to simulate, if the split is not exact, such as 200000."
    ),
    "seed": Seed,
    "tol": option(
        float, "--tol", "E", "Largest error of an index, in the outcome's unit, such as 1e-6."
    ),
}
_ROWS = {
    "success": option(
        list[str], "--success", "VALUE", "The good outcome, such as cured. May be repeated."
    ),
    "blank": option(str, "--blank", "VALUE", "What a blank outcome or count means, such as 0."),
    "where": option(
        list[str], "--where", "COL=VALUE", "Keep only such rows, such as week=12. May be repeated."
    ),
    "repeats": switch("--repeats", "Add up rows that repeat a subject or an arm."),
}


@answering
@with_options(DISCOUNT, _RULE, column_options(COLUMNS), _ROWS, READING, LIMITS)
def trial(
    results: Annotated[
        Path,
        typer.Argument(
            metavar="RESULTS", help="A table with a row per arm or per subject.", readable=False
        ),
    ],
    save: Save = None,
    **options: Any,
) -> object:
    """Choose the next arm of a trial or A/B test, or split a block.

    RESULTS has a row per arm (arm, and two of successes, failures and trials; or arm, n, mean and
    sd) or a row per subject (arm, outcome). Give --discount or --horizon; with --block, the
    discount is 0.99 by default.
    """
    from indexrule.workflows.trial import rank_trial

    with progress_bar("Computing") as progress:
        ranking = rank_trial(results, progress=progress, **options)
    if save is not None:
        store_policy(ranking.indices, save, "It holds until the next outcome is known.")
    return ranking
