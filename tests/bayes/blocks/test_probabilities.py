import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import indexrule as ir
from indexrule.bayes.blocks import exact, simulated
from indexrule.bayes.blocks.lookup import index_at, with_boundaries
from indexrule.bayes.blocks.shares import with_floor
from tests.bayes.oracles import forward_looking


def by_definition(arms, block, discount):
    index = functools.cache(
        lambda alpha, beta: ir.bernoulli_index(alpha, beta, discount, tol=1e-10)
    )
    return forward_looking(index, arms, block)


@pytest.fixture
def always_simulated(monkeypatch):
    monkeypatch.setattr(exact, "_MOST_ARM_VISITS", 0)


def test_the_published_block_of_two():
    assert list(ir.block_probabilities([2, 1], [2, 1], 2, 0.99)) == [0.25, 0.75]
    assert list(ir.block_probabilities([2, 1], [1, 1], 2, 0.99)) == pytest.approx([5 / 6, 1 / 6])


@given(
    st.lists(st.tuples(*[st.sampled_from([0.5, 1, 2, 3, 7])] * 2), min_size=2, max_size=4),
    st.integers(1, 6),
    st.sampled_from([0, 0.5, 0.9]),
)
def test_small_blocks_are_exact(arms, block, discount):
    found = ir.block_probabilities(*zip(*arms, strict=True), block, discount)
    assert found.exact
    assert not found.error.any()
    assert list(found) == pytest.approx(by_definition(arms, block, discount), abs=1e-12)


@pytest.mark.parametrize("effort", [0, simulated._EFFORT])
@pytest.mark.parametrize(
    ("arms", "discount"),
    [
        ([(1, 1), (2, 1), (1, 1)], 0.9),  # arms reach each other's states
        ([(1, 1), (2, 2)], 0),  # different states have equal indices
        ([(32, 20), (5, 4)], 0.95),
        ([(30_001, 970_001), (30_001, 970_012)], 0.95),
    ],
)
def test_simulation_agrees_with_the_definition(
    always_simulated, monkeypatch, arms, discount, effort
):
    monkeypatch.setattr(simulated, "_EFFORT", effort)  # 0 gives the fewest charges
    found = ir.block_probabilities(*zip(*arms, strict=True), 24, discount)
    assert (found.exact, found.error.max() < 0.01) == (False, True)
    assert (abs(found - by_definition(arms, 24, discount)) < 4 * found.error).all()


def test_the_stated_error_is_the_spread_between_seeds(always_simulated, monkeypatch):
    monkeypatch.setattr(simulated, "_EFFORT", 0)  # one quick run for each seed
    monkeypatch.setattr(simulated, "_ENOUGH_CHARGES", 0)
    options = {"control": 3, "min_share": 0.1, "replications": 200}
    runs = [
        ir.block_probabilities([3, 4, 1, 1], [3, 4, 6, 1], 8, 0.3, seed=seed, **options)
        for seed in range(40)
    ]
    spread, stated = np.std(runs, axis=0, ddof=1), np.mean([run.error for run in runs], axis=0)
    assert spread == pytest.approx(stated, rel=0.35, abs=1e-12)
    assert (stated > 0).tolist() == [True, True, False, False]


