"""Head starts against their formulas, and their test on workers, clusters and LLM servers."""

import math
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import indexrule as ir
from indexrule.fitting.traces.comparing import study_of
from indexrule.fitting.traces.levels import levels_of_classes

SYSTEMS = {
    "workers": {"servers": 3},
    "cluster": {"processors": 40},
    "llm": {"slots": 8},
    "pausing": {},
}


def drawn(count=1200, seed=0, **fields):
    """Return jobs that have the columns of every system."""
    rng = np.random.default_rng(seed)
    kind = rng.integers(0, 4, count)
    columns = {
        "sizes": np.ceil(rng.lognormal(1 + kind, 0.7)),
        "arrivals": np.cumsum(rng.exponential(30, count)),
        "features": {"kind": np.array(["a", "b", "c", "d"])[kind]},
        "widths": rng.integers(1, 33, count),
        "limits": rng.choice([60, 600, np.nan], count),
        "prompts": np.ceil(rng.lognormal(6, 1, count)),
    }
    return ir.Trace(**columns | fields)


def formula(work, patience):
    moment = np.mean(np.exp(np.asarray(work) / patience))
    return patience * math.log(moment / (moment - 1))


def test_a_head_start_on_workers_is_the_formula():
    trace = ir.Trace(sizes=[2, 14, 40, 400] * 50, by=list("aabb") * 50, by_column="kind")
    policy = ir.fit_job_policy(trace, system="workers", servers=2, patience="1 min")
    found = [policy.head_start({"kind": kind}) for kind in "ab"]
    assert found == pytest.approx([formula([1, 7], 60), formula([20, 200], 60)], rel=1e-5)


def test_head_starts_step_with_the_width_and_the_prompt():
    trace = ir.Trace(sizes=[10, 90] * 3, widths=[1, 1, 16, 16, 50, 50], prompts=[800] * 6)
    policy = ir.fit_job_policy(trace, system="cluster", processors=64, patience=100)
    for width, error in ((1, 1e-6), (2, 1e-6), (16, 1e-6), (50, 1e-6), (27, 0.03)):
        exact = formula(np.array([10, 90]) * width / 64, 100)
        assert policy.head_start({"width": width}) == pytest.approx(exact, rel=error)
    held = np.array([10, 90]) * (800 + np.array([10, 90]) / 2)
    work = 8e-3 * np.array([800 / 8192, 90 / 128]) + 60e-6 * 800 + 0.07e-6 * held
    policy = ir.fit_job_policy(trace, system="llm", patience=5)
    assert policy.head_start({"prompt": 800}) == pytest.approx(formula(work, 5), rel=1e-6)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=8), st.sampled_from([0.7, 9, 500]))
def test_a_guarded_curve_is_the_largest_ratio(sizes, patience):
    curve = ir.fit_job_policy(ir.Trace(sizes=sizes), patience=patience).default
    for age, head_start in zip(curve.ages[:-1], curve.values, strict=False):
        left = (np.array([size for size in sizes if size > age]) - age) / patience
        ratios = (np.exp(left[left <= y]).sum() / np.expm1(np.minimum(left, y)).sum() for y in left)
        assert head_start == pytest.approx(patience * math.log(max(ratios)), abs=1e-9)


@pytest.mark.parametrize("system", SYSTEMS)
def test_the_patience_runs_from_first_come_to_the_plain_index(system):
    options = {"system": system, "load": 0.9, **SYSTEMS[system]}
    none, endless = (ir.compare_on_trace(drawn(), patience=x, **options) for x in (1e-9, 1e9))
    assert none.share("index") == pytest.approx(1)
    assert endless.share("index") == pytest.approx(endless.share("unguarded"), rel=1e-3)
    assert endless.share("index") < 0.97


