import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import ciw
import numpy as np
import pytest
from scipy import stats

import indexrule as ir
from indexrule.simulation.intervals import mean_interval
from tests.queues.network.networks import example, random_network

POLICIES = ["index", "c_mu", "shortest_step", "fifo", "oldest_case"]


def covers(interval, exact):
    """Twice a 95% interval, which a sound estimate misses about once in 1,500 times."""
    low, high = np.asarray(interval)
    return bool(np.all(np.abs((low + high) / 2 - exact) <= high - low + 1e-12))


@pytest.mark.parametrize(
    ("network", "order"),
    [
        (example(), [2, 0, 1]),
        (example(), None),
        (random_network(1, 5), [4, 2, 0, 1, 3]),
        (random_network(2, 5, instant=0.5), [0, 1, 2, 3, 4]),
        (random_network(2, 5, instant=0.5), None),
    ],
)
def test_simulation_agrees_with_the_exact_figures_under_feedback(network, order):
    exact = ir.queue_performance(network, order)
    run = ir.simulate_queue(network, order, services=600_000, seed=1)
    assert covers(run.waiting_interval, exact.waiting)
    assert covers(run.cost_interval, exact.cost)
    assert covers(run.time_in_system_interval, exact.time_in_system)
    assert run.cost_interval[1] - run.cost_interval[0] < 0.12 * exact.cost
    assert run.waits == pytest.approx(exact.waits, rel=0.06, abs=1e-9)
    assert (run.load, run.optimal) == (pytest.approx(exact.load), exact.optimal)
    assert 600_000 <= run.services < 601_000


def test_intervals_cover_about_as_often_as_they_claim():
    """At the shortest run that the result itself calls long enough."""
    network = ir.QueueNetwork([0.2, 0.1], [[0.2, 1.8], 1.5], [[0, 0.3], [0.2, 0]])
    exact, options = ir.queue_performance(network).cost, {"replications": 4}
    needed = ir.simulate_queue(network, services=4, seed=0, **options).services_needed
    runs = (ir.simulate_queue(network, services=needed, seed=k, **options) for k in range(200))
    hits = sum(run.cost_interval[0] <= exact <= run.cost_interval[1] for run in runs)
    assert stats.binomtest(hits, 200, 0.95).pvalue > 0.01


def test_time_in_an_m_m_1_queue_is_exponential():
    run = ir.simulate_queue(ir.QueueNetwork([0.5], [stats.expon()]), "fifo", services=1e6, seed=2)
    assert [run.median, run.p95, run.p99] == pytest.approx(2 * np.log([2, 20, 100]), rel=0.02)
    assert run.jobs == run.services == 10**6


def test_fifo_with_one_exponential_service_time_is_a_product_form_queue():
    network = ir.QueueNetwork([0.2, 0.1], stats.expon(), [[0, 0.5], [0.2, 0.3]])
    run = ir.simulate_queue(network, "fifo", services=400_000, seed=3)
    assert covers(run.waiting_interval, run.flows * run.load / (1 - run.load))


def test_oldest_case_first_serves_each_job_straight_through():
    network = ir.QueueNetwork([0.2, 0], [1, 2], [[0, 1], [0, 0]])
    run = ir.simulate_queue(network, "oldest_case", services=400_000, seed=4)
    assert covers(run.waiting_interval, [0.2 * 0.2 * 9 / (2 * 0.4), 0])
    assert run.median > 3


@pytest.mark.parametrize(("servers", "load"), [(3, 0.7), (40, 0.85)])
def test_several_servers_follow_erlangs_and_cobhams_formulas(servers, load):
    work = servers * load
    full = stats.poisson.pmf(servers, work) / (1 - load)
    delayed = full / (full + stats.poisson.cdf(servers - 1, work))
    waits = delayed / servers / np.array([1 - load / 2, (1 - load / 2) * (1 - load)])
    network = ir.QueueNetwork([work / 2] * 2, stats.expon())
    run = ir.simulate_queue(network, services=600_000, seed=5, servers=servers)
    assert covers(run.waiting_interval, waits * work / 2)
    assert not run.optimal


