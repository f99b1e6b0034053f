import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar

import indexrule as ir
from tests.bandits.restless.exact_whittle import as_arm, random_parts
from tests.bandits.restless.standard_arms import age_of_information, published_arms, served_queue

MACHINE = ir.RestlessArm([[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]], [1, 0], [0, 0])


def long_run_points(arm, start):
    """Return the reward and the active share, from a state, of every policy of one arm."""
    points = []
    for policy in map(np.array, itertools.product([0, 1], repeat=len(arm.states))):
        moves = np.where(policy[:, None], arm.active_transitions, arm.passive_transitions)
        lazy = (moves + np.eye(len(moves))) / 2
        for _ in range(32):
            lazy = lazy @ lazy
            lazy /= lazy.sum(axis=1, keepdims=True)
        earned = np.where(policy, arm.active_rewards, arm.passive_rewards)
        points += [(shares @ earned, shares @ policy) for shares in np.atleast_2d(lazy[start])]
    return np.array(points)


def lagrangian_bound(arms, starts, budget, allow_fewer):
    points = list(map(long_run_points, arms, starts))

    def dual(charge):
        return charge * budget + sum((each @ [1, -charge]).max() for each in points)

    limits = (0 if allow_fewer else -1e3, 1e3)
    return minimize_scalar(dual, bounds=limits, method="bounded", options={"xatol": 1e-11}).fun


def test_published_bounds(cases):
    for arm, example in published_arms(cases):
        found = ir.restless_bound([arm] * 50, 20) / 50
        assert found == pytest.approx(example["lp_bound_per_arm"], abs=6e-7)


@pytest.mark.parametrize("allow_fewer", [False, True])
def test_unlike_and_multichain_arms_match_the_lagrangian_dual(allow_fewer):
    small = (parts for parts in map(random_parts, itertools.count()) if len(parts[0]) <= 4)
    lower = 0
    for trial in range(15):
        arms, budget = [as_arm(next(small)) for _ in range(3)], trial % 5
        arms, start = [*arms, arms[0]], [0, 1, 0, 1]
        anywhere = ir.restless_bound(arms, budget, allow_fewer=allow_fewer)
        from_start = ir.restless_bound(arms, budget, start=start, allow_fewer=allow_fewer)
        expected = [lagrangian_bound(arms, x, budget, allow_fewer) for x in ([...] * 4, start)]
        assert [anywhere, from_start] == pytest.approx(expected, abs=1e-6)
        lower += from_start < anywhere - 1e-3
    assert lower >= 1


def test_copies_can_be_given_in_any_way():
    twin = ir.RestlessArm(sparse.csr_array([[0.5, 0.5], [0, 1]]), [[1, 0], [1, 0]], [1, 0], [0, 0])
    assert ir.restless_bound([MACHINE] * 60 + [twin] * 40, 20) == pytest.approx(40)
    assert ir.restless_bound([MACHINE, twin], 20, copies=[60, 40]) == pytest.approx(40)
    by_name = {"a": MACHINE, "b": twin}
    assert ir.restless_bound(by_name, 20, copies={"b": 1, "a": 99}) == pytest.approx(40)
    assert ir.restless_bound(MACHINE, 10**8, copies=5e8) == pytest.approx(2e8)


@pytest.mark.parametrize(("scale", "shift", "speed"), [(1e-200, 0, 1), (1, 1e9, 1), (1, 0, 1e-13)])
def test_units_of_reward_and_of_time_do_not_matter(scale, shift, speed):
    moves = MACHINE.passive_transitions, MACHINE.active_transitions
    slow = [(1 - speed) * np.eye(2) + speed * matrix for matrix in moves]
    arm = ir.RestlessArm(*slow, [scale + shift, shift], [shift, shift])
    assert (ir.restless_bound(arm, 20, copies=100) - 100 * shift) / scale == pytest.approx(40)


def test_long_chains():
    # Each of 50 sources is updated every 10 periods, so its mean age is 5.5.
    ages, _ = age_of_information(np.arange(1, 301))
    assert ir.restless_bound(ages, 5, copies=50) == pytest.approx(-50 * 5.5)
    # A queue that is always served has the mean length r / (1 - r), with r = 1/6.
    queue, _ = served_queue(300, 0.1, 0.6)
    assert ir.restless_bound(queue, 5, copies=10, start=[0]) == pytest.approx(-10 / 5)


@pytest.mark.parametrize(
    ("arms", "options", "message"),
    [
        ([], {}, "there are no arms"),
        ([MACHINE], {}, "budget is 2, but the number of arms is 1.*copies="),
        ([MACHINE, ir.MarkovArm([[1]], [1])], {}, "arm 1 is .*must be a RestlessArm"),
        (MACHINE, {"copies": 2.5}, "copies is 2.5"),
        ([MACHINE] * 2, {"copies": [3, 0]}, "copies of arm 1 is 0"),
        ([MACHINE] * 2, {"copies": [3]}, "copies has 1 entries"),
        (MACHINE, {"copies": 10**30}, "past the limit of 999,999,999"),
        (MACHINE, {"copies": 5, "start": [0, 1]}, "start has 2 states.*5 copies"),
        (MACHINE, {"copies": 2, "start": [0, 7]}, "start state of arm 1: 7"),
    ],
)
def test_bad_arguments_are_refused(arms, options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.restless_bound(arms, 2, **options)
