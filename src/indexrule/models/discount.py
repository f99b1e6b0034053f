"""The discount, as a factor or as a rate."""

import math
from dataclasses import dataclass

from indexrule.models.checks import as_number
from indexrule.models.errors import ModelError


@dataclass(frozen=True)
class Discount:
    """One discount in its three forms, each to full precision.

    Attributes
    ----------
    factor
        The paper's ``a``, per period or per unit of time.
    complement
        ``1 - a``; it is 0 exactly when nothing is discounted.
    rate
        ``-log(a)``, infinite at ``a = 0``.
    """

    factor: float
    complement: float
    rate: float


def as_discount(discount: float | None, discount_rate: float | None = None) -> Discount:
    """Return the discount given as a factor or as a rate."""
    if (discount is None) == (discount_rate is None):
        raise ModelError(
            "give exactly one of discount= (a factor from 0 to 1; 1 means no discounting) "
            "and discount_rate= (0 or more)"
        )
    if discount is None:
        rate = as_number(discount_rate, "discount_rate", at_least=0)
        return Discount(math.exp(-rate), -math.expm1(-rate), rate)
    factor = as_number(discount, "discount", at_least=0, at_most=1)
    return Discount(factor, 1 - factor, abs(math.log(factor)) if factor else math.inf)
