"""Laplace transforms of the usual families of durations, in closed form.

Each is given as an exponent ``psi(x) = -log E exp(-x X)``, where ``X`` is the family's standard
variable, counted from its least value. A shift then only adds to the exponent, and
``1 - exp(-psi)`` keeps its digits however small ``x`` is. Shapes have SciPy's names.
"""

import math
from collections.abc import Callable
from functools import partial


def _gamma(x: float, a: float) -> float:
    return a * math.log1p(x)


def _chi_squared(x: float, df: float) -> float:
    return df / 2 * math.log1p(2 * x)


def _uniform(x: float) -> float:
    if x < 0.1:  # the closed form cancels here, and the series is exact to rounding
        y = x * x
        return x / 2 - y * (1 / 24 - y * (1 / 2880 - y * (1 / 181440 - y / 9676800)))
    return math.log(x / -math.expm1(-x))


def _inverse_gaussian(x: float, mu: float) -> float:
    root = math.sqrt(1 + 2 * mu * mu * x)
    return 2 * mu * x / (1 + root)


def _poisson(x: float, mu: float) -> float:
    return -mu * math.expm1(-x)


def _negative_binomial(x: float, n: float, p: float) -> float:
    odds = (1 - p) / p
    growth = -odds * math.expm1(-x)
    return n * math.log1p(growth)


def _binomial(x: float, n: float, p: float) -> float:
    if p == 1:
        return n * x
    loss, kept = -p * math.expm1(-x), (1 - p) + p * math.exp(-x)
    return -n * (math.log1p(-loss) if loss < 0.5 else math.log(kept))


def _whole_uniform(x: float, low: float, high: float) -> float:
    # A uniform on (0, n) is a uniform on the whole numbers below n plus one on (0, 1).
    count = high - low
    if x > 1:
        return math.log(count * math.expm1(-x) / math.expm1(-count * x))
    return _uniform(count * x) - _uniform(x)


EXPONENTS: dict[str, Callable[..., float]] = {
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
