"""Each system's replay against a plain slow one, against formulas, and for what must always hold."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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


@settings(max_examples=150)
@given(SEEDS, st.integers(1, 5))
def test_workers_agree_with_the_plain_replay(seed, servers):
    jobs, priorities = drawn(np.random.default_rng(seed), 20, 1)
    starts = cluster_starts(*vars(jobs).values(), servers, priorities)
    waits, times = replay(Workers(servers), jobs, priorities)
    assert (jobs.arrivals + waits).tolist() == starts
    assert (times == waits + jobs.sizes).all()


@settings(max_examples=300)
@given(SEEDS, st.integers(1, 12))
def test_a_cluster_agrees_with_the_plain_replay(seed, processors):
    jobs, priorities = drawn(np.random.default_rng(seed), 20, processors)
    starts = cluster_starts(*vars(jobs).values(), processors, priorities)
    assert (jobs.arrivals + replay(Cluster(processors), jobs, priorities).waits).tolist() == starts


@settings(max_examples=200)
@given(SEEDS, st.integers(1, 3), st.integers(1, 8), st.integers(45, 150), st.integers(1, 40))
def test_an_llm_server_agrees_with_one_that_takes_every_step(seed, servers, slots, cache, budget):
    jobs, priorities = drawn(np.random.default_rng(seed), 25, 21)
    jobs = workload(8 * jobs.arrivals, jobs.sizes, jobs.demands - 1)
    server = LlmServer(servers, slots, cache, budget, DYADIC)
    plain = PlainLlm(server, jobs.arrivals, jobs.sizes, jobs.demands, priorities)
    waits, times = replay(server, jobs, priorities)
    assert (jobs.arrivals + waits).tolist() == plain.first_tokens
    assert (jobs.arrivals + times).tolist() == plain.ends
