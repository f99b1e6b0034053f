import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import indexrule as ir
from tests.bandits.restless.exact_whittle import compare
from tests.bandits.restless.standard_arms import birth_death

P = [[0.1, 0.6, 0.3], [0.2, 0.3, 0.5], [0.1, 0.1, 0.8]]


def banded(rng, size, width):
    near = abs(np.subtract.outer(range(size), range(size))) <= width
    weights = rng.exponential(size=(size, size)) * near
    return weights / weights.sum(axis=1, keepdims=True)


def random_arm(seed, size, width):
    rng = np.random.default_rng(seed)
    return banded(rng, size, width), banded(rng, size, width), rng.random(size), rng.random(size)


@st.composite
def arms_full_of_ties(draw):
    size = draw(st.integers(1, 4))
    row = st.lists(st.sampled_from([0, 0, 1, 2]), min_size=size, max_size=size).filter(any)
    weights = st.lists(row, min_size=size, max_size=size)
    rewards = st.lists(st.integers(0, 2), min_size=size, max_size=size)
    return [np.array(draw(part)) for part in (weights, weights, rewards, rewards)]


@settings(max_examples=150)
@given(arms_full_of_ties(), st.sampled_from([0, 0.5, 0.75, 0.99, 1]))
def test_arms_full_of_ties_match_the_definition(arm, discount):
    compare(arm, discount)


@pytest.mark.parametrize("discount", [0.99, 1 - 1e-12, 1])
def test_small_arms_match_the_definition(discount):
    verdicts = set()
    for seed in range(60):
        p0, p1, r0, r1 = random_arm(seed, 4, 1)
        parts = 200 * p0**2, 200 * p1**2, 1000 * r0, 1000 * r1
        verdicts.add(compare([np.ceil(part).astype(int) for part in parts], discount))
    assert verdicts == {"indexable", "not indexable"}


def test_hundreds_of_arms_match_markovianbandit(capsys):
    with np.errstate():  # importing the peer changes NumPy's error mode
        peer = pytest.importorskip("markovianbandit")
    verdicts = []
    shapes = [(3, 1), (8, 1), (20, 1), (20, 2), (50, 3), (5, 5), (40, 40)]
    cases = [*itertools.product(range(25), shapes, [0.9, 0.99, 1])]
    cases += itertools.product([0], [(96, 96), (97, 97), (300, 8), (600, 600)], [0.9, 1])
    for seed, (size, width), discount in cases:
        parts = random_arm(seed, size, width)
        theirs = peer.restless_bandit_from_P0P1_R0R1(*parts)
        verdicts.append(theirs.is_indexable(discount))
        if verdicts[-1]:
            ours = ir.whittle_index(ir.RestlessArm(*parts), discount)
            assert_allclose(ours.values, theirs.indices, rtol=1e-7, atol=1e-9)
        else:
            with pytest.raises(ir.NotIndexableError):
                ir.whittle_index(ir.RestlessArm(*parts), discount)
    assert verdicts.count(True) > 300
    assert verdicts.count(False) > 30


@pytest.mark.parametrize("passive_reward", [0, 0.25])
def test_a_rested_arm_gets_its_gittins_index(passive_reward):
    # A passive reward only shifts the indices, but it sends the arm through the sweep.
    arm = ir.RestlessArm(np.eye(3), P, [passive_reward] * 3, [3, 1, 0.2])
    found = ir.whittle_index(arm, 0.7).values + passive_reward
    assert_allclose(found, [3, 1.2616822430, 0.5086535009], atol=1e-10)


@pytest.mark.parametrize(("passive_reward", "discount"), [(1, 0.9), (1, 0.9999), (0, 1 - 1e-14)])
def test_a_large_rested_arm_gets_its_gittins_index(passive_reward, discount):
    _, moves, _, rewards = random_arm(1, 250, 250)
    arm = ir.RestlessArm(sparse.eye_array(250), moves, np.full(250, passive_reward), rewards)
    expected = ir.gittins_index(ir.MarkovArm(moves, rewards), discount).values
    assert_allclose(ir.whittle_index(arm, discount).values + passive_reward, expected, atol=1e-9)


@pytest.mark.parametrize("success", [1, 0.3])
def test_age_of_information_matches_its_closed_form(success):
    # Age h costs h, and an update that gets through resets it to 1. Equating the mean costs of
    # the thresholds h and h + 1 gives p h (h - 1) / 2 + h. The cap on ages is felt only near it.
    ages = np.arange(1, 201)
    older = birth_death(200, 1, 0)
    updated = (1 - success) * older + success * (ages == 1)
    found = ir.whittle_index(ir.RestlessArm(older, updated, -ages, -ages), 1).values
    assert_allclose(found[:100], (success * ages * (ages - 1) / 2 + ages)[:100], rtol=1e-11)


