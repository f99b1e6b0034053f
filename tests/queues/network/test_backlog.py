import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from tests.queues.network.networks import (
    backlog_by_dynamic_programming,
    example,
    networks,
    random_network,
)


def some_jobs(network, random):
    return np.bincount(random.choices(network.names, k=4), minlength=len(network.names)).tolist()


@given(networks(4, instant=0.2), st.randoms())
def test_klimovs_order_clears_a_backlog_at_the_least_cost_of_any_policy(network, random):
    counts = some_jobs(network, random)
    least = backlog_by_dynamic_programming(network, counts)
    assert ir.backlog_cost(network, counts) == pytest.approx(least, rel=1e-9, abs=1e-10)


@given(networks(4, instant=0.2), st.randoms())
def test_any_order_costs_what_its_chain_of_counts_does(network, random):
    counts, order = some_jobs(network, random), random.sample(network.names, len(network.names))
    expected = backlog_by_dynamic_programming(network, counts, order)
    assert ir.backlog_cost(network, counts, order) == pytest.approx(expected, rel=1e-9, abs=1e-10)


def test_it_is_the_least_tax_on_one_arm_a_job():
    network = random_network(5, 300, feedback=0.05)
    transitions = np.block([[network.routing, network.exits[:, None]], [np.zeros(300), 1]])
    arm = ir.SemiMarkovArm(
        transitions, durations=[*network.mean_services, 1], costs=[*network.costs, 0]
    )
    least = ir.optimal_value([arm] * 300, range(300), 1)
    assert ir.backlog_cost(network, np.ones(300)) == pytest.approx(least, rel=1e-10)


def test_a_billion_jobs_and_one_job():
    network = ir.QueueNetwork([0], [2], [[0.5]], [3], names=["only"])
    assert ir.backlog_cost(network, {"only": 10**9}) == pytest.approx(6e9 * (1e9 - 1), rel=1e-14)
    assert ir.backlog_cost(network, {"only": 1}) == ir.backlog_cost(network, {}) == 0


@pytest.mark.parametrize(
    ("backlog", "message"),
    [
        ([1, 2.5, 0], "entry 1 of backlog is 2.5; it must be a whole number"),
        ([1, -1, 0], "entry 1 of backlog is -1"),
        ({7: 1}, "unknown class in backlog, 7"),
        ([1, 1], "backlog has 2 entries"),
    ],
)
def test_bad_backlogs(backlog, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.backlog_cost(example(), backlog)
