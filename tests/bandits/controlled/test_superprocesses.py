from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import indexrule as ir
from indexrule.bandits.controlled import product_space as product
from tests.bandits.controlled.steering import (
    SPRINT_OR_PACE,
    constant,
    joint_options,
    payoffs,
    random_arm,
    torn_arm,
)
from tests.oracles import PAYOFFS, P, random_chain, seeds


def check(arms, discount, precise=False, tolerance=1e-11):
    """Compare the solution, and the bounds alone, with dynamic programming."""
    start, sign = (0,) * len(arms), 1 if arms[0].costs is None else -1
    options = {k: worth[start] for k, worth in joint_options(arms, discount, precise).items()}
    best = max(options.values())
    slack = tolerance * (1 + abs(best))
    solved, bounded = (
        ir.solve_superprocesses(arms, start, discount, max_states=n) for n in (None, 1)
    )
    assert solved.optimal
    assert solved.lower == solved.upper == pytest.approx(sign * best, abs=slack)
    assert options[solved.arm, solved.action] >= best - slack

    assert bounded.lower - slack <= sign * best <= bounded.upper + slack
    assert bounded.optimal == (bounded.lower == bounded.upper)
    if bounded.policies is not None:
        pairs = zip(arms, bounded.policies, strict=True)
        fixed = [arm if policy is None else arm.with_policy(policy) for arm, policy in pairs]
        worths = [worth[start] for worth in joint_options(fixed, discount, precise).values()]
        attained = bounded.lower if sign > 0 else -bounded.upper
        assert max(worths) == pytest.approx(attained, abs=slack)
        assert worths[bounded.arm] >= attained - slack
        own = bounded.policies[bounded.arm]
        assert bounded.action == (own and own[0])
    return bounded


@settings(max_examples=30)
@given(seeds, payoffs, st.sampled_from([0, 0.5, 0.9, 0.99]), st.integers(1, 3))
def test_the_bounds_meet_under_domination(seed, payoff, discount, count):
    rng = np.random.default_rng(seed)
    arms = [random_arm(rng, payoff, *rng.integers(2, [5, 4])) for _ in range(count)]
    if seed % 3 == 0:
        arms.append(ir.MarkovArm(random_chain(rng, 2), **{payoff: rng.random(2)}))
    bounded = check(arms, discount)
    if all(ir.dominating_policy(arm, discount) for arm in arms[:count]):
        assert (bounded.method, bounded.optimal) == ("domination", True)


@pytest.mark.parametrize("payoff", ["rewards", "costs"])
def test_the_bounds_enclose_the_optimum_without_domination(payoff):
    rng, found = np.random.default_rng(0), []
    for discount in (0.6, 0.9, 0.99):
        pool = [torn_arm(rng, payoff, discount) for _ in range(4)]
        for arms in (*combinations_with_replacement(pool, 2), pool[:3]):
            found.append(check(list(arms), discount))
    assert {one.method for one in found} == {"bounds"}
    assert sum(not one.optimal for one in found) >= 10


@settings(max_examples=8)
@given(seeds, payoffs, st.sampled_from([1 - 1e-6, 1 - 1e-12, 1]), st.booleans())
def test_discounts_near_1_in_high_precision(seed, payoff, discount, ends):
    rng = np.random.default_rng(seed)
    ends |= discount == 1
    arms = [torn_arm(rng, payoff, discount, ends), random_arm(rng, payoff, ends=ends)]
    check(arms, discount, precise=True)


@pytest.mark.parametrize(("other", "value", "action"), [(2.5, 25.5, "sprint"), (1, 20, "pace")])
def test_the_action_depends_on_the_other_arm(other, value, action):
    arms = {"other": constant(other), "runner": SPRINT_OR_PACE}
    for limit, method in ((None, "dynamic_programming"), (2, "dynamic_programming"), (1, "bounds")):
        found = ir.solve_superprocesses(
            arms, {"runner": "fresh", "other": 0}, 0.9, max_states=limit
        )
        assert (found.arm, found.action, found.method) == ("runner", action, method)
        assert found.optimal  # beside a constant arm, the Whittle integral is exact
        assert found.lower == found.upper == pytest.approx(value)