@pytest.mark.parametrize("feedback", [0.0, 0.3])
def test_exact_waits_agree_with_ciw(feedback):
    """Ciw chooses before a job rejoins, which is the same only in the lowest class."""
    model = ciw.create_network(
        arrival_distributions={
            "a": [ciw.dists.Exponential(0.25)],
            "b": [ciw.dists.Exponential(0.1)],
        },
        service_distributions={"a": [ciw.dists.Deterministic(1)], "b": [ciw.dists.Uniform(0, 4)]},
        routing={"a": [[0.0]], "b": [[feedback]]},
        priority_classes={"a": 0, "b": 1},
        number_of_servers=[1],
    )
    waits = []
    for seed in range(8):
        ciw.seed(seed)
        peer = ciw.Simulation(model)
        peer.simulate_until_max_time(8000)
        records = [record for record in peer.get_all_records() if record.arrival_date > 200]
        waits.append(
            [np.mean([r.waiting_time for r in records if r.customer_class == k]) for k in "ab"]
        )
    network = ir.QueueNetwork([0.25, 0.1], [1, stats.uniform(0, 4)], [[0, 0], [0, feedback]])
    exact = ir.queue_performance(network, [0, 1]).waits
    for samples, wait in zip(np.transpose(waits), exact, strict=True):
        assert covers(mean_interval(samples), wait)
        assert samples.mean() == pytest.approx(wait, rel=0.08)


def test_every_policy_meets_the_same_jobs():
    network = random_network(4, 4)
    runs = [ir.simulate_queue(network, rule, services=20_000, seed=6) for rule in POLICIES]
    served = [run.time_in_system - run.waiting.sum() / network.arrival_rates.sum() for run in runs]
    assert served == pytest.approx([served[0]] * 5, rel=1e-11)
    assert len({(run.jobs, run.services) for run in runs}) == 1
    assert len({run.cost for run in runs}) > 2
    assert ir.simulate_queue(network, services=20_000, seed=7).cost != runs[0].cost


def test_memory_does_not_grow_with_the_run():
    def peak(services):
        tracemalloc.start()
        with ThreadPoolExecutor(1) as pool:
            ir.simulate_queue(example(), services=services, seed=0, replications=2, executor=pool)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100)
    assert peak(4_000_000) < 1.2 * peak(600_000)


def test_a_route_longer_than_a_batch():
    run = ir.simulate_queue(ir.QueueNetwork([1e-12], [1], [[0.999]]), services=16, seed=0, warmup=0)
    assert run.jobs == 16
    assert run.time_in_system == pytest.approx(run.services / 16)
    assert run.services < run.services_needed


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_does_not_matter(unit):
    one, other = (
        ir.simulate_queue(ir.QueueNetwork([0.4 / u], [[u, 2 * u]]), services=20_000, seed=0)
        for u in (1, unit)
    )
    assert other.waiting == pytest.approx(one.waiting, rel=1e-3)
    assert other.p95 == pytest.approx(unit * one.p95, rel=0.01)


def test_classes_that_take_no_time_or_get_no_jobs():
    run = ir.simulate_queue(ir.QueueNetwork([1, 0], [0, stats.lomax(1.5)]), services=100, seed=0)
    assert (run.cost, run.cost_interval, run.p99, run.waits[0]) == (0, (0, 0), 0, 0)
    assert math.isnan(run.waits[1])
    assert run.to_frame()["waiting"].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"services": 0}, "services is 0"),
        ({"services": 10}, "fewer than the 16 replications"),
        ({"services": 100.5}, "whole number"),
        ({"replications": 1}, "replications is 1; .* at least 2"),
        ({"replications": 10**9, "services": 10**10}, "1,000,000,000 replications would take"),
        ({"servers": 0}, "servers is 0"),
        ({"warmup": -1}, "warmup is -1"),
        ({"seed": -1}, "seed is -1"),
        ({"order": "lifo"}, "order is 'lifo'"),
        ({"executor": 4}, "executor is 4"),
        ({"network": ir.QueueNetwork([2.5], [1]), "servers": 2}, "load is 1.25 on each of 2"),
        ({"network": ir.QueueNetwork([0.1], [stats.pareto(2)])}, "infinite second moment"),
        ({"network": ir.QueueNetwork([1e-12], [1], [[1 - 1e-9]])}, r"1e\+09 steps each"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.simulate_queue(**{"network": example(), "services": 100, "seed": 0} | options)


def test_under_a_heavy_tail_the_intervals_are_widened_and_say_so():
    law = stats.pareto(2.5)
    network, cost = ir.QueueNetwork([0.36], law), 0.36**2 * law.moment(2) / (2 * 0.4)
    runs = [ir.simulate_queue(network, services=50_000, seed=seed) for seed in range(40)]
    assert sum(low <= cost <= high for low, high in (run.cost_interval for run in runs)) >= 36
    assert "heavy tail" in runs[0].notes[0]
    assert "warning" in repr(runs[0])
    for light in (stats.expon(), stats.weibull_min(2), [0.5, 1, 3]):
        assert (
            ir.simulate_queue(ir.QueueNetwork([0.36], [light]), services=10**5, seed=1).notes == ()
        )
