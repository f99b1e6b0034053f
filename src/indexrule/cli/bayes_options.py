"""The options that the commands for Bayesian arms share."""

from typing import Annotated

import typer

Prior = Annotated[
    tuple[float, float] | None,
    typer.Option(
        "--prior",
        metavar="ALPHA BETA",
        help="The Beta prior that is added to the counts.  [default: 1 1]",
    ),
]
Horizon = Annotated[
    int | None,
    typer.Option("--horizon", metavar="N", help="Pulls or subjects left, the next one included."),
]
Tol = Annotated[float, typer.Option("--tol", metavar="E", help="Bound on the error of each index.")]

UNIFORM = (1.0, 1.0)
