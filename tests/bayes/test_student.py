import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import indexrule as ir
from tests.bayes.oracles import student_bonus

N = [3, 4, 5, 10, 20, 100]


@pytest.mark.parametrize(
    ("discount", "expected", "digits"),
    [
        (0.9, [0.74242, 0.41654, 0.30635, 0.14536, 0.07444, 0.01570], 5),
        (0.99, [3.1798, 1.3454, 0.9066, 0.4123, 0.2230, 0.0554], 4),
    ],
)
def test_values_from_a_separate_backward_induction(discount, expected, digits):
    found = ir.student_index(0, 1, N, discount, tol=1e-5)
    assert found == pytest.approx(expected, abs=0.6 * 10**-digits)


def test_a_grid_of_values_and_quantiles_agrees():
    assert ir.student_index(0, 1, 3, 0.6) == pytest.approx(
        student_bonus(3, 0.6, 25, 2000, 300), abs=2e-5
    )


@pytest.mark.parametrize("n", [3, 4, 30])
def test_at_a_small_discount_only_one_more_observation_counts(n):
    a, step = 1e-4, stats.t(n - 1, scale=1 / math.sqrt(n * (n + 1)))

    def surplus(v):
        return a * integrate.quad(step.sf, v, np.inf)[0] - v

    # What is left out is of the order of a^2.
    assert ir.student_index(0, 1, n, a, tol=1e-9) == pytest.approx(
        optimize.brentq(surplus, 0, 1, xtol=1e-14), abs=a * a
    )


@pytest.mark.parametrize(("n", "discount"), [(3, 0.9), (3, 0.97), (7, 0.95), (10**4, 0.9)])
def test_the_tolerance_holds(n, discount):
    best = ir.student_index(0, 1, n, discount, tol=2e-8)
    for tol in (1e-2, 1e-4, 1e-6):
        assert ir.student_index(5, 40, n, discount, tol=40 * tol) == pytest.approx(
            5 + 40 * best, abs=40 * tol
        )


@pytest.mark.parametrize("n", [10**6, 10**12])
def test_after_many_observations_the_variance_is_as_good_as_known(n):
    known = ir.normal_index(0, n, 0.9, tol=1e-12)
    assert ir.student_index(0, 1, n, 0.9) == pytest.approx(known, rel=1e-3)


def test_it_broadcasts_aligns_and_is_infinite_up_to_two_observations():
    found = ir.student_index([[0], [1]], 2, [0, 1, 2, 3], 0.9)
    assert np.isposinf(found[:, :3]).all()
    assert found[:, 3] == pytest.approx([1.48484, 2.48484], abs=1e-5)
    outcomes = pd.Series([4, 5, 6, 9], index=list("aaab")).groupby(level=0)
    found = ir.student_index(outcomes.mean(), outcomes.std()[::-1], outcomes.size(), 0.9)
    assert found == pytest.approx([5.74242, math.inf], abs=1e-5)
    assert ir.student_index(3, [0, 1], 5, 0).tolist() == [3, 3]
    assert ir.student_index(3, 0, 5, 0.9) == 3


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0, -1, 5, 0.9), {}, "sd is -1"),
        ((0, [1, math.nan], 5, 0.9), {}, r"sd\[1\] is nan"),
        ((math.inf, 1, 5, 0.9), {}, "mean is inf"),
        ((0, 1, 3.5, 0.9), {}, "whole number"),
        ((0, 1, -1, 0.9), {}, "n is -1"),
        ((0, 1, 5, 1), {}, "discount is 1"),
        ((0, 1, 5, 1 - 1e-7), {}, "max_states="),
        ((0, 100, 5, 0.9), {"tol": 1e-9}, "tol=1e-07"),
        (([0, 0], 1, [3, 4, 5], 0.9), {}, "broadcast"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.student_index(*arguments, **options)
