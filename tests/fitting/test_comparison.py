import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import indexrule as ir
from indexrule.fitting.comparison import pace, split, summarize_replays
from indexrule.fitting.significance import batch_starts, chance_of_saving
from indexrule.simulation.networks.non_preemptive import start_times


def apart(count):
    """A pace at which every item has left before the next arrives."""
    return pace(np.arange(count) * 1000.0, 1.0, servers=1)


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=9))
def test_the_p_value_is_that_of_trying_every_sign(savings):
    flips = np.array(list(itertools.product([1, -1], repeat=len(savings))))
    baseline = np.full(len(savings), 10.0)
    found = chance_of_saving(baseline, baseline - savings, np.arange(len(savings)))
    assert found == np.mean(flips @ savings >= sum(savings))


def test_batches_begin_where_the_queue_has_cleared():
    arrivals = np.arange(300.0)
    jam = np.where((arrivals >= 100) & (arrivals < 200), 200 - arrivals, 0.5)
    starts = batch_starts(arrivals, [np.full(300, 0.5), jam])
    assert len(starts) >= 18
    assert not ((starts > 101) & (starts < 200)).any()


def blind_replays(rng, count, load, servers):
    """Orders that ignore size have the same expected wait, so no saving among them is real."""
    arrivals, sizes = np.cumsum(rng.exponential(size=count)), rng.lognormal(size=count)
    paced = pace(arrivals * math.exp(0.5) / load / servers, sizes.sum(), servers=servers)
    keys = {
        "fifo": np.zeros(count),
        "newest": -arrivals,
        "random": rng.random(count),
        "coin": rng.integers(2, size=count),
    }
    bounds = np.arange(count + 1)
    return paced, {
        name: start_times(paced.arrivals, bounds, sizes, each, servers) + sizes - paced.arrivals
        for name, each in keys.items()
    }


@pytest.mark.parametrize(("load", "servers"), [(0.8, 1), (0.95, 1), (0.9, 10)])
def test_false_alarms_are_no_more_than_one_in_twenty(load, servers):
    rng, runs, alarms, conclusive = np.random.default_rng(servers), 150, 0, 0
    for _ in range(runs):
        paced, times = blind_replays(rng, 1500, load, servers)
        comparison = summarize_replays(times, paced, fitted=1)
        alarms += comparison.recommended != "fifo"
        conclusive += comparison.conclusive
    assert conclusive > 0.9 * runs
    assert alarms <= stats.binom.ppf(0.99, runs, 0.05)


def test_savings_that_come_in_runs_are_not_taken_as_independent():
    rng, ours, naive = np.random.default_rng(0), 0, 0
    arrivals = np.repeat(np.arange(12) * 1000.0, 50)
    for _ in range(200):
        savings = np.repeat(rng.normal(size=12), 50) + rng.normal(size=600)
        times = {"fifo": np.full(600, 20.0), "index": 20 - savings}
        ours += (
            summarize_replays(times, pace(arrivals, 1.0, servers=1), fitted=1).recommended
            == "index"
        )
        naive += savings.mean() > 1.65 * savings.std() / math.sqrt(600)
    assert ours <= stats.binom.ppf(0.99, 200, 0.05) < naive


def test_the_best_clear_and_runnable_policy_is_recommended():
    fifo = np.linspace(100, 300, 101)
    lucky = np.where(np.arange(101) >= 98, 0, fifo + 0.01)
    times = {"fifo": fifo, "slight": fifo - 1, "steady": fifo - 2, "lucky": lucky, "seer": fifo / 2}
    comparison = summarize_replays(times, apart(101), fitted=7, bounds=["seer"])
    assert comparison.recommended == "steady"
    frame = pickle.loads(pickle.dumps(comparison)).to_frame()
    assert list(frame.index) == ["seer", "lucky", "steady", "slight", "fifo"]
    assert list(frame["clear"]) == [False, False, True, True, False]
    assert frame.loc["steady", ["mean", "p95", "p99", "share"]].tolist() == pytest.approx(
        [198, 288, 296, 0.99]
    )
    assert "seer    0.500  (a bound)" in repr(comparison)
    with pytest.raises(ir.ModelError, match="one of"):
        comparison.share("lifo")


def test_costs_decide_where_they_are_given():
    ones = np.ones(40)
    times, costs = {"fifo": ones, "index": 2 * ones}, {"fifo": 4 * ones, "index": 3 * ones}
    comparison = summarize_replays(times, apart(40), fitted=1, costs=costs)
    assert (comparison.recommended, comparison.share("index")) == ("index", 0.75)


def test_rounding_is_no_saving():
    times = {"fifo": np.ones(100), "index": np.ones(100) - 1e-13}
    assert summarize_replays(times, apart(100), fitted=1).recommended == "fifo"


def test_one_endless_jam_proves_nothing():
    arrivals = np.arange(1000.0)
    times = {"fifo": arrivals + 2, "index": 0.5 * arrivals + 2}
    comparison = summarize_replays(times, pace(arrivals, 2000.0, servers=1), fitted=1)
    assert (comparison.recommended, comparison.conclusive) == ("fifo", False)


@pytest.mark.parametrize(
    ("count", "holdout", "fitted"), [(225, 0.5, 112), (10, 0.9, 1), (100, 0.9, 10), (3, 0.01, 2)]
)
def test_split(count, holdout, fitted):
    assert split(count, holdout) == fitted


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: split(10, 0), "between 0 and 1"),
        (lambda: split(10, 50), "between 0 and 1"),
        (lambda: split(10, math.nan), "holdout is nan"),
        (lambda: split(1, 0.5), "at least 2 jobs"),
        (lambda: pace(np.arange(3.0), 1, load=0), "load is 0"),
        (lambda: pace(np.arange(3.0), 1, servers=0), "servers is 0"),
        (lambda: pace(np.arange(3.0), 1, load=0.5, servers=2), "only one"),
        (lambda: pace(np.arange(3.0), 0), "take no time"),
        (lambda: pace(np.ones(3), 1, load=0.5), "all arrive at once"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ir.ModelError, match=message):
        call()
