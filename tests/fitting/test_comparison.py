import math
import pickle

import numpy as np
import pytest
from scipy import stats

import indexrule as ir
from indexrule.fitting.pacing import Pace, pace, split
from indexrule.fitting.verdict import summarize_replays, upper_quantiles
from indexrule.report.answers.held_out import comparison_advice, comparison_json
from indexrule.simulation.networks.non_preemptive import start_times
from indexrule.simulation.replay.policy import PolicyText


def summary(times, paced=None, *, sizes=None, texts=None, **options):
    """Sum up replays; by default of items that take 1 and leave before the next arrives."""
    count = len(times["fifo"])
    paced = paced or Pace(np.arange(count) * 1e4, 1, 0.5, "")
    policies = {key: PolicyText(key, f"Use {key}") for key in times} | (texts or {})
    sizes = np.ones(count) if sizes is None else sizes
    return summarize_replays(times, paced, fitted=count, policies=policies, sizes=sizes, **options)


def said(comparison):
    return comparison_advice(comparison, system="one server", in_seconds=True)


def replayed(arrivals, sizes, keys, load, servers=1):
    """Compare orders of the same jobs, on servers that never pause one."""
    arrivals = arrivals * (sizes.sum() / np.ptp(arrivals) / load / servers)
    paced, bounds = pace(arrivals, sizes.sum(), servers=servers), np.arange(len(sizes) + 1)
    times = {
        name: start_times(paced.arrivals, bounds, sizes, each, servers) + sizes - paced.arrivals
        for name, each in {"fifo": np.zeros(len(sizes)), **keys}.items()
    }
    return summary(times, paced, sizes=sizes)


ARRIVALS = {
    "poisson": lambda rng, count: np.cumsum(rng.exponential(size=count)),
    "bursty": lambda rng, count: np.cumsum(rng.lognormal(0, 2, count)),
    "three bursts": lambda rng, count: np.sort(
        rng.integers(3, size=count) + rng.random(count) / 20
    ),
}


@pytest.mark.parametrize(
    ("arrivals", "count", "load", "servers"),
    [
        ("poisson", 1000, 0.8, 1),
        ("poisson", 60, 0.8, 1),
        ("poisson", 1000, 0.95, 10),
        ("poisson", 1000, 1.5, 1),
        ("bursty", 1000, 0.8, 1),
        ("three bursts", 1000, 0.8, 1),
    ],
)
def test_false_alarms_are_no_more_than_one_in_twenty(arrivals, count, load, servers):
    """Orders that ignore size have the same expected wait, so no saving among them is real."""
    rng, runs, alarms = np.random.default_rng(count + servers), 100, 0
    for _ in range(runs):
        times = ARRIVALS[arrivals](rng, count)
        keys = {"newest": -times, "random": rng.random(count), "coin": rng.integers(2, size=count)}
        found = replayed(times, rng.lognormal(size=count), keys, load, servers)
        alarms += found.verdict == "switch"
    assert alarms <= 0.05 * runs


def test_the_interval_covers_cobhams_saving_and_finds_it():
    means, chances, load = np.array([1.0, 12.0]), np.array([0.7, 0.3]), 0.8
    rate = load / (chances @ means)
    residual, above = rate * (chances @ means**2), np.cumsum([0, *(rate * chances * means)])
    waits = residual / (1 - above[:-1]) / (1 - above[1:])
    truth = 1 - chances @ (waits + means) / (residual / (1 - load) + chances @ means)
    rng, runs, covered, found = np.random.default_rng(1), 100, 0, 0
    for _ in range(runs):
        kind = rng.choice(2, 1000, p=chances)
        sizes, arrivals = rng.exponential(means[kind]), ARRIVALS["poisson"](rng, 1000)
        comparison = replayed(arrivals, sizes, {"index": kind}, load)
        covered += comparison.saving.low <= truth <= comparison.saving.high
        found += comparison.verdict == "switch"
    assert covered >= stats.binom.ppf(0.01, runs, 0.95)
    assert found >= 0.8 * runs


@pytest.mark.parametrize("bursts", [1, 2, 3])
def test_a_large_saving_in_a_few_busy_periods_is_not_called_luck(bursts):
    rng = np.random.default_rng(bursts)
    arrivals = np.sort(rng.integers(bursts, size=600) + rng.random(600) / 20)
    kind = rng.integers(3, size=600)
    comparison = replayed(
        arrivals, rng.exponential(6.0**kind), {"index": kind}, 0.8 + 9 * (bursts == 1)
    )
    assert (comparison.verdict, comparison.batches <= 2 * bursts) == ("switch", True)
    assert 0.25 < comparison.saving.low < comparison.saving.share < comparison.saving.high
    assert ("overloaded" in said(comparison)) == (bursts == 1)


def test_savings_that_come_in_runs_are_not_taken_as_independent():
    rng, ours, naive = np.random.default_rng(0), 0, 0
    paced = Pace(np.repeat(np.arange(12) * 1000.0, 50), 1, 0.5, "")
    for _ in range(200):
        savings = 3 * np.repeat(rng.normal(size=12), 50) + rng.normal(size=600)
        ours += (
            summary({"fifo": np.full(600, 20.0), "index": 20 - savings}, paced).verdict == "switch"
        )
        naive += savings.mean() > 1.65 * savings.std() / math.sqrt(600)
    assert ours <= 10 < naive