@pytest.mark.parametrize(
    "options",
    [
        *({"system": system} for system in ("workers", "cluster", "llm")),
        {"system": "cluster", "patience": "none"},
        {"system": "workers", "levels": 2},
    ],
)
def test_the_replay_uses_the_keys_of_the_stored_policy(options, tmp_path):
    options = {**options, **SYSTEMS[options["system"]], "load": 0.9}
    ir.save_policy(
        study_of(ir.compare_on_trace(drawn(), **options)).tested_policy, tmp_path / "p.toml"
    )
    policy = ir.load_policy(tmp_path / "p.toml")
    rivals = {"stored": lambda job: policy.priority(job, job["arrival"])}
    found = ir.compare_on_trace(drawn(), rivals=rivals, **options).outcomes
    assert found["stored"].mean == found["index"].mean < found["fifo"].mean


@pytest.mark.parametrize("system", SYSTEMS)
def test_nothing_is_chosen_on_the_held_out_jobs(system):
    trace, options = drawn(), {"system": system, "load": 0.8, "patience": "auto", **SYSTEMS[system]}
    changed = drawn(sizes=np.append(trace.sizes[:600], 3 * trace.sizes[:599:-1]))
    one, other = (study_of(ir.compare_on_trace(each, **options)) for each in (trace, changed))
    assert one.patience == other.patience
    assert one.later_classes()[0].tolist() == other.later_classes()[0].tolist()
    assert getattr(one, "tested_policy", None) == getattr(other, "tested_policy", None)


def test_the_automatic_patience_is_half_the_tail_of_the_earlier_jobs():
    trace, free, times = drawn(), 0.0, []
    for arrival, size in zip(trace.arrivals[:600], trace.sizes, strict=False):
        free = max(free, arrival) + size
        times.append(free - arrival)
    found = ir.compare_on_trace(trace, system="workers", servers=1)
    assert found.patience == found.policy.patience == pytest.approx(np.percentile(times, 99) / 2)


@pytest.mark.parametrize("load", [None, 0.7])
def test_head_starts_are_in_seconds_whatever_the_unit_of_size(load):
    options = {"system": "workers", "servers": 2, "load": load}
    timed = ir.compare_on_trace(drawn(sizes_in_seconds=True), **options)
    tokens = ir.compare_on_trace(drawn(sizes=50 * drawn().sizes), speed=50, **options)
    assert tokens.policy.distinct_head_starts == pytest.approx(timed.policy.distinct_head_starts)
    assert tokens.outcomes["index"].mean == pytest.approx(timed.outcomes["index"].mean)


def test_without_a_speed_the_load_ties_the_sizes_to_the_clock_of_the_arrivals():
    few, many = (
        ir.fit_job_policy(
            drawn(sizes=unit * drawn().sizes, arrivals_in_seconds=True), system="workers", load=0.8
        )
        for unit in (1, 1e6)
    )
    assert many.distinct_head_starts == pytest.approx(few.distinct_head_starts)


def test_the_pace_is_the_traces_own_only_if_the_size_of_the_system_is_known():
    trace = drawn()
    own = trace.sizes[600:].sum() / np.ptp(trace.arrivals[600:]) / 2
    cases = [{"servers": 2}, {"servers": 2, "load": 0.5}, {}]
    loads = [ir.compare_on_trace(trace, system="workers", **each).load for each in cases]
    assert loads == pytest.approx([own, 0.5, 0.8])


def test_the_size_of_a_cluster_is_read_from_its_busiest_moment():
    trace = ir.Trace(sizes=[5] * 4, arrivals=[0, 1, 2, 20], waits=[0, 0, 3, 0], widths=[4, 3, 4, 1])
    assert ir.compare_on_trace(trace, system="cluster").policy.capacity == {"processors": 7}


def test_jobs_that_could_never_fit_are_counted_and_overload_is_named():
    trace = drawn(arrivals=np.arange(1200.0))
    found = ir.compare_on_trace(trace, system="cluster", processors=16)
    assert found.trace.set_aside == {"could never fit": (trace.widths > 16).sum()}
    assert found.fitted + found.replayed == (trace.widths <= 16).sum()
    assert "overloaded" in ir.advice(found)
    with pytest.raises(ir.ModelError, match="no job of the trace can run"):
        ir.compare_on_trace(trace, system="llm", kv_tokens=5)


