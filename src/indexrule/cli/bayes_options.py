"""The options that the commands for Bayesian arms share."""

from typing import Annotated

import typer

from indexrule.models.errors import ModelError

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


def discount_factor(
    discount: float | None, discount_rate: float | None, horizon: int | None
) -> float:
    """Return the discount, which is 1 where only a horizon is given."""
    from indexrule.models.discount import as_discount

    if discount is not None or discount_rate is not None:
        return as_discount(discount, discount_rate).factor
    if horizon is None:
        raise ModelError(
            "say how much the future counts: discount= A (such as 0.99, for about 100 more pulls), "
            "or horizon= N for exactly N more"
        )
    return 1.0
