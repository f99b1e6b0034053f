import math
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from tests.bayes.oracles import assert_within

parameters = st.floats(-6, 6).map(lambda power: 10**power)
tolerances = st.sampled_from([1e-3, 1e-6, 1e-9, 1e-12])


@pytest.mark.parametrize(
    ("alpha", "beta", "discount", "horizon", "expected"),
    [
        (1, 1, 0.9, None, 0.702889),
        (1, 1, 0.99, None, 0.869860),
        (1, 1, 1, 2, 5 / 9),
        (1, 1, 1, 10, 0.698074),
        (3, 2, 0.5, None, 0.628900),
        (3, 3, 0.5, None, 0.525766),
        (2, 2, 0.5, None, 0.535869),
    ],
)
def test_known_values(alpha, beta, discount, horizon, expected):
    found = ir.bernoulli_index(alpha, beta, discount, horizon=horizon)
    assert type(found) is float
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.realdata
def test_published_table(data):
    _, alpha, beta, index = np.loadtxt(
        data / "tables/bernoulli_0.9_10x10.csv", delimiter=",", skiprows=1, unpack=True
    )
    assert ir.bernoulli_index(alpha, beta, 0.9) == pytest.approx(index, abs=6e-5)
    table = ir.bernoulli_table(19, 0.9)
    assert table[alpha.astype(int) - 1, beta.astype(int) - 1] == pytest.approx(index, abs=6e-5)


@given(parameters, parameters, st.floats(0, 0.97), tolerances)
def test_tol_bounds_the_error(alpha, beta, a, tol):
    assert_within(ir.bernoulli_index(alpha, beta, a, tol=tol), tol, alpha, beta, a)


@given(parameters, parameters, st.floats(0, 0.999) | st.just(1), st.integers(1, 300), tolerances)
def test_tol_bounds_the_error_with_a_horizon(alpha, beta, a, horizon, tol):
    found = ir.bernoulli_index(alpha, beta, a, horizon=horizon, tol=tol)
    assert_within(found, tol, alpha, beta, a, horizon)


@pytest.mark.parametrize(
    ("alpha", "beta", "a", "horizon", "tol"),
    [
        (69, 2563, 0.999, None, 1e-6),
        (1e-3, 1e-3, 0.999, None, 1e-6),
        (69, 2563, 0.99, None, 1e-12),
        (1, 1e6, 0.99, None, 1e-12),
        (1e6, 0.5, 0.99, None, 1e-12),
        (1e-9, 1, 0.99, None, 1e-12),
        (1e9, 1e9, 0.99, None, 1e-12),
        (1e18, 3e18, 0.9, None, 1e-12),
        (0.5, 0.5, 1, 3000, 1e-9),
        (69, 2563, 1, 3000, 1e-9),
        (2, 5, 0.99, 10**9, 1e-9),
    ],
)
def test_hard_corners(alpha, beta, a, horizon, tol):
    found = ir.bernoulli_index(alpha, beta, a, horizon=horizon, tol=tol)
    assert_within(found, tol, alpha, beta, a, horizon or math.inf)


def test_limits_in_closed_form():
    # With a vanishing prior one pull tells all: go on for ever after a win.
    assert ir.bernoulli_index(1e-300, 3e-300, 0.9, tol=1e-12) == pytest.approx(
        2.5 / 3.25, abs=1e-12
    )
    assert ir.bernoulli_index([1e300, 1e-300], [1e300, 1e300], 0.99).tolist() == [0.5, 0]
    assert ir.bernoulli_index(1, 3, 0) == 0.25
    assert ir.bernoulli_index(1, 3, 1e-320) == 0.25
    assert ir.bernoulli_index(1, 3, 1, horizon=1) == 0.25


def test_an_explored_beta_arm_has_the_same_indices():
    def step(state):
        alpha, beta = state
        p = alpha / (alpha + beta)
        return p, {(alpha + 1, beta): p, (alpha, beta + 1): 1 - p}

    explored = ir.gittins_index(ir.explore_arm((1, 1), step, 70, reward_range=(0, 1)), 0.7)
    table = ir.bernoulli_table(10, 0.7, tol=1e-10)
    for wins, losses in np.argwhere(np.isfinite(table)).tolist():
        assert table[wins, losses] == pytest.approx(explored[wins + 1, losses + 1], abs=1e-9)


def test_arguments_broadcast_and_each_result_stands_alone():
    alpha, beta, horizon = np.array([[1], [2.5], [1]]), [4, 1], np.array([[[3]], [[40]]])
    found = ir.bernoulli_index(alpha, beta, 0.95, horizon=horizon)
    assert found.shape == (2, 3, 2)
    for h, i, j in np.ndindex(found.shape):
        assert found[h, i, j] == ir.bernoulli_index(
            alpha[i, 0], beta[j], 0.95, horizon=horizon[h, 0, 0]
        )
    assert ir.bernoulli_index([], 1, 0.9).shape == (0,)
    assert ir.bernoulli_index(1, 1, discount_rate=math.log(2)) == ir.bernoulli_index(1, 1, 0.5)


