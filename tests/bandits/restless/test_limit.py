from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import indexrule as ir
from tests.bandits.restless.exact_whittle import compare, random_parts
from tests.bandits.restless.standard_arms import (
    age_of_information,
    birth_death,
    channel,
    served_queue,
)

AGES = np.arange(1, 1001)
BAD = [0.382098, 0.380915, 0.374058, 0.364145, 0.340578]
GOOD = [0.22, 0.280142, 0.321473, 0.346969, 0.405601]
QUEUE = [0, 102, 708 / 7, 4338 / 43, 26112 / 259, 100.803859, 100.800772, 100.800150, 100.800029]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("whittle_tie", [4, 4, 0]),
        ("whittle_false_verdict", [-1, 1, -1]),
        ("age_step_cost", [0, 0, 0, 0, 15, 15, 15]),
        ("belief_two_chains", [1 / 5, 8 / 13, 4 / 5, 17 / 22]),
        ("belief_collapsing", [*BAD, *GOOD, BAD[0]]),
        ("queue_service", [*QUEUE, 100.800005, 100.800001, *[100.8] * 7]),
    ],
)
def test_the_standard_models_get_their_limits(cases, name, expected):
    arm = ir.load_model(cases / "models" / f"{name}.toml").arm
    assert_allclose(ir.whittle_index(arm, 1).values, expected, atol=6e-7, rtol=0)


def test_random_arms_match_exact_arithmetic():
    kinds = Counter(compare(random_parts(seed), 1) for seed in range(600))
    assert min(kinds[kind] for kind in ("indexable", "not indexable", "infinite")) >= 5


@pytest.mark.parametrize("seed", [999, 1241, 1654])
def test_crossings_that_overlap_within_rounding_are_one_tie(seed):
    assert compare(random_parts(seed), 1) == "indexable"


def test_rested_arms_match_exact_arithmetic():
    for seed in range(40):
        _, moves, _, rewards = random_parts(seed)
        still = np.eye(len(moves), dtype=int)
        for resting in (0, 1):  # with 0 it is the Gittins index; with 1 it is found as a limit
            assert compare([still, moves, 0 * rewards + resting, rewards], 1) == "indexable"


@pytest.mark.parametrize(
    "model",
    [
        lambda: age_of_information(3 * (AGES >= 600)),
        lambda: age_of_information(np.minimum(AGES, 30)),
        lambda: channel(500, 0.2, 0.8),
        lambda: served_queue(1000, 0.1, 0.6),  # it fills once in 10^778 periods
    ],
)
def test_closed_forms_at_a_thousand_states(model):
    arm, expected = model()
    assert_allclose(ir.whittle_index(arm, 1).values, expected, rtol=1e-9, atol=1e-9)


def test_a_queue_that_earns_by_serving_has_one_index():
    moves = [sparse.csr_array(birth_death(500, 0.1, service)) for service in (0, 0.6)]
    earned = 0.6 * (np.arange(500) > 0)
    found = ir.whittle_index(ir.RestlessArm(*moves, 0 * earned, earned), 1)
    assert_allclose(found.values, earned, atol=1e-9)


@pytest.mark.parametrize(("arrival", "service"), [(1, 6), (6, 1), (3, 3)])
def test_admission_to_a_queue_matches_exact_arithmetic(arrival, service):
    moves = [np.rint(8 * birth_death(12, up / 8, service / 8)).astype(int) for up in (arrival, 0)]
    assert compare([*moves, -np.arange(12), -np.arange(12)], 1) == "indexable"


@pytest.mark.parametrize(("sign", "way"), [(1, "rises"), (-1, "falls")])
def test_an_infinite_limit_is_refused_with_the_reason(cases, sign, way):
    seen = ir.load_model(cases / "models" / "belief_two_chains.toml").arm
    moves = (seen.passive_transitions, seen.active_transitions)[::sign]
    arm = ir.RestlessArm(*moves, seen.active_rewards, seen.active_rewards, states=seen.states)
    with pytest.raises(ir.ModelError, match=f"'bad2' has no finite limit: it {way}.*multichain"):
        ir.whittle_index(arm, 1)
    assert ir.whittle_index(arm, 1 - 1e-5)["bad2"] == pytest.approx(sign * 0.1152e5, rel=1e-3)


def test_long_run_averages_that_differ_only_by_rounding_count_as_equal():
    still, swap = np.eye(2), [[0, 1], [1, 0]]
    found = ir.whittle_index(ir.RestlessArm(still, swap, [0.3, 0.1 + 0.2], [1.3, 1.3]), 1)
    assert_allclose(found.values, [1, 1])


def test_the_limits_on_steps_and_memory_can_be_set():
    moves = np.random.default_rng(0).dirichlet(np.ones(60), size=60)
    arm = ir.RestlessArm(np.eye(60), moves, np.ones(60), 1 + np.arange(60))
    with pytest.raises(ir.ModelError, match="60 states.*raise the limit with max_steps="):
        ir.whittle_index(arm, 1, max_steps=1e5)
    with pytest.raises(ir.ModelError, match="as a limit, would take.*max_memory="):
        ir.whittle_index(arm, 1, max_memory=2e5)
    expected = ir.gittins_index(ir.MarkovArm(moves, np.arange(60)), 1).values
    assert_allclose(ir.whittle_index(arm, 1).values, expected, rtol=1e-10)
