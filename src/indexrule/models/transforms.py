"""Laplace transforms of the usual families of durations, in closed form.

Each is given as an exponent ``psi(x) = -log E exp(-x X)`` and its derivative, where ``X`` is the
family's standard variable, counted from its least value. A shift then only adds to the exponent,
and ``1 - exp(-psi)`` keeps its digits however small ``x`` is. Shapes have SciPy's names.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

Exponent: TypeAlias = tuple[float, float]


def _gamma(x: float, a: float) -> Exponent:
    return a * math.log1p(x), a / (1 + x)


def _chi_squared(x: float, df: float) -> Exponent:
    return df / 2 * math.log1p(2 * x), df / (1 + 2 * x)


def _uniform(x: float) -> Exponent:
    if x < 0.1:  # the closed form cancels here, and the series is exact to rounding
        y = x * x
        return (
            x / 2 - y * (1 / 24 - y * (1 / 2880 - y * (1 / 181440 - y / 9676800))),
            1 / 2 - x * (1 / 12 - y * (1 / 720 - y * (1 / 30240 - y / 1209600))),
        )
    rest = -math.expm1(-x)
    return math.log(x / rest), 1 / x - math.exp(-x) / rest


def _inverse_gaussian(x: float, mu: float) -> Exponent:
    root = math.sqrt(1 + 2 * mu * mu * x)
    return 2 * mu * x / (1 + root), mu / root


def _poisson(x: float, mu: float) -> Exponent:
    return -mu * math.expm1(-x), mu * math.exp(-x)


def _negative_binomial(x: float, n: float, p: float) -> Exponent:
    odds = (1 - p) / p
    growth = -odds * math.expm1(-x)
    return n * math.log1p(growth), n * odds * math.exp(-x) / (1 + growth)


def _binomial(x: float, n: float, p: float) -> Exponent:
    if p == 1:
        return n * x, n
    loss, kept = -p * math.expm1(-x), (1 - p) + p * math.exp(-x)
    return -n * (math.log1p(-loss) if loss < 0.5 else math.log(kept)), n * p * math.exp(-x) / kept


def _whole_uniform(x: float, low: float, high: float) -> Exponent:
    # A uniform on (0, n) is a uniform on the whole numbers below n plus one on (0, 1).
    count = high - low
    if x > 1:
        one, all_ = -math.expm1(-x), -math.expm1(-count * x)
        slope = math.exp(-x) / one - count * math.exp(-count * x) / all_
        return math.log(count * one / all_), slope
    (wide, wide_slope), (unit, unit_slope) = _uniform(count * x), _uniform(x)
    return wide - unit, count * wide_slope - unit_slope


EXPONENTS: dict[str, Callable[..., Exponent]] = {
    "bernoulli": partial(_binomial, n=1),
    "binom": _binomial,
    "chi2": _chi_squared,
    "erlang": _gamma,
    "expon": partial(_gamma, a=1),
    "gamma": _gamma,
    "geom": partial(_negative_binomial, n=1),
    "invgauss": _inverse_gaussian,
    "nbinom": _negative_binomial,
    "poisson": _poisson,
    "randint": _whole_uniform,
    "uniform": _uniform,
    "wald": partial(_inverse_gaussian, mu=1),
}