FIFO = np.linspace(100, 300, 101)
LUCKY = np.where(np.arange(101) >= 94, 1, FIFO + 1)


@pytest.mark.parametrize(
    ("index", "verdict", "words"),
    [
        (0.7 * FIFO, "switch", "by 30% (95% interval"),
        (0.999 * FIFO, "negligible", "only 0.1%, by index, which is not worth a change"),
        (LUCKY, "unclear", "but that could be luck"),
        (1.1 * FIFO, "keep", "no other policy did better"),
        (FIFO - 1e-13, "keep", "made no difference"),
    ],
)
def test_the_four_verdicts(index, verdict, words):
    comparison = summary({"fifo": FIFO, "index": index})
    found = comparison_json(comparison)
    assert (found["verdict"], found["recommended"] == "index") == (verdict, verdict == "switch")
    assert found["saving"]["share"] == pytest.approx(1 - index.mean() / FIFO.mean(), abs=1e-12)
    assert (found["saving"]["needed"] is not None) == (verdict == "unclear")
    assert words in said(comparison)


def test_the_data_that_an_unclear_verdict_asks_for_usually_settles_it():
    rng, asked, settled = np.random.default_rng(5), 0, 0

    def verdict_on(count):
        kind = rng.integers(2, size=count)
        sizes, arrivals = rng.exponential(2.0**kind), ARRIVALS["poisson"](rng, count)
        return replayed(arrivals, sizes, {"index": kind}, 0.8)

    for _ in range(60):
        if needed := verdict_on(150).needed:
            asked += 1
            settled += verdict_on(min(needed // 2, 20_000)).verdict == "switch"
    assert asked >= 20
    assert settled >= 0.7 * asked


def test_the_best_clear_and_runnable_policy_is_recommended():
    times = {
        "fifo": FIFO,
        "slight": FIFO - 1,
        "steady": 0.8 * FIFO,
        "lucky": LUCKY,
        "seer": FIFO / 2,
    }
    comparison = summary(times, texts={"seer": PolicyText("seer", "", "known sizes")})
    assert comparison.recommended == "steady"
    frame = pickle.loads(pickle.dumps(comparison)).to_frame()
    assert list(frame.index) == ["seer", "steady", "lucky", "slight", "fifo"]
    assert list(frame["clear"][["seer", "lucky", "steady", "fifo"]]) == [False, False, True, False]
    assert frame.loc["steady", ["mean", "p95", "p99", "share", "wait"]].tolist() == pytest.approx(
        [160, 0.8 * 290, 0.8 * 298, 0.8, 159]
    )
    assert "seer    0.500  (a bound)" in repr(comparison)
    assert "<table" in comparison._repr_html_()
    with pytest.raises(ir.ModelError, match="one of"):
        comparison.share("lifo")


@pytest.mark.parametrize(
    ("rival", "recommended", "words"),
    [
        (np.where(FIFO > 290, 2 * FIFO, FIFO / 4), "index", "Rival saved 62%, but its 99th"),
        (0.69 * FIFO, "index", "Rival saved 31%, but not clearly more"),
        (0.5 * FIFO, "rival", "That beats index, which saved 30%"),
    ],
)
def test_a_rival_replaces_the_guarded_rule_only_if_it_starves_no_one(rival, recommended, words):
    comparison = summary({"fifo": FIFO, "index": 0.7 * FIFO, "rival": rival}, guarded="index")
    assert comparison.recommended == recommended
    assert words in said(comparison)


def test_costs_or_waits_decide_where_they_are_given():
    ones = np.ones(40)
    times, other = {"fifo": 5 * ones, "index": 6 * ones}, {"fifo": 4 * ones, "index": 3 * ones}
    by_cost, by_wait = summary(times, costs=other), summary(times, waits=other, by_wait=True)
    assert (by_cost.recommended, by_cost.share("index"), by_cost.measure) == ("index", 0.75, "cost")
    assert (by_wait.recommended, by_wait.saving.share, by_wait.share("index")) == (
        "index",
        0.25,
        1.2,
    )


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


def test_enough_data_proves_a_small_saving():
    rng = np.random.default_rng(0)
    kind = rng.integers(2, size=100_000)
    sizes, arrivals = rng.exponential(1.7**kind), ARRIVALS["poisson"](rng, len(kind))
    comparison = replayed(arrivals, sizes, {"index": kind}, 0.5)
    assert (comparison.verdict, comparison.saving.share < 0.05) == ("switch", True)


@pytest.mark.parametrize("count", [1, 2, 21, 101, 5000])
def test_upper_quantiles_are_those_of_numpy(count):
    values = np.random.default_rng(count).lognormal(size=count).round(1)
    assert upper_quantiles(values, 0.95, 0.99) == np.percentile(values, [95, 99]).tolist()