def test_slow_moves_give_the_same_long_run_indices():
    p0, p1, r0, r1 = random_arm(2, 12, 12)
    slow = [(1 - 1e-13) * np.eye(12) + 1e-13 * p for p in (p0, p1)]
    expected = ir.whittle_index(ir.RestlessArm(p0, p1, r0, r1), 1).values
    assert_allclose(ir.whittle_index(ir.RestlessArm(*slow, r0, r1), 1).values, expected, atol=1e-12)


@pytest.mark.parametrize(("scale", "shift"), [(1e-300, 0), (1e300, 0), (1, 2.0**40)])
def test_units_and_origin_of_rewards_do_not_matter(scale, shift):
    p0, p1, *rewards = random_arm(3, 10, 10)
    rewards = np.round(64 * np.array(rewards))
    expected = ir.whittle_index(ir.RestlessArm(p0, p1, *rewards), 0.95).values
    found = ir.whittle_index(ir.RestlessArm(p0, p1, *(scale * rewards + shift)), 0.95).values
    assert_allclose(found / scale, expected, rtol=1e-12)


def test_sparse_input_a_rate_and_threads_give_the_same_indices():
    p0, p1, r0, r1 = random_arm(4, 530, 40)
    dense = ir.RestlessArm(p0, p1, r0, r1)
    mixed = [dense, ir.RestlessArm(sparse.csr_array(p0), p1, r0, r1)]
    mixed += [ir.RestlessArm(a, sparse.coo_array(p1), r0, r1) for a in (p0, sparse.csc_array(p0))]
    expected = ir.whittle_index(dense, np.exp(-0.1)).values
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda arm: ir.whittle_index(arm, discount_rate=0.1), mixed):
            assert_allclose(found.values, expected, atol=1e-12)


def test_the_witness_is_passive_at_one_charge_and_active_at_a_higher():
    p0, p1, r0, r1 = parts = random_arm(4, 20, 1)
    with pytest.raises(ir.NotIndexableError, match=r"state 's\d+' turns passive at") as caught:
        ir.whittle_index(ir.RestlessArm(*parts, states=[f"s{k}" for k in range(20)]), 0.99)
    error = pickle.loads(pickle.dumps(caught.value))

    def is_active(charge):
        values = np.zeros(20)
        for _ in range(3000):
            passive, active = r0 + 0.99 * p0 @ values, r1 - charge + 0.99 * p1 @ values
            values = np.maximum(passive, active)
        return (active > passive)[int(error.state[1:])]

    around = [charge + step for charge in error.charges for step in (-1e-6, 1e-6)]
    assert_array_equal([is_active(charge) for charge in around], [True, False, False, True])


def test_an_answer_that_rounding_would_decide_is_refused():
    _, moves, _, rewards = random_arm(5, 30, 30)
    arm = ir.RestlessArm(np.eye(30), moves, np.ones(30), rewards)
    for discount in (1 - 1e-11, 1 - 1e-15):
        with pytest.raises(ir.ConvergenceError, match="discount further from 1"):
            ir.whittle_index(arm, discount)


def test_a_multichain_arm_is_refused_where_both_runs_would_round_alike():
    passive, active = np.eye(3)[[2, 2, 2]], np.eye(3)[[0, 0, 2]]
    arm = ir.RestlessArm(passive, active, [1, -1, -2], [-1, -1, 0])
    assert ir.whittle_index(arm, 1 - 1e-4)[1] == pytest.approx(3 * (1 - 1e-4))
    with pytest.raises(ir.ConvergenceError, match="discount further from 1"):
        ir.whittle_index(arm, 1 - 1e-9)


def test_bad_arguments_are_refused():
    arm = ir.RestlessArm(P, P, [0, 0, 0], [1, 2, 3])
    with pytest.raises(ir.ModelError, match="discount is 1.5"):
        ir.whittle_index(arm, 1.5)
    with pytest.raises(ir.ModelError, match="MarkovArm.*use gittins_index"):
        ir.whittle_index(ir.MarkovArm(P, [1, 2, 3]), 0.9)
    with pytest.raises(ir.ModelError, match="too large for a double"):
        ir.whittle_index(ir.RestlessArm(P, P, [-1e308] * 3, [1e308] * 3), 0.9)


def test_a_large_sparse_arm_is_refused_before_it_is_made_dense():
    still, rewards = sparse.eye_array(100_000), np.ones(100_000)
    with pytest.raises(ir.ModelError, match=r"100,000 states would take .* GiB.*max_memory="):
        ir.whittle_index(ir.RestlessArm(still, still, rewards, rewards), 0.9)
