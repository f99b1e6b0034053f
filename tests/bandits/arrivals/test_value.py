import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import indexrule as ir
from tests.bandits.arrivals.populations import Populations
from tests.bandits.arrivals.test_arrivals import ARMS, BATCHES, FLOOD, LAWS, STREAMS
from tests.oracles import PAYOFFS, P, random_chain, seeds


def by_dynamic_programming(arm, start, a, arrivals, operated_pays=False, cap=12):
    """The best value on capped populations. A tax is summed directly, not through a bandit."""
    oracle, allowed = (found := Populations(arm, a, arrivals, cap, LAWS)), found.counts > 0
    place = oracle.place(np.bincount(start, minlength=len(arm.states)))
    if arm.costs is None:
        return oracle._iterate(oracle.earned, allowed, -1e9)[0][place]
    paying = (oracle.counts @ arm.costs)[:, None] - (0 if operated_pays else arm.costs)
    return -oracle._iterate(-paying * oracle.time, allowed, -1e9)[0][place]


@pytest.mark.parametrize(
    ("kind", "arrivals", "payoff", "operated_pays"),
    [
        *((kind, STREAMS, "rewards", False) for kind in ARMS),
        ("markov", FLOOD, "rewards", False),
        *(("markov", each, "costs", pays) for each in (BATCHES, STREAMS) for pays in (False, True)),
        *(("continuous", STREAMS, "costs", pays) for pays in (False, True)),
    ],
)
def test_the_value_with_arrivals_is_that_of_dynamic_programming(
    kind, arrivals, payoff, operated_pays
):
    arm, start = ARMS[kind](**{payoff: PAYOFFS}), [1, 1, 2]
    found = ir.optimal_value([arm] * 3, start, 0.4, arrivals=arrivals, operated_pays=operated_pays)
    expected = by_dynamic_programming(arm, start, 0.4, arrivals, operated_pays)
    assert found == pytest.approx(expected, rel=2e-5)


@settings(max_examples=10)
@given(seeds, st.sampled_from(["rewards", "costs"]))
def test_random_arms_with_ties(seed, payoff):
    rng = np.random.default_rng(seed)
    arm = ir.MarkovArm(random_chain(rng, 3, 0.6), **{payoff: rng.integers(-2, 3, 3)})
    arrivals, start = ir.BatchArrivals([(0.7, {}), (0.3, {seed % 3: 1})]), rng.integers(3, size=2)
    found = ir.optimal_value([arm] * 2, start.tolist(), 0.5, arrivals=arrivals)
    assert found == pytest.approx(
        by_dynamic_programming(arm, start, 0.5, arrivals, cap=10), abs=1e-4
    )


@pytest.mark.parametrize("durations", [[1.5, 0.5, 1], [0, 0.5, 1]])
def test_a_semi_markov_tax_agrees_with_simulation(durations):
    arm = ir.SemiMarkovArm(P, costs=PAYOFFS, durations=durations)
    problem = [arm] * 2, [0, 1], 0.6
    run = ir.simulate_arms(*problem, arrivals=STREAMS, seed=1, replications=1500)
    assert abs(ir.optimal_value(*problem, arrivals=STREAMS) - run.value) < np.ptp(
        run.value_interval
    )


def test_the_example_has_its_closed_form(examples):
    """After the first period, six periods in ten go to a rush order."""
    assert ir.solve(examples / "rush_orders.toml").value == pytest.approx(3 + 9 * (6 + 0.4 * 3))


def test_the_long_run_tax_of_a_queue_is_its_mean_length():
    """In a Geo/Geo/1 queue, p (1 - p) / (q - p) jobs are present on average."""
    job, a = ir.MarkovArm([[0.5, 0.5], [0, 1]], costs=[1, 0]), 1 - 1e-8
    arrivals = ir.BatchArrivals([(0.7, {}), (0.3, {0: 1})])
    tax = ir.optimal_value([job], [1], a, arrivals=arrivals, operated_pays=True)
    assert tax * (1 - a) == pytest.approx(0.3 * 0.7 / 0.2, rel=1e-6)
    for discount, reason in ((1, "keep arriving"), (1 - 1e-14, "rounding")):
        with pytest.raises(ir.ModelError, match=reason):
            ir.optimal_value([job], [1], discount, arrivals=arrivals)


def test_arrivals_need_one_arm():
    arms = [ir.MarkovArm(P, PAYOFFS), ir.MarkovArm(P, PAYOFFS)]
    with pytest.raises(ir.ModelError, match="join_arms"):
        ir.optimal_value(arms, [0, 0], 0.9, arrivals=BATCHES)
