import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import indexrule as ir
from indexrule.simulation.replay.job_policies import POLICIES
from indexrule.simulation.replay.pausing.replays import PausingServers
from indexrule.simulation.replay.runner import run_replays
from tests.simulation.replay import pausing_oracle as oracle


def pausing(arrivals, sizes, servers=1, quantum=None):
    return PausingServers(np.array(arrivals, float), np.array(sizes, float), servers, quantum)


def usual(servers):
    return {key: each.pausing(servers) for key, each in POLICIES.items() if each.pausing}


def rivals(arrivals, sizes, servers=1, quantum=None):
    timings = run_replays(usual(pausing(arrivals, sizes, servers, quantum)))
    return {key: list(arrivals + each.times) for key, each in timings.items()}


def table(arrivals, sizes, policy, curves=None, servers=1):
    curves = np.zeros(len(sizes), int) if curves is None else np.array(curves)
    replay = pausing(arrivals, sizes, servers, policy.quantum).by_policy(policy, curves)
    return list(arrivals + replay(np.zeros(1, bool)).times)


def test_three_jobs_worked_by_hand():
    # Least attained: 0 | 1 | 2 run to age 1, all share until 2 ends at 6, 0 and 1 until 8.
    # Sharing: ages (1.5, .5, 0) at time 2, then thirds until 2 ends at 8; 1 needs .5 more.
    assert rivals([0, 1, 2], [5, 3, 2]) == {
        "fifo": [5, 8, 10],
        "least_attained": pytest.approx([10, 8, 6]),
        "processor_sharing": pytest.approx([10, 9, 8]),
        "shortest_remaining": [10, 4, 6],
    }


def test_two_servers_worked_by_hand():
    assert rivals([0, 0, 1], [4, 4, 1], servers=2) == {
        "fifo": [4, 4, 5],
        "least_attained": pytest.approx([4.5, 4.5, 2]),
        "processor_sharing": pytest.approx([4.5, 4.5, 2.5]),
        "shortest_remaining": [4, 5, 2],
    }


def test_a_table_preempts_on_arrival_and_on_demotion():
    policy = ir.AgePolicy(ir.AgeCurve([0, 2, 10], [3, 1, 4], 14))
    # 1 waits until 0 is demoted at age 2; 2 ousts 0 at age 3; 3 cannot oust it at age 11.
    assert table([0, 1, 5, 15], [14, 2, 2, 1], policy) == [18, 4, 7, 19]


def test_a_quantum_delays_preemption_to_its_next_multiple():
    policy = ir.AgePolicy(ir.AgeCurve([0, 4], [2, 1], 20), quantum=4)
    assert table([0, 5], [20, 1], policy) == [21, 9]


def test_round_robin_lets_an_arrival_in_ahead_of_the_job_whose_turn_ends():
    assert rivals([0, 2], [3, 3], quantum=2)["processor_sharing"] == [5, 6]


@pytest.mark.parametrize("quantum", [None, 0.1])
def test_a_job_that_ends_as_another_arrives_is_not_interrupted_by_rounding(quantum):
    for times in rivals([0.1, 0.3], [0.2, 0.1], quantum=quantum).values():
        assert times == pytest.approx([0.3, 0.4])


@st.composite
def traces(draw):
    pairs = st.tuples(st.sampled_from([0, 0, 1, 1, 2, 5]), st.integers(1, 7))
    gaps, sizes = zip(*draw(st.lists(pairs, min_size=1, max_size=12)), strict=True)
    return np.cumsum(gaps).tolist(), list(sizes), draw(st.integers(1, 5))


@settings(max_examples=150)
@given(traces())
def test_rivals_match_their_definitions(trace):
    _, sizes, _ = trace
    assert rivals(*trace) == {
        "fifo": oracle.by_priority(*trace, lambda job, age: 0),
        "least_attained": pytest.approx(oracle.least_attained(*trace)),
        "processor_sharing": pytest.approx(oracle.processor_sharing(*trace)),
        "shortest_remaining": oracle.by_priority(*trace, lambda job, age: sizes[job] - age),
    }


def test_least_attained_matches_its_definition_through_long_busy_periods():
    rng = np.random.default_rng(1)
    for servers in (1, 3):
        sizes = rng.integers(1, 12, 60).tolist()
        trace = np.cumsum(rng.integers(0, 10 // servers, 60)).tolist(), sizes, servers
        assert rivals(*trace)["least_attained"] == pytest.approx(oracle.least_attained(*trace))


@settings(max_examples=150)
@given(traces(), st.lists(st.integers(1, 3), min_size=8, max_size=8), st.integers(0, 3), st.data())
def test_tables_match_their_definition(trace, values, quantum, data):
    arrivals, sizes, servers = trace
    curves = ir.AgeCurve([0, 1, 3, 4], values[:4], 7), ir.AgeCurve([0, 2, 3, 6], values[4:], 7)
    policy = ir.AgePolicy(curves[1], {"a": curves[0]}, quantum=quantum or None)
    which = [data.draw(st.integers(0, 1)) for _ in sizes]

    def key(job, age, *_):
        rows = zip(curves[which[job]].ages, curves[which[job]].values, strict=True)
        return -[value for start, value in rows if start <= age * (quantum or 1)][-1]

    if quantum:
        expected = oracle.by_ticks(arrivals, slices(sizes, quantum), servers, key)
    else:
        expected = oracle.by_priority(*trace, key, breaks=range(7))
    assert table(arrivals, sizes, policy, which, servers) == expected


@settings(max_examples=100)
@given(traces(), st.lists(st.integers(0, 9), min_size=4, max_size=4))
def test_a_guarded_table_serves_the_least_arrival_less_head_start(trace, head_starts):
    arrivals, sizes, servers = trace
    curve = ir.AgeCurve([0, 1, 3, 4], head_starts, 7)
    expected = oracle.by_priority(
        *trace, lambda job, age: arrivals[job] - curve(float(age)), breaks=range(7)
    )
    assert table(arrivals, sizes, ir.AgePolicy(curve, patience=5), servers=servers) == expected


@pytest.mark.parametrize("servers", [1, 2, 4])
def test_a_long_jagged_table_matches_its_definition(servers):
    rng = np.random.default_rng(servers)
    values, sizes = rng.integers(1, 6, 20), rng.integers(1, 21, 50).tolist()
    arrivals = np.cumsum(rng.integers(0, 24 // servers, 50)).tolist()
    expected = oracle.by_priority(
        arrivals, sizes, servers, lambda job, age: -values[int(age)], breaks=range(20)
    )
    policy = ir.AgePolicy(ir.AgeCurve(np.arange(20), values, 20))
    assert table(arrivals, sizes, policy, servers=servers) == expected


def slices(sizes, quantum):
    return [[min(quantum, size - age) for age in range(0, size, quantum)] for size in sizes]


@settings(max_examples=100)
@given(traces(), st.integers(1, 3))
def test_rivals_under_a_quantum_match_their_definitions(trace, quantum):
    arrivals, sizes, servers = trace
    found, steps = rivals(*trace, quantum), slices(sizes, quantum)
    assert found["least_attained"] == oracle.by_ticks(
        arrivals, steps, servers, lambda job, step, joined: step
    )
    assert found["processor_sharing"] == oracle.by_ticks(
        arrivals, steps, servers, lambda job, step, joined: joined, arrivals_first=True
    )


def test_an_interrupt_stops_replays_that_would_run_for_days():
    replays = usual(pausing([0, 0], [1e6, 1e6], quantum=1e-7))

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_replays(replays, interrupt)
