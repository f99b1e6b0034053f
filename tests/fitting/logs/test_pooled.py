import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import indexrule as ir
from tests.fitting.logs.drawn_logs import (
    MEANS,
    RATE,
    ROUTING,
    drawn_log,
    log_of,
    slow_replay,
    true_network,
)

# "ask" is the quickest step but leads to "build", so its index, 1/7, is the lowest.
EARLY = [(0, [("ask", 1), ("build", 6)]), (20, [("close", 2)]), (40, [("close", 2)])]


def means(comparison):
    return {key: outcome.mean for key, outcome in comparison.outcomes.items()}


def test_a_replay_by_hand():
    late = [(100, [("ask", 1), ("build", 6)]), (100, [("ask", 1)]), (101, [("close", 2)])]
    comparison = ir.compare_on_log(log_of(*EARLY, *late), servers=1)
    # The first case is asked from 0 to 1, just as the third arrives. Then:
    assert means(comparison) == pytest.approx(
        {
            "index": (9 + 10 + 2) / 3,  # close, build, ask
            "fifo": (8 + 2 + 9) / 3,  # ask, build (the older of two that joined at 1), close
            "oldest_case": (7 + 8 + 9) / 3,  # build, ask, close
            "shortest_step": (10 + 2 + 3) / 3,  # ask, close, build
        }
    )
    assert (comparison.fitted, comparison.replayed, comparison.load) == (3, 3, 10)
    assert comparison.recommended == "fifo"


def test_a_case_that_repeats_a_step_keeps_its_turn():
    late = [(100, [("close", 2), ("close", 2)]), (101, [("close", 2)]), (200, [("close", 2)])]
    found = means(ir.compare_on_log(log_of(*EARLY, *late), servers=1))
    assert (found["index"], found["fifo"]) == pytest.approx(((4 + 5 + 2) / 3, (6 + 3 + 2) / 3))


def test_the_gaps_are_scaled_to_the_load():
    late = [(100, [("close", 6)]), (101, [("close", 1)]), (105, [("close", 1)])]
    log = log_of(*EARLY, *late)  # 8 of work: arrivals at 0, 2 and 10, or at 0, 1 and 5
    assert means(ir.compare_on_log(log))["fifo"] == pytest.approx((6 + 5 + 1) / 3)
    assert means(ir.compare_on_log(log, load=1.6))["fifo"] == pytest.approx((6 + 6 + 3) / 3)


def test_a_step_that_the_fit_never_saw_goes_last_and_is_named():
    late = [(100, [("close", 2)]), (101, [("appeal", 1)]), (102, [("build", 6)])]
    comparison = ir.compare_on_log(log_of(*EARLY, *late), servers=1)
    found = means(comparison)
    assert found["index"] == found["shortest_step"] == pytest.approx((2 + 8 + 6) / 3)
    assert any("never saw (1: 'appeal')" in note for note in comparison.notes)


steps = st.lists(st.tuples(st.sampled_from("abcd"), st.integers(1, 5)), min_size=1, max_size=4)


@given(
    st.lists(st.tuples(st.integers(0, 6), steps), min_size=2, max_size=14),
    st.integers(1, 3),
    st.booleans(),
)
def test_against_a_ticking_clock(drawn, servers, weighted):
    arrivals = np.cumsum([gap for gap, _ in drawn]).tolist()
    cases = [(arrival, path) for arrival, (_, path) in zip(arrivals, drawn, strict=True)]
    costs = {"a": 3, "b": 1, "c": 0.5, "d": 2} if weighted else dict.fromkeys("abcd", 1)
    comparison = ir.compare_on_log(log_of(*cases), costs=costs, servers=servers)
    early, late = cases[: len(cases) // 2], cases[len(cases) // 2 :]
    network = ir.fit_network(log_of(*early), costs=costs)
    lengths = dict(zip(network.names, network.mean_services, strict=True))
    indices = ir.klimov_index(network)
    for values in (indices.values, network.mean_services):  # rounding may break a tie either way
        assume(all(gap == 0 or gap > 1e-9 for gap in np.diff(np.sort(values))))
    orders = {
        "index": list(indices.order),
        "fifo": "fifo",
        "oldest_case": [],
        "shortest_step": sorted(lengths, key=lengths.get),
    }
    for key, order in orders.items():
        times, paid = slow_replay(late, order, servers, costs)
        found = comparison.outcomes[key]
        expected = np.mean(times), *np.percentile(times, [95, 99]), np.mean(paid)
        assert_allclose((found.mean, found.p95, found.p99, found.cost), expected)


def test_a_long_replay_agrees_with_the_exact_time_in_system():
    truth = true_network()
    work = truth.arrival_rates @ np.linalg.solve(np.eye(4) - ROUTING, MEANS)
    slower = ir.QueueNetwork(truth.arrival_rates * 0.6 / work, truth.services, ROUTING)
    log = drawn_log(60_000)
    comparison = ir.compare_on_log(log, load=0.6, holdout=0.9)
    for key in ("index", "shortest_step"):
        present = ir.queue_performance(slower, key).waiting.sum() + 0.6
        by_littles_law = present / (RATE * 0.6 / work)
        assert comparison.outcomes[key].mean == pytest.approx(by_littles_law, rel=0.04)
    assert comparison.recommended == "index"


def test_overlaps_are_counted():
    log = pd.concat([log_of(*EARLY), log_of((0, [("check", 5)]))])  # over ask, and into build
    assert any("had ended (2)" in note for note in ir.compare_on_log(log).notes)


@pytest.mark.realdata
def test_bpi_2012(data):
    comparison = ir.compare_on_log(data / "bpic2012/BPI_Challenge_2012_W_Two_TS.xes.gz")
    assert comparison.share("index") <= 0.90
    # The figures of an independent trial fit, from the data's README.
    assert comparison.share("index") == pytest.approx(0.885, abs=0.001)
    assert comparison.share("shortest_step") == pytest.approx(0.92, abs=0.005)
    assert comparison.share("oldest_case") == pytest.approx(1.00, abs=0.005)
    assert (comparison.pooled.candidate, comparison.recommended) == ("index", "fifo")


@pytest.mark.realdata
def test_production(data):
    comparison = ir.compare_on_log(data / "production/Production.csv")
    shares = [comparison.share(key) for key in ("index", "shortest_step", "oldest_case")]
    assert shares == pytest.approx([0.96, 0.98, 0.93], abs=0.006)
    assert comparison.recommended != "index"


def test_the_option_that_an_error_names_can_be_given():
    log = log_of((0, [("a", 1)]), (5, [("a", 3)])).rename(columns={"activity": "what"})
    with pytest.raises(ir.ModelError, match="with activity="):
        ir.compare_on_log(log)
    assert ir.compare_on_log(log, activity="what").outcomes["fifo"].mean == 3
    assert ir.fit_network(log, activity="what", service_times={"a": 7}).mean_services[0] == 7
    read = ir.read_event_log(log, activity="what")
    with pytest.raises(ir.ModelError, match="pass service_times= to read_event_log"):
        ir.fit_network(read, service_times={"a": 7})
    with pytest.raises(TypeError, match="cost"):
        ir.fit_network(read, cost={"a": 7})