def test_a_web_test_agrees_with_a_random_walk():
    """Without learning ahead, the leader stays until its mean falls below a nearly certain arm."""
    n, lead, block = 10**6, 20.5, 10_000
    alpha, beta = [n / 2 + lead, 1e13], [n / 2 - lead, 1e13]
    found = ir.block_probabilities(alpha, beta, block, 0, replications=4000)
    # It stops after 42 more failures than successes; the chance of that is known by reflection.
    t = np.arange(block)
    wins = stats.binom(t, 0.5)
    going = wins.sf((t - 42) // 2) - wins.cdf((t - 43) // 2)
    assert abs(found[0] - going.mean()) < 4 * found.error[0] < 0.03


def test_a_looked_up_index_is_close_to_the_true_one():
    posteriors = np.array([[1, 1], [30_001, 970_001.0]])
    charges = np.union1d(np.linspace(0.2, 0.8, 40), np.linspace(0.0299, 0.0301, 9))
    lookup = with_boundaries(posteriors, np.zeros((2, 0, 0)), charges, 3000, 0.95)
    for kind, wins, losses in [(0, 9, 8), (0, 900, 2000), (1, 0, 0), (1, 1, 0), (1, 80, 2900)]:
        alpha, beta = posteriors[kind] + (wins, losses)
        error = index_at(lookup, kind, wins, losses) - ir.bernoulli_index(
            alpha, beta, 0.95, tol=1e-10
        )
        assert abs(error) * (alpha + beta) < 0.2  # of what one success adds


def test_a_clear_leader_and_equal_arms_need_no_simulation():
    clear = ir.block_probabilities([4e4, 3e4], [96e4, 97e4], 10_000, 0.9)
    equal = ir.block_probabilities([3e4] * 3, 97e4, 10_000, 0.9)
    assert (list(clear), clear.exact, list(equal), equal.exact) == ([1, 0], True, [1 / 3] * 3, True)


def test_threads_change_nothing_and_the_seed_does(always_simulated, monkeypatch):
    def run(seed):
        return list(ir.block_probabilities([3, 2], [3, 2], 30, 0.5, replications=3000, seed=seed))

    first = run(1)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert run(1) == first != run(2)


def test_the_control_and_the_floor_together():
    alpha, beta = {"placebo": 9, "a": 2, "b": 1, "c": 1}, {"c": 30, "b": 1, "a": 2, "placebo": 1}
    controlled = ir.block_probabilities(alpha, beta, 2, 0.99, control="placebo")
    assert list(controlled) == pytest.approx([1 / 4, 3 / 16, 9 / 16, 0])
    both = ir.block_probabilities(alpha, beta, 2, 0.99, control=0, min_share=0.1)
    assert list(both) == pytest.approx([0.25, 0.65 / 4, 0.65 * 3 / 4, 0.1])
    assert both["c"] == 0.1
    assert list(ir.block_probabilities([9, 1], 1, 5, 0.9, control=1)) == [0.5, 0.5]


@given(st.lists(st.integers(0, 20), min_size=1, max_size=6).filter(any), st.floats(0, 0.999))
def test_a_floor_scales_all_the_shares_above_it_alike(weights, part):
    shares, floor = np.divide(weights, sum(weights)), part / len(weights)
    scale = optimize.brentq(lambda x: np.maximum(x * shares, floor).sum() - 1, 0, 2, xtol=1e-14)
    assert with_floor(shares, floor) == pytest.approx(np.maximum(scale * shares, floor))


def test_it_behaves_as_an_array():
    shares = ir.block_probabilities(pd.Series([2, 1], ["a", "b"]), [2, 1], 2, 0.99)
    shares = pickle.loads(pickle.dumps(shares))
    assert (shares[0], shares[-1], shares["b"], len(shares), shares.shape) == (
        0.25,
        0.75,
        0.75,
        2,
        (2,),
    )
    assert sum(shares) == shares.sum() == np.sum(shares) == 1
    assert np.asarray(shares).tolist() == (4 * shares / 4).tolist() == [0.25, 0.75]
    assert shares == pytest.approx([0.25, 0.75])
    assert pytest.approx([0.3, 0.7]) != shares
    assert np.random.default_rng(0).choice(shares.arms, p=shares) in "ab"
    assert shares.to_frame().probability.tolist() == [0.25, 0.75]
    with pytest.raises(ValueError, match="read-only"):
        shares *= 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": [0, 1]}, "add the prior"),
        ({"alpha": 1, "beta": 1}, "two or more arms"),
        ({"alpha": [1, 2, 3]}, "do not broadcast"),
        ({"block": 0}, "block is 0"),
        ({"discount": 1}, "below 1"),
        ({"discount": 1 - 1e-7}, "max_states="),
        ({"control": 2}, "not an arm"),
        ({"min_share": 0.6}, "from 0 to 1/2"),
        ({"block": 10**9}, "max_memory="),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.block_probabilities(
            **{"alpha": [2, 1], "beta": [2, 1], "block": 3, "discount": 0.9} | change
        )
