import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse, stats

import indexrule as ir
from tests.queues.network.networks import index_by_definition, networks, random_network


@given(networks())
def test_index_is_its_definition(network):
    assert ir.klimov_index(network).values == pytest.approx(index_by_definition(network), rel=1e-11)


@pytest.mark.parametrize("instant", [0, 0.4])
def test_klimovs_order_is_the_cheapest_of_all_orders(instant):
    for seed in range(30):
        network = random_network(seed, 2 + seed % 4, instant=instant)
        orders = itertools.permutations(network.names)
        least = min(ir.queue_performance(network, order).cost for order in orders)
        assert ir.queue_performance(network).cost == pytest.approx(least, rel=1e-11)


def printed_steps(network):
    """Section 5's algorithm as printed: step 3 does not divide by 1 - P[k, k]."""
    p, times = network.routing.copy(), network.mean_services.copy()
    index, live = np.zeros(len(p)), list(range(len(p)))
    while live:
        ratios = (network.costs - p[:, live] @ network.costs[live]) / times
        k = max(live, key=ratios.__getitem__)
        index[k] = ratios[k]
        live.remove(k)
        times, p = times + p[:, k] * times[k], p + np.outer(p[:, k], p[k])
    return index


def test_the_printed_algorithm_gives_a_dearer_order_when_a_class_feeds_itself():
    routing = [[0.5, 0, 0], [1, 0, 0], [0, 0, 0]]
    network = ir.QueueNetwork([0.05, 0.1, 0.3], [1, 1, 1], routing, [4, 3, 1.2])
    printed = ir.Indices(printed_steps(network))
    assert printed.values == pytest.approx([2, 1.5, 1.2])
    assert index_by_definition(network) == pytest.approx([2, 1, 1.2])
    assert ir.klimov_index(network).values == pytest.approx([2, 1, 1.2], rel=1e-15)
    assert ir.queue_performance(network, printed).cost > 1.01 * ir.queue_performance(network).cost


@given(networks(feedback=0))
def test_without_feedback_it_is_the_c_mu_rule(network):
    assert ir.klimov_index(network).values == pytest.approx(network.costs / network.mean_services)
    assert ir.queue_performance(network, "c_mu").optimal


def test_classes_with_no_service_time():
    network = ir.QueueNetwork(
        {"log": 0.1},
        {"log": 0, "raise": 0, "pass": 0, "work": 2, "file": 0},
        {"log": {"work": 1}, "raise": {"work": 1}, "pass": {"work": 1}, "work": {"file": 1}},
        {"log": 5, "raise": 1, "pass": 3, "work": 3, "file": 1},
    )
    assert ir.klimov_index(network).values.tolist() == [np.inf, 0.5, 1.5, 1.5, np.inf]


def test_the_order_needs_neither_a_stable_load_nor_a_finite_variance():
    network = ir.QueueNetwork([5, 5], [stats.pareto(1.5), 1], names=["wild", "tame"])
    assert ir.klimov_index(network).values == pytest.approx([1 / 3, 1])


def test_a_long_sparse_line_ranks_by_the_work_that_remains():
    size = 5000
    network = ir.QueueNetwork(np.zeros(size), 1, sparse.eye_array(size, k=1))
    assert ir.klimov_index(network).values == pytest.approx(1 / np.arange(size, 0, -1), rel=1e-13)


def test_anything_but_a_network_is_refused():
    with pytest.raises(ir.ModelError, match="network is a list"):
        ir.klimov_index([[0.5]])