@pytest.mark.parametrize(
    ("pulls", "a", "prior", "horizon", "tol"),
    [
        (1, 0.9, (1, 1), None, 1e-6),
        (120, 0.9, (1, 1), None, 1e-6),
        (260, 0.5, (1, 1), None, 1e-6),
        (30, 0.99, (0.5, 0.5), None, 1e-4),
        (40, 0.95, (69, 2563), None, 1e-9),
        (40, 0.95, (1e-8, 1e-8), None, 1e-6),
        (30, 0.9, (1e12, 1e12), None, 1e-6),
        (30, 0.01, (1, 2), None, 0.5),
        (30, 0, (1, 2), None, 1e-6),
        (30, 1, (0.3, 2), 25, 1e-6),
    ],
)
def test_every_entry_of_a_table_is_within_tol(pulls, a, prior, horizon, tol):
    table = ir.bernoulli_table(pulls, a, prior=prior, horizon=horizon, tol=tol)
    wins, losses = np.indices(table.shape)
    inside = wins + losses < pulls
    assert np.array_equal(np.isnan(table), ~inside)
    alpha, beta = prior[0] + wins[inside], prior[1] + losses[inside]
    error = ir.bernoulli_index(alpha, beta, a, horizon=horizon, tol=1e-12) - table[inside]
    assert error.min() >= -1e-12
    assert error.max() <= tol
    worst = error.argmax()
    assert_within(table[inside][worst], tol, alpha[worst], beta[worst], a, horizon or math.inf)


def test_threads_agree_and_progress_reaches_the_total():
    seen = []
    table = ir.bernoulli_table(50, 0.95, progress=lambda *counts: seen.append(counts))
    assert seen == sorted(seen)
    assert seen[-1] == (1275, 1275)
    with ThreadPoolExecutor(3) as pool:
        for other in pool.map(ir.bernoulli_table, [50] * 3, [0.95] * 3):
            np.testing.assert_array_equal(other, table)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("index", [ir.bernoulli_index, ir.normal_index])
def test_ctrl_c_stops_a_pass_that_would_take_minutes(index):
    index(1, 1, 0.5)
    threads = threading.active_count()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.5, signal.pthread_kill, [threading.get_ident(), signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            index(1, 1, 0.999999, max_states=10**13)
    finally:
        timer.join()
        signal.signal(signal.SIGINT, previous)
    assert threading.active_count() <= threads


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0, 1, 0.9), {}, "alpha is 0; it must be positive.*add the prior"),
        ((1, [[1, 2], [math.nan, 1]], 0.9), {}, r"beta\[1, 0\] is nan"),
        ((pd.Series({"a": 1, "b": -2}), 1, 0.9), {}, r"alpha\['b'\] is -2"),
        (("1", 1, 0.9), {}, "alpha must hold real numbers"),
        ((None, 1, 0.9), {}, "alpha is None"),
        (([1, 2], [1, 2, 3], 0.9), {}, r"alpha has shape \(2,\) and beta has shape \(3,\)"),
        ((1, 1, 1), {}, "discount is 1 and there is no horizon"),
        ((1, 1, 1.5), {}, "discount is 1.5"),
        ((1, 1, 1), {"horizon": 0}, "horizon is 0"),
        ((1, 1, 1), {"horizon": 2.5}, "horizon is 2.5; it must be a whole number"),
        ((1, 1, 0.9), {"tol": 0}, "tol is 0"),
        ((1, 1, 0.9), {"tol": 1e-15}, "tol is 1e-15, past the limit of 1e-12"),
        ((1, 1, 1 - 1e-7), {}, "past the limit of 1,000,000,000; lower the discount.*max_states="),
        ((1, 1, 1 - 1e-15), {}, "lower the discount"),
        ((1, 1, 1), {"horizon": 10**7}, "10,000,000 pulls ahead.*shorten the horizon"),
        ((1, 1, 0.99), {"max_states": 100}, "past the limit of 100;"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.bernoulli_index(*arguments, **options)


@pytest.mark.parametrize(
    ("pulls", "options", "message"),
    [
        (0, {}, "pulls is 0"),
        (10**6, {}, "a table for 1,000,000 pulls would take .* TiB.*max_memory="),
        (100, {"max_memory": 1000}, "past the limit of 1000 bytes"),
        (5, {"prior": (1, 0)}, r"prior\[1\] is 0; it must be positive"),
        (5, {"prior": 1}, "prior is 1; it must be a pair"),
        (5, {"horizon": [1, 2]}, r"horizon is \[1, 2\]"),
    ],
)
def test_bad_table(pulls, options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.bernoulli_table(pulls, 0.9, **options)


def test_series_are_aligned_with_the_first():
    first, second = pd.Series({"a": 1, "b": 2}), pd.Series({"b": 5, "a": 1})
    for index in (ir.bernoulli_index, ir.normal_index):
        assert np.array_equal(index(first, second, 0.9), index([1, 2], [1, 5], 0.9))
        with pytest.raises(ir.ModelError, match="has no entry for 'a'"):
            index(first, second[:1], 0.9)


def test_a_horizon_alone_means_no_discounting():
    assert ir.bernoulli_index(1, 1, horizon=2) == pytest.approx(5 / 9, abs=1e-6)
    assert ir.bernoulli_table(1, horizon=2)[0, 0] == pytest.approx(5 / 9, abs=1e-6)