def test_bounds_that_stay_apart():
    """The second arm pays 2.5 until it breaks; only then is it known which action was right."""
    arms = [SPRINT_OR_PACE, ir.MarkovArm([[0.95, 0.05], [0, 1]], [2.5, 0])]
    found = ir.solve_superprocesses(arms, ["fresh", 0], 0.9, max_states=1)
    optimum = (2.5 + 0.9 * 0.05 * 20) / (1 - 0.9 * 0.95)
    assert (found.optimal, found.method, found.arm, found.action) == (False, "bounds", 1, None)
    assert found.lower == pytest.approx(optimum)
    # The envelope: time 1 at level 3, and time 9 at level 17/9.
    lasts = 1 / (1 - 0.9 * 0.95)
    assert found.upper == pytest.approx(3 + 0.9 * 2.5 * lasts + 17 * (1 - 0.1 * lasts))


def test_a_policy_that_must_watch_the_other_arm_beats_every_fixed_one():
    gamble = ir.MarkovArm([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], [10, 2.5, 1])
    exact, fixed = (
        ir.solve_superprocesses([SPRINT_OR_PACE, gamble], ["fresh", 0], 0.9, max_states=limit)
        for limit in (None, 1)
    )
    assert exact.lower == pytest.approx(10 + 0.9 * (25.5 + 20) / 2)
    assert fixed.lower == pytest.approx(10 + 0.9 * (25 + 20) / 2)
    assert exact.policies is None


def test_states_out_of_reach_do_not_spoil_domination():
    found = ir.solve_superprocesses([SPRINT_OR_PACE, constant(1)], ["spent", 0], 0.9)
    assert (found.method, found.arm, found.lower) == ("domination", 1, pytest.approx(10))


def test_arms_without_actions_follow_the_index_rule():
    arms = [ir.MarkovArm(sparse.csr_array(P), PAYOFFS)] * 2
    found = ir.solve_superprocesses(arms, [2, 1], discount_rate=0.1)
    assert (found.arm, found.action, found.policies) == (1, None, (None, None))
    assert found.lower == ir.optimal_value(arms, [2, 1], discount_rate=0.1)


def test_a_sparse_arm_with_a_large_recurrent_block():
    rng = np.random.default_rng(0)
    chain, rewards = random_chain(rng, 150, 0.05), 4 * rng.random(150)
    best = joint_options([SPRINT_OR_PACE, ir.MarkovArm(chain, rewards)], 0.95).values()
    arms = [SPRINT_OR_PACE, ir.MarkovArm(sparse.csr_array(chain), rewards)]
    found = ir.solve_superprocesses(arms, ["fresh", 0], 0.95)
    assert found.method == "dynamic_programming"
    assert found.lower == pytest.approx(max(worth[0, 0] for worth in best), rel=1e-12)


def test_a_product_space_past_either_limit_gives_way_to_the_bounds():
    many = ir.solve_superprocesses([SPRINT_OR_PACE] * 200, ["fresh"] * 200, 0.9)
    assert (many.method, many.action) == ("bounds", "sprint")
    assert many.lower == pytest.approx(30)
    few = [SPRINT_OR_PACE] * 12, ["fresh"] * 12, 0.9
    assert ir.solve_superprocesses(*few, max_memory=2**19).method == "bounds"
    # All but the last arm sprint.
    assert ir.solve_superprocesses(*few).lower == pytest.approx(30 - 10 * 0.9**11)


def test_policy_iteration_that_does_not_end_raises(monkeypatch):
    monkeypatch.setattr(product, "_MOST_ROUNDS", 1)
    gamble = ir.MarkovArm([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], [10, 2.5, 1])
    with pytest.raises(ir.ConvergenceError, match="6 joint states did not end in 1 rounds"):
        ir.solve_superprocesses([SPRINT_OR_PACE, gamble], ["fresh", 0], 0.9)


@pytest.mark.parametrize(
    ("arms", "start", "options", "message"),
    [
        ([], [], {}, "there are no arms"),
        (SPRINT_OR_PACE, ["fresh"], {}, "arms must be a list"),
        ([ir.ContinuousArm([[0]], [1])], [0], {}, "arm 0 is of type ContinuousArm"),
        ([SPRINT_OR_PACE, ir.MarkovArm([[1]], costs=[1])], ["fresh", 0], {}, "arm 1 has costs"),
        ([SPRINT_OR_PACE], ["tired"], {}, "start state of arm 0: 'tired'"),
        ([SPRINT_OR_PACE], [], {}, "one state for each of the 1 arms"),
        ([SPRINT_OR_PACE], ["fresh"], {"max_states": 0}, "max_states is 0"),
        ([SPRINT_OR_PACE], ["fresh"], {"discount": 1}, "total reward at discount 1 is infinite"),
    ],
)
def test_bad_input(arms, start, options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.solve_superprocesses(arms, start, **{"discount": 0.9} | options)
