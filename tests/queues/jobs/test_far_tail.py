"""The index is one over the mean remaining size if the hazard rises, and the hazard if it falls."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import indexrule as ir


@pytest.mark.parametrize(
    ("law", "ages", "closed_form"),
    [
        (stats.geom(0.5), [20, 24, 60, 63, 64, 5000], lambda x: 0.5),
        (
            stats.weibull_min(2),
            [3.9, 4.1, 5, 6, 1e7],
            lambda x: 2 / math.pi**0.5 / special.erfcx(x),
        ),
        (
            stats.halfnorm(),
            [7, 40],
            lambda x: 1 / ((2 / math.pi) ** 0.5 / special.erfcx(x / 2**0.5) - x),
        ),
        (stats.gamma(2), [15, 25, 800], lambda x: (x + 1) / (x + 2)),
        (stats.fisk(3), [100, 1e3, 1e6], lambda x: 3 * x**2 / (1 + x**3)),
        (stats.pareto(1.2), [1e3, 1e9, 1e100], lambda x: 1.2 / x),
        (stats.expon(), [1e3, 1e8, 1e12, 1e200], lambda x: 1),
        (stats.uniform(), [0.99, 1 - 1e-4, 1 - 1e-6, 1 - 1e-9], lambda x: 2 / (1 - x)),
        (stats.zipf(4), [100, 1000], lambda x: (x + 1) ** -4 / special.zeta(4, x + 1)),
        (stats.binom(200, 0.1), [199, 200], lambda x: 1 if x < 200 else 1 / 200),
    ],
)
def test_closed_forms(law, ages, closed_form):
    assert ir.job_index(law)(ages) == pytest.approx([closed_form(x) for x in ages], rel=2e-5)


@settings(max_examples=15)
@given(st.floats(0.5, 30), st.floats(0, 300))
def test_a_poisson_size_at_any_age(mean, age):
    sizes = math.floor(age) + 1 + np.arange(400)
    chances = special.softmax(stats.poisson.logpmf(sizes, mean))
    best = max(
        chances[: k + 1].sum() / (chances @ (np.minimum(sizes, y) - age))
        for k, y in enumerate(sizes)
    )
    assert ir.job_index(stats.poisson(mean))(age) == pytest.approx(best, rel=1e-6)


def test_an_age_where_the_density_underflows_is_refused():
    with pytest.raises(ir.ModelError, match="age 50 is so far in the tail"):
        ir.job_index(stats.rice(1))([1, 50])
