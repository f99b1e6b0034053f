import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from tests.bayes.oracles import normal_bonus


def test_known_values():
    assert ir.normal_index(0, 1, 0.9) == pytest.approx(0.746584, abs=1e-6)
    assert ir.normal_index(0, 1, 0.99) == pytest.approx(1.575820, abs=1e-6)
    assert ir.normal_index(3, 1, 0) == 3


@pytest.mark.realdata
@pytest.mark.parametrize("a", [0.9, 0.99])
def test_published_table(data, a):
    rows = np.loadtxt(data / "tables/normal_known_variance.csv", delimiter=",", skiprows=1)
    _, n, scaled = rows[rows[:, 0] == a].T
    assert ir.normal_index(0, n, a) == pytest.approx(scaled / n / math.sqrt(1 - a), abs=5e-5)


@pytest.mark.parametrize(
    ("n", "a"), [(1, 0.05), (1e-3, 0.5), (0.37, 0.9), (2.5, 0.9), (400, 0.9), (1, 0.99)]
)
def test_agrees_with_a_fine_grid(n, a):
    expected = normal_bonus(n, a, round(10 / (1 - a)), points=2**16 if n > 100 else 2**14)
    assert ir.normal_index(0, n, a, tol=1e-8) == pytest.approx(expected, abs=1e-6 / math.sqrt(n))


@pytest.mark.parametrize("a", [0.01, 0.5, 0.9, 0.99, 0.999])
def test_after_many_observations_it_is_the_mean_maximum_of_a_random_walk(a):
    # Spitzer's identity: a normal walk that is killed with chance 1 - a a step has the mean
    # maximum sum a^k / sqrt(2 pi k).
    expected = float(mpmath.polylog(0.5, a).real) / math.sqrt(2 * math.pi)
    found = ir.normal_index(0, 1e16, a, sigma=1e16, tol=1e-2)
    assert found == pytest.approx(expected, abs=1e-2)
    assert 1e16 * ir.normal_index(0, 1e16, a, tol=1e-11) == pytest.approx(expected, rel=1e-8)


def test_a_vague_prior_tends_to_learning_all_in_one_pull():
    a = mpmath.mpf(0.99)
    z = mpmath.findroot(lambda z: a / (1 - a) * (mpmath.npdf(z) - z * mpmath.ncdf(-z)) - z, 1.7)
    assert ir.normal_index(0, 1e-40, 0.99, sigma=1e-20) == pytest.approx(float(z), abs=1e-11)


@given(
    st.floats(-3, 7), st.floats(0, 0.95), st.floats(-3, 3), st.sampled_from([1, 1e-3, 1e-5, 1e-7])
)
def test_tol_is_met_in_the_unit_of_the_rewards(power, a, unit, tol):
    n, sigma = 10**power, 10**unit
    exact = 2 + sigma * ir.normal_index(0, n, a, tol=2e-12 / math.sqrt(n))
    assert ir.normal_index(2, n, a, sigma=sigma, tol=tol) == pytest.approx(exact, abs=tol)


def test_one_pass_for_many_n_gives_what_a_pass_for_each_does():
    n = np.array([7, 1e-9, 2e-9, 0.1, 1.1, 2.1, 1, 2, 7, 1.5, 90, 5000, 5001, 1e12])
    each = [ir.normal_index(0, one, 0.9, tol=1e-7) for one in n]
    assert ir.normal_index(0, n, 0.9, tol=1e-7) == pytest.approx(each, abs=1e-7)


def test_a_long_run_is_shared_out_and_reports_progress():
    seen = []
    n = np.arange(1, 45_001)
    found = ir.normal_index(0, n, 0.3, tol=1e-10, progress=lambda *counts: seen.append(counts))
    assert np.all(np.diff(n * found) > 0)
    assert len(seen) > 1
    assert seen[-1] == (45_000, 45_000)


def test_arguments_broadcast():
    found = ir.normal_index([[0], [10]], [1, 4], 0.9, sigma=[1, 3])
    bonus = [ir.normal_index(0, 1, 0.9), 3 * ir.normal_index(0, 4, 0.9)]
    assert found == pytest.approx(np.add([[0], [10]], bonus), abs=1e-5)
    assert ir.normal_index(0, [], 0.9).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0, [1, 0], 0.9), {}, r"n\[1\] is 0; it must be positive.*observe an arm once"),
        ((math.inf, 1, 0.9), {}, "mean is inf"),
        ((0, 1, 0.9), {"sigma": -1}, "sigma is -1"),
        ((0, 1, 1), {}, "discount is 1"),
        ((0, 1, 1 - 1e-7), {}, "past the limit of 1,000,000,000"),
        ((0, 1, 1 - 1e-15), {}, "lower the discount"),
        ((0, 1, 0.9), {"tol": 1e-14}, "past the limit of 1e-12"),
        ((0, 1, 0.9), {"sigma": 1e9}, "pass tol=0.001 or more"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.normal_index(*arguments, **options)
