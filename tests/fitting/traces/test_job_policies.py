from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import indexrule as ir
from indexrule.fitting.traces.classes.column import quantile_edges
from indexrule.simulation.replay.pausing.replays import PausingServers


def fit(sizes, by=None, **options):
    by = tuple(by) if isinstance(by, list) else by
    trace = ir.Trace(sizes=np.array(sizes, float), by=by, by_column=None if by is None else "kind")
    return ir.fit_job_policy(trace, **options)


def replayed(policy, sizes, load, jobs=200_000, runs=1):
    """The mean time in system of each of some runs, with Poisson arrivals."""
    rng, means = np.random.default_rng(0), []
    for _ in range(runs):
        arrivals = np.cumsum(rng.exponential(np.mean(sizes) / load, jobs))
        replay = PausingServers(arrivals, rng.choice(sizes, jobs)).by_policy(
            policy, np.zeros(jobs, int)
        )
        means.append(replay(np.zeros(1, bool)).times.mean())
    return np.array(means)


@given(st.lists(st.integers(1, 4000), min_size=1, max_size=20), st.sampled_from([1, 0.001, 1e7]))
def test_with_few_sizes_every_row_is_the_exact_index(sizes, unit):
    sizes = np.array(sizes) * unit
    curve = fit(sizes).default
    assert curve.values == pytest.approx(ir.job_index(sizes)(curve.ages), rel=1e-9, abs=0)
    assert curve(sizes) == pytest.approx(ir.job_index(sizes)(sizes), rel=1e-9, abs=0)


def test_the_table_of_the_check_value_replays_to_it():
    means = replayed(fit([2, 14]), [2, 14], 0.8, runs=16)
    assert abs(means.mean() - 25.25) < 3 * stats.sem(means) < 0.5


def test_a_large_sample_gives_a_short_table_that_is_near_the_optimum():
    law = stats.lognorm(1.0)
    sizes = law.rvs(200_000, random_state=1)
    policy = fit(sizes)
    assert len(policy.default.ages) <= 101
    means = replayed(policy, sizes, 0.6, 50_000, runs=10)
    assert means.mean() == pytest.approx(ir.job_performance(law, load=0.6).index, rel=0.02)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=9), st.integers(1, 9))
def test_under_a_quantum_a_job_may_be_dropped_only_at_its_multiples(sizes, quantum):
    curve = fit(np.array(sizes) / 10, quantum=quantum / 10).default
    turns = curve.ages * 10 / quantum
    assert turns == pytest.approx(turns.round(), abs=1e-12)
    for age, value in zip(turns.round()[:-1] * quantum, curve.values, strict=False):
        left = [size - age for size in sizes if size > age]
        best = max(
            sum(x <= stop for x in left) / sum(min(x, stop) for x in left)
            for stop in range(quantum, 50, quantum)
        )
        assert value == pytest.approx(10 * best)


def with_cutoffs(sizes, cutoffs, load):
    """The mean time in system when jobs move down a level at these ages, a job at a time."""
    sizes, times = np.array(sizes, float), []
    rate, ages = load / sizes.mean(), [0, *cutoffs, np.inf]
    for size in sizes:
        level = next(k for k, age in enumerate(ages) if size <= age)
        above, own = np.minimum(sizes, ages[level - 1]), np.minimum(sizes, ages[level])
        wait = rate * (own**2).mean() / (2 * (1 - rate * own.mean()))
        times.append((wait + size) / (1 - rate * above.mean()))
    return np.mean(times)


@pytest.mark.parametrize("load", [0.3, 0.9])
@pytest.mark.parametrize("levels", [1, 2, 3, 4])
def test_levels_are_the_best_of_all_cutoffs(levels, load):
    sizes = np.repeat([1, 4, 15, 60, 250, 1100], [40, 20, 9, 5, 2, 1])
    cutoffs = fit(sizes, levels=levels, load=load).default.ages[1:]
    choices = combinations(np.unique(sizes)[:-1], levels - 1)
    assert tuple(cutoffs) == min(choices, key=lambda ages: with_cutoffs(sizes, ages, load))


