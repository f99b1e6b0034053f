import math

import numpy as np
import pytest
from scipy import stats

import indexrule as ir
from tests.oracles import GENERATOR, PAYOFFS, P, policy_value, product_problem, random_job


def agrees(result, exact):
    """Within twice the 95% half-width, which is four standard errors, and that is narrow."""
    low, high = result.value_interval
    return abs(result.value - exact) <= high - low < 0.15 * abs(exact)


@pytest.mark.parametrize("payoff", ["rewards", "costs"])
@pytest.mark.parametrize(
    "make",
    [
        lambda **x: ir.MarkovArm(P, **x),
        lambda **x: ir.SemiMarkovArm(P, durations=[2, stats.expon(), [0.5, 3]], **x),
        lambda **x: ir.ContinuousArm(GENERATOR, **x),
    ],
)
def test_the_index_rule_earns_the_optimal_value(make, payoff):
    problem = [make(**{payoff: PAYOFFS})] * 3, (1, 1, 2), 0.7
    assert agrees(ir.simulate_arms(*problem, seed=0), ir.optimal_value(*problem))


def test_jobs_come_to_rest_without_discount():
    chain, costs = random_job(np.random.default_rng(0), 5)
    problem = [ir.MarkovArm(chain, costs=costs)] * 4, range(4), 1
    best = ir.optimal_value(*problem)
    assert agrees(ir.simulate_arms(*problem, seed=0), best)
    assert ir.simulate_arms(*problem, seed=0, policy="round_robin").value_interval[0] > best


def test_other_policies_earn_their_exact_values():
    slow, steady = ir.MarkovArm.from_sequence([0, 10, 0]), ir.MarkovArm.from_sequence([1])
    for policy, exact in {"index": 5 + 0.5, "myopic": 2, "round_robin": 0.5 + 2.5 + 0.25}.items():
        result = ir.simulate_arms([slow, steady], [0, 0], 0.5, seed=0, policy=policy)
        assert result.value == pytest.approx(exact, abs=1e-4)
    states, rewards, moves = product_problem([(0.7 * P, PAYOFFS, np.ones(3))] * 2)
    exact = policy_value(rewards, moves, np.argmax(states, axis=1))[states.index((0, 1))]
    arms = [ir.MarkovArm(P, PAYOFFS)] * 2
    assert agrees(ir.simulate_arms(arms, (0, 1), 0.7, seed=0, policy=np.argmax), exact)


def test_intervals_cover_as_often_as_they_claim_and_a_seed_repeats():
    problem = [ir.MarkovArm(P, PAYOFFS)] * 2, (1, 2), 0.3
    exact = ir.optimal_value(*problem)
    runs = [ir.simulate_arms(*problem, seed=seed, replications=100) for seed in range(200)]
    covered = sum(run.value_interval[0] <= exact <= run.value_interval[1] for run in runs)
    assert 180 <= covered <= 198
    assert ir.simulate_arms(*problem, seed=7, replications=100).value == runs[7].value


def test_arrivals_that_are_never_served_are_taxed_from_when_they_come():
    def first(states):
        return 0

    options, d = {"seed": 0, "policy": first}, -math.log(0.5)
    poisson, batches = ir.PoissonArrivals({0: 2}), ir.BatchArrivals([(0.5, {}), (0.5, {0: 4})])
    for arm, arrivals, exact in [
        (ir.MarkovArm([[1]], costs=[3]), batches, 6 * 0.5 / 0.5**2),
        (ir.MarkovArm([[1]], costs=[3]), poisson, 6 * 0.5 / 0.5**2),
        (ir.SemiMarkovArm([[1]], costs=[3], durations=[4]), poisson, 6 / d**2),
        (ir.ContinuousArm([[0]], costs=[3]), poisson, 6 / d**2),
    ]:
        assert agrees(ir.simulate_arms([arm], [0], 0.5, arrivals=arrivals, **options), exact)


def test_a_horizon_counts_just_so_long():
    arm = ir.MarkovArm.from_sequence([1, 2, 4, 8])
    assert ir.simulate_arms([arm], [0], 1, seed=0, horizon=6, replications=2).value == 31
    arm = ir.SemiMarkovArm([[1]], [2], durations=[10])
    assert ir.simulate_arms([arm], [0], 1, seed=0, horizon=2.5, replications=2).value == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": "best"}, "policy is 'best'"),
        ({"policy": lambda states: 2}, "only 1 machines"),
        ({"replications": 1}, "replications"),
        ({"discount": 1, "max_steps": 50}, "limit of 50 steps"),
        ({"discount": 1, "arms": [ir.MarkovArm([[1]], [1])]}, "infinite"),
        ({"discount": 1, "arrivals": ir.PoissonArrivals({0: 1})}, "never ends"),
    ],
)
def test_refusals(options, message):
    problem = {"arms": [ir.MarkovArm(P, PAYOFFS)], "start": [0], "discount": 0.5, "seed": 0}
    with pytest.raises(ir.ModelError, match=message):
        ir.simulate_arms(**problem | options)
