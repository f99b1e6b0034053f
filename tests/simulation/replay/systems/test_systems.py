"""Each system's replay against a plain slow one, against formulas, and for its invariants."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import indexrule as ir
from indexrule.models.errors import ModelError
from indexrule.simulation.replay.systems.cluster import Cluster
from indexrule.simulation.replay.systems.llm import LlmServer
from indexrule.simulation.replay.systems.queue import Priorities, by_key
from indexrule.simulation.replay.systems.system import Workload
from indexrule.simulation.replay.systems.workers import Workers
from tests.simulation.replay.systems.plain_replays import PlainLlm, cluster_starts

SEEDS = st.integers(0, 2**32)
DYADIC = (1.0, 0.25, 0.0625)  # step times whose sums are exact, so that ties are real


def workload(arrivals, sizes, demands=1.0, limits=math.nan):
    arrays = np.broadcast_arrays(arrivals, sizes, demands, limits)
    return Workload(*(np.array(each, dtype=float) for each in arrays))


def replay(system, jobs, priorities=None):
    return system.replay(jobs, priorities or by_key(jobs.arrivals), np.zeros(1, bool))


def drawn(rng, largest_size, largest_demand):
    """Return whole numbers, which make many ties, and fixed or growing priorities."""
    count = rng.integers(1, 50)
    arrivals = np.cumsum(rng.integers(0, rng.choice([2, 6, 40]), count))
    sizes = rng.integers(1, largest_size + 1, count)
    limits = np.where(rng.random(count) < 0.1, np.nan, rng.integers(1, 2 * largest_size, count))
    jobs = workload(arrivals, sizes, rng.integers(1, largest_demand + 1, count), limits)
    if rng.random() < 0.5:
        return jobs, Priorities(jobs.arrivals, 1 / rng.integers(1, 8, count))
    return jobs, by_key(rng.choice([0, 1]) * arrivals - rng.integers(0, 30, count))


@settings(max_examples=60)
@given(SEEDS, st.integers(1, 5))
def test_workers_agree_with_the_plain_replay(seed, servers):
    jobs, priorities = drawn(np.random.default_rng(seed), 20, 1)
    starts = cluster_starts(*vars(jobs).values(), servers, priorities)
    waits, times = replay(Workers(servers), jobs, priorities)
    assert (jobs.arrivals + waits).tolist() == starts
    assert (times == waits + jobs.sizes).all()


@settings(max_examples=150)
@given(SEEDS, st.integers(1, 12))
def test_a_cluster_agrees_with_the_plain_replay(seed, processors):
    jobs, priorities = drawn(np.random.default_rng(seed), 20, processors)
    starts = cluster_starts(*vars(jobs).values(), processors, priorities)
    assert (jobs.arrivals + replay(Cluster(processors), jobs, priorities).waits).tolist() == starts


@settings(max_examples=100)
@given(SEEDS, st.integers(1, 3), st.integers(1, 8), st.integers(45, 150), st.integers(1, 40))
def test_an_llm_server_agrees_with_one_that_takes_every_step(seed, servers, slots, cache, budget):
    jobs, priorities = drawn(np.random.default_rng(seed), 25, 21)
    jobs = workload(8 * jobs.arrivals, jobs.sizes, jobs.demands - 1)
    server = LlmServer(servers, slots, cache, budget, DYADIC)
    plain = PlainLlm(server, jobs.arrivals, jobs.sizes, jobs.demands, priorities)
    waits, times = replay(server, jobs, priorities)
    assert (jobs.arrivals + waits).tolist() == plain.first_tokens
    assert (jobs.arrivals + times).tolist() == plain.ends


def test_a_full_cache_evicts_and_the_replay_still_agrees():
    rng = np.random.default_rng(1)
    jobs = workload(np.arange(40.0), rng.integers(10, 30, 40), rng.integers(1, 20, 40))
    server, priorities = LlmServer(1, 8, 70, 16, DYADIC), by_key(-jobs.arrivals)
    plain = PlainLlm(server, jobs.arrivals, jobs.sizes, jobs.demands, priorities)
    assert plain.evictions > 10
    assert (jobs.arrivals + replay(server, jobs, priorities).times).tolist() == plain.ends


def test_backfilling_worked_by_hand():
    # Job 1 is promised time 10, with 1 processor to spare. Job 2 would delay it, job 3 ends in
    # time, and job 4 takes the spare processor once job 3 has ended.
    jobs = workload([0, 1, 2, 3, 4], [10, 5, 20, 6, 50], [2, 3, 2, 2, 1])
    assert (jobs.arrivals + replay(Cluster(4), jobs).waits).tolist() == [0, 10, 15, 3, 9]


def test_fractions_of_a_processor_add_up():
    waits = replay(Cluster(1), workload(np.zeros(11), 5, 0.1)).waits
    assert waits.tolist() == [0] * 10 + [5]


def test_a_lone_request_takes_its_sum_of_steps_however_long_it_is():
    prompt, output, (a, b, c) = 20_000, 10**9, LlmServer().step_time
    waits, times = replay(LlmServer(kv_tokens=2 * 10**9), workload([0], [output], [prompt]))
    assert waits[0] == pytest.approx(3 * a + b * prompt)
    assert times[0] == pytest.approx(waits[0] + (output - 1) * (a + c * (prompt + output / 2)))


def test_the_work_of_requests_is_what_a_busy_server_gets_through():
    rng, server = np.random.default_rng(2), LlmServer()
    jobs = workload(np.zeros(20_000), rng.integers(1, 400, 20_000), rng.integers(1, 2000, 20_000))
    work = server.work(jobs.sizes, jobs.demands).sum()
    assert replay(server, jobs).times.max() == pytest.approx(work, rel=0.01)


def agrees(means, exact):
    return abs(np.mean(means) - exact) < 3.5 * stats.sem(means) < 0.1 * exact


@pytest.mark.parametrize("system", [Workers(3), Cluster(6)])
def test_exponential_jobs_wait_as_erlang_says(system):
    rng, offered, means = np.random.default_rng(3), 2.0, []
    for _ in range(16):
        arrivals, sizes = (
            np.cumsum(rng.exponential(1 / offered, 10_000)),
            rng.exponential(1, 10_000),
        )
        means.append(replay(system, workload(arrivals, sizes, 2)).waits.mean())
    assert agrees(means, 4 / 9)  # the chance of waiting, 4/9, over 3 - 2


def test_two_priorities_wait_as_cobham_and_kleinrock_say():
    rng, fixed, growing = np.random.default_rng(4), [], []
    for _ in range(16):
        sizes = rng.choice([1.0, 4.0], 10_000)
        jobs = workload(np.cumsum(rng.exponential(1 / 0.24, 10_000)), sizes)
        fixed.append(replay(Workers(), jobs, by_key(sizes)).waits[sizes == 1].mean())
        ratio = Priorities(jobs.arrivals, 1 / sizes)
        growing.append(replay(Workers(), jobs, ratio).waits[sizes == 4].mean())
    residual = 0.12 * (1 + 16) / 2
    assert agrees(fixed, residual / (1 - 0.12))
    assert agrees(growing, residual / (1 - 0.6) / (1 - 0.12 * (1 - 1 / 4)))


@settings(max_examples=40)
@given(SEEDS, st.integers(1, 4))
def test_no_worker_rests_while_a_job_waits(seed, servers):
    jobs, priorities = drawn(np.random.default_rng(seed), 20, 1)
    waits, times = replay(Workers(servers), jobs, priorities)
    starts, ends = jobs.arrivals + waits, jobs.arrivals + times
    for now in {*jobs.arrivals, *ends}:
        present, running = (
            ((since <= now) & (now < ends)).sum() for since in (jobs.arrivals, starts)
        )
        assert running == min(present, servers)


@pytest.mark.parametrize("system", [Workers(2), LlmServer(1, 2, step_time=DYADIC)])
def test_no_job_is_passed_by_one_that_came_more_than_the_head_start_later(system):
    rng = np.random.default_rng(5)
    jobs = workload(np.cumsum(rng.exponential(2, 500)), rng.integers(1, 9, 500))
    keys = jobs.arrivals - rng.choice([0, 10, 40], 500)
    starts = (jobs.arrivals + replay(system, jobs, by_key(keys)).waits).round(6)
    later_by = (jobs.arrivals - jobs.arrivals[:, None])[starts < starts[:, None]]
    assert 35 < later_by.max() <= 40


@pytest.mark.parametrize("system", [Workers(), Cluster(1), LlmServer()])
def test_a_replay_gives_up_when_told_to_stop(system):
    jobs = workload(np.zeros(3), [5, 6, 7])
    stopped = system.replay(jobs, by_key(jobs.arrivals), np.ones(1, bool))
    assert stopped.times.tolist() != replay(system, jobs).times.tolist()


@pytest.mark.parametrize("step_time", [(0, 1, 1), (1, -1, 0), (1, 1), (1, math.nan, 0)])
def test_a_step_must_take_time(step_time):
    with pytest.raises(ModelError, match="step_time"):
        LlmServer(step_time=step_time)


@pytest.mark.realdata
def test_the_whole_kth_trace_waits_as_in_the_pyss_simulator(data):
    trace = ir.read_trace(data / "kth-sp2/KTH-SP2.swf.gz")
    waits = replay(Cluster(100), workload(trace.arrivals, trace.sizes, trace.widths, trace.limits))[
        0
    ]
    assert (len(waits), waits.mean()) == (28_481, pytest.approx(6834.6, abs=0.05))