def test_the_formula_for_levels_matches_a_replay():
    sizes = [1, 1, 1, 1, 5, 5, 30]
    means = replayed(fit(sizes, levels=3), sizes, 0.6, 50_000, runs=16)
    assert abs(means.mean() - with_cutoffs(sizes, [1, 5], 0.6)) < 3 * stats.sem(means) < 0.3


def test_levels_that_save_nothing_are_left_unused():
    assert fit([5, 6, 7], levels=4).to_frame().level.tolist() == [1]
    assert fit([2, 14], levels=10**9).to_frame().level.tolist() == [1, 2]


def test_classes_share_their_levels():
    policy = fit([1] * 40 + [2] * 40 + [50] * 40, [*"a" * 40, *"b" * 40, *"c" * 40], levels=2)
    assert policy.level(policy.rank([0, 0, 0], ["a", "b", "c"]).values).tolist() == [1, 1, 2]


def test_rare_classes_are_pooled_and_serve_for_unseen_ones():
    names = ["big"] * 30 + ["rare"] * 29 + ["rarer"]
    policy = fit([10] * 30 + [2] * 30, names)
    assert list(policy.curves) == ["big"]
    assert policy.rank([0, 0, 0], ["big", "rare", "new"]).values.tolist() == [0.1, 0.5, 0.5]


def test_too_few_to_pool_fall_back_on_all_the_jobs():
    policy = fit([10] * 30 + [9], ["big"] * 30 + ["lone"])
    assert policy.default.values[0] == 31 / 309


def test_only_the_commonest_names_get_curves():
    names = ["a"] * 30 + ["b"] * 50 + ["c"] * 40
    assert list(fit(np.ones(120), names, classes=2).curves) == ["b", "c"]


def test_a_job_that_outlives_its_class_sinks_as_it_ages():
    policy = fit([1] * 30 + [100] * 30, [*"a" * 30, *"b" * 30])
    ranked = policy.rank([1, 2, 9, 1e6], ["a"] * 4)
    assert ranked.values.tolist() == [1, 1 / 2, 1 / 8, 1 / 64]
    assert "4 items older than any job" in ranked.notes[0]


def test_numbers_are_cut_at_quantiles():
    values = np.arange(1.0, 401)
    policy = fit(np.where(values > 200, 9, 1), values, classes=4)
    assert list(policy.curves) == ["up to 100", "over 100 to 200", "over 200 to 300", "over 300"]
    assert policy.rank([0] * 4, [-5, 200, 200.5, 1e9]).values.tolist() == [1, 1, 1 / 9, 1 / 9]


def test_a_common_number_does_not_swallow_the_other_classes():
    values = np.repeat([1.0, 2, 4, 8, 16], [9000, 40, 10, 25, 50])
    assert quantile_edges(values, 8).tolist() == [1, 2, 8]


@given(st.lists(st.integers(1, 90), min_size=1, max_size=30), st.integers(1, 9))
def test_no_range_has_too_few_jobs(counts, most):
    values = np.repeat(np.arange(len(counts), dtype=float), counts)
    edges = quantile_edges(values, most)
    sizes = np.bincount(np.searchsorted(edges, values), minlength=len(edges) + 1)
    assert len(sizes) <= most
    assert sizes.min() >= min(30, len(values))


def test_a_data_frame_is_read_and_left_alone():
    frame = pd.DataFrame({"duration_ms": [500, 4000] * 40, "team": ["x", "y"] * 40})
    before = frame.copy()
    policy = ir.fit_job_policy(frame, by="team")
    assert (policy.by, policy.in_seconds) == ("team", True)
    assert policy.rank([0, 0], ["x", "y"]).values.tolist() == [2, 0.25]
    assert frame.equals(before)


@pytest.mark.parametrize(
    ("sizes", "options", "message"),
    [
        ([1, 2], {"levels": 0}, "levels is 0"),
        ([1, 2], {"quantum": -1}, "quantum is -1"),
        ([1, 2], {"quantum": 1e-20}, "out of scale"),
        ([1, 2], {"classes": 3}, "name it with by="),
        ([1, 1e200], {}, "run from 1 to 1e\\+200"),
    ],
)
def test_bad_input_is_named(sizes, options, message):
    with pytest.raises(ir.ModelError, match=message):
        fit(sizes, **options)