def test_the_class_of_long_jobs_pays():
    payer = ir.compare_on_trace(drawn(), system="workers").who_pays
    assert (payer.rule[:9], payer.wait > payer.fifo_wait) == ("kind is d", True)


@given(st.lists(st.tuples(st.integers(1, 50), st.integers(1, 99)), min_size=1, max_size=5))
def test_two_levels_are_the_best_of_all_assignments(classes):
    means, jobs = np.array(classes, float).T

    def cobham(levels):
        first = 0.8 * (means * jobs)[levels == 1].sum() / (means @ jobs)
        return jobs @ np.where(levels == 1, 1 / (1 - first), 1 / (1 - first) / 0.2)

    best = min(cobham(np.array(each)) for each in product([1, 2], repeat=len(jobs)))
    assert cobham(levels_of_classes(means, jobs, 2, 0.8)) == pytest.approx(best)


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_rival_sees_what_is_known_on_arrival_on_every_system(system):
    seen = []
    rivals = {"oldest": lambda job: seen.append(job) or (0, job["arrival"])}
    found = ir.compare_on_trace(drawn(200), system=system, rivals=rivals, **SYSTEMS[system])
    assert found.outcomes["oldest"].mean == found.outcomes["fifo"].mean
    assert set(seen[0]) == {"kind", "width", "limit", "prompt", "arrival"}
    with pytest.raises(TypeError):
        seen[0]["kind"] = "a"
    assert ir.advice(pickle.loads(pickle.dumps(found))) == ir.advice(found)


@pytest.mark.parametrize(
    ("rivals", "message"),
    [
        ({"fifo": len}, "no built-in policy has"),
        ({"mine": 3}, "must be a function"),
        ({"mine": lambda job: None}, "rival 'mine' returned None"),
        ({"mine": lambda job: math.nan}, "returned nan"),
        ({"mine": lambda job: job["kind"] == "a" or job["kind"]}, "cannot be compared"),
        ([len], "must map names to functions"),
    ],
)
def test_a_bad_rival_is_named(rivals, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.compare_on_trace(drawn(50), system="workers", rivals=rivals)


def test_progress_runs_to_its_total():
    calls = []
    ir.compare_on_trace(drawn(50), system="workers", progress=lambda *call: calls.append(call))
    assert calls == [(done, len(calls)) for done in range(1, len(calls) + 1)]


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(0, 9), st.floats(1e-3, 1e3), st.integers(1, 8)),
        min_size=2,
        max_size=20,
    ),
    st.sampled_from(list(SYSTEMS)),
    st.sampled_from(["auto", "none", 1e-3]),
    st.booleans(),
)
def test_any_small_trace_gets_a_finite_answer(jobs, system, patience, timed):
    arrivals, sizes, demands = np.array(jobs).T
    trace = ir.Trace(
        sizes=sizes, arrivals=arrivals if timed else None, widths=demands, prompts=demands - 1
    )
    found = ir.compare_on_trace(trace, system=system, patience=patience)
    assert np.isfinite([(x.mean, x.wait_p99) for x in found.outcomes.values()]).all()
    assert "nan" not in ir.advice(found)


@pytest.mark.parametrize(
    ("mean", "levels", "warned"), [(0.01, 10, True), (0.01, None, False), (0.5, 10, False)]
)
def test_levels_for_very_short_jobs_warn_of_the_cost_of_a_broker(mean, levels, warned):
    jobs = pd.DataFrame({"seconds": np.random.default_rng(0).exponential(mean, 200)})
    result = ir.compare_on_trace(jobs, system="workers", levels=levels)
    assert any("prefetching" in note for note in result.notes) == warned
