import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import indexrule as ir
from tests.queues.network.networks import example, networks, random_network, waiting_class_by_class


def test_check_value():
    result = ir.queue_performance(example(), [2, 0, 1])
    assert result.waiting == pytest.approx([0.2165351913, 0.9870663917, 0.0251180822], abs=1e-10)
    assert result.order == (2, 0, 1)


@pytest.mark.parametrize("load", [1e-9, 0.5, 0.999999])
def test_one_class_is_pollaczek_khinchine(load):
    result = ir.queue_performance(ir.QueueNetwork([load / 6], [stats.gamma(3, scale=2)]))
    wait = load / 6 * 48 / (2 * (1 - load))
    assert result.load == pytest.approx(load, rel=1e-15, abs=0)
    assert result.waits[0] == pytest.approx(wait, rel=1e-9, abs=0)
    assert result.time_in_system == pytest.approx(wait + 6, rel=1e-9)


@given(networks(8, feedback=0, instant=0.2), st.randoms())
def test_without_feedback_it_is_cobham(network, random):
    """Classes with no arrivals or no service time have Cobham's wait too."""
    order = random.sample(network.names, len(network.names))
    rates = network.arrival_rates
    residual = rates @ [np.mean(service.given**2) for service in network.services] / 2
    loads = np.cumsum([0, *(rates * network.mean_services)[order]])
    cobham = residual / ((1 - loads[:-1]) * (1 - loads[1:]))
    assert ir.queue_performance(network, order).waits[order] == pytest.approx(cobham, rel=1e-12)


def test_bernoulli_feedback_keeps_the_count_of_an_m_m_1_queue():
    result = ir.queue_performance(ir.QueueNetwork([0.2], [stats.expon()], [[0.75]]))
    assert result.flows[0] == pytest.approx(0.8)
    assert result.waiting[0] == pytest.approx(0.8**2 / 0.2)


def test_a_line_served_from_its_end_is_one_long_service():
    size = 300
    rates = np.eye(size)[0] * 0.8 / size
    result = ir.queue_performance(ir.QueueNetwork(rates, 1, sparse.eye_array(size, k=1)))
    assert result.waits[0] == pytest.approx(0.8 * size / (2 * 0.2), rel=1e-12)
    assert result.waits[1:] == pytest.approx(0, abs=1e-10)


@given(networks(7), st.randoms())
def test_with_feedback_it_solves_each_work_balance(network, random):
    order = random.sample(network.names, len(network.names))
    expected = waiting_class_by_class(network, order)
    assert ir.queue_performance(network, order).waiting == pytest.approx(expected, abs=1e-9)


def test_rows_that_sum_to_one_cause_no_exchange_of_rows():
    rng = np.random.default_rng(1)
    routing = np.zeros((40, 40))
    for row in range(39):
        routing[row, [row + 1, rng.integers(row, 40)]] += rng.dirichlet([1, 1])
        routing[row] /= routing[row].sum()
    network = ir.QueueNetwork(np.full(40, 5e-4), rng.uniform(0.5, 1, 40), routing)
    order = rng.permutation(40)
    expected = waiting_class_by_class(network, order)
    assert ir.queue_performance(network, order).waiting == pytest.approx(expected, abs=1e-11)


@given(networks(instant=0.5))
def test_no_service_time_is_the_limit_of_a_short_one(network):
    services = [service.given + 1e-9 for service in network.services]
    near = ir.QueueNetwork(network.arrival_rates, services, network.routing)
    exact, limit = (ir.queue_performance(each, network.names).waiting for each in (network, near))
    assert exact == pytest.approx(limit, rel=1e-5, abs=1e-7)


def test_sparse_routing_gives_the_same():
    dense = random_network(3, 30, feedback=0.1)
    routing = sparse.coo_array(dense.routing)
    stored_sparse = ir.QueueNetwork(dense.arrival_rates, dense.services, routing, dense.costs)
    assert ir.queue_performance(stored_sparse).waiting == pytest.approx(
        ir.queue_performance(dense).waiting
    )


def test_orders_by_name_and_whether_they_are_optimal():
    network = ir.QueueNetwork([0.1, 0], [1, 2], [[0, 1], [0, 0]], [2, 3], names=["in", "out"])
    found = {
        rule: ir.queue_performance(network, rule) for rule in ("index", "c_mu", "shortest_step")
    }
    assert [each.order[0] for each in found.values()] == ["out", "in", "in"]
    assert [each.optimal for each in found.values()] == [True, False, False]
    assert ir.queue_performance(network, ir.klimov_index(network)).optimal
    frame = found["index"].to_frame().set_index("class")
    assert frame.loc["in", "wait"] == pytest.approx(0.1 * 9 / (2 * 0.7))


@pytest.mark.parametrize(
    ("order", "message"),
    [
        ([0, 1], "order leaves out class 2"),
        ([0, 1, 1], "order repeats the label 1"),
        ([0, 1, 5], "unknown class 5"),
        ({0, 1, 2}, "order must be a list of labels, in order"),
        ("fifo", "use simulate_queue"),
        ("best", "order is 'best'"),
    ],
)
def test_bad_orders(order, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.queue_performance(example(), order)


@pytest.mark.parametrize(
    ("rates", "services", "message"),
    [
        ([0.1, 0.3, 0.1], [1, 3, 1], r"load is 1.1, .* comes from 'b' \(0.9\);"),
        ([0.4, 0.3, 0.35], [1, 1, 1], r"load is 1.05, .* 'a' \(0.4\), 'c' \(0.35\);"),
        ([0.7, 0.2, 0.1], [1, 1, 1], "the load is 1,"),
        ([0.1, 0.1, 0.1], [1, stats.lomax(2), 1], "class 'b' has an infinite second moment"),
        ([0.1, 0.1, 0.1], [1, 1, stats.invweibull(1.5)], "class 'c' has an infinite second"),
        ([0, 0, 0], [1, 1, 1], "no jobs arrive"),
    ],
)
def test_networks_with_no_steady_state(rates, services, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.queue_performance(ir.QueueNetwork(rates, services, names=["a", "b", "c"]))


def test_a_wild_class_that_no_job_visits_does_no_harm():
    network = ir.QueueNetwork([0.5, 0], [1, stats.lomax(2)])
    assert ir.queue_performance(network).waiting == pytest.approx([0.25, 0])


def test_too_many_classes_are_refused_before_allocating():
    with pytest.raises(ir.ModelError, match=r"50,000 classes would take 18.6 GiB .* max_memory="):
        ir.queue_performance(ir.QueueNetwork(np.full(50_000, 1e-6), 1.0))
