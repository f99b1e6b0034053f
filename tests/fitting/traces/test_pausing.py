import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.models.policies.by_age import every_curve


def poisson(sizes, seed=0, **columns):
    gaps = np.random.default_rng(seed).exponential(size=len(sizes))
    return pd.DataFrame({"arrival": np.cumsum(gaps), "size": sizes, **columns})


def means(comparison):
    return {key: outcome.mean for key, outcome in comparison.outcomes.items()}


def test_a_comparison_worked_by_hand():
    # Fitted on sizes 2 and 14, the job of 14 gives way at age 2. The jobs of 2 arrive at 1 and 5.
    frame = pd.DataFrame({"arrival": [0, 1, 100, 101, 105], "size": [2, 14, 14, 2, 2]})
    found = ir.compare_on_trace(frame, holdout=0.6, servers=1)
    assert (found.fitted, found.replayed, found.recommended) == (2, 3, "fifo")
    assert means(found) == pytest.approx(
        {
            "fifo": (14 + 15 + 13) / 3,
            "index": (18 + 3 + 2) / 3,
            "least_attained": (18 + 3 + 2) / 3,
            "processor_sharing": (18 + 4 + 4) / 3,
            "shortest_remaining": (18 + 2 + 2) / 3,
        }
    )


def test_the_later_jobs_play_no_part_in_the_fit():
    # The kinds swap sizes at half time, so a rule that had not peeked must do badly.
    kinds = np.random.default_rng(1).integers(2, size=4000)
    sizes = np.where(kinds == (np.arange(4000) < 2000), 4, 5)
    found = ir.compare_on_trace(poisson(sizes, kind=np.array(["a", "b"])[kinds]), by="kind")
    assert found.share("index") > 1.05
    assert found.recommended == "fifo"


def test_a_long_replay_agrees_with_theory():
    sizes = np.random.default_rng(2).choice([1, 30], 200_000, p=[0.9, 0.1])
    found, exact = (
        ir.compare_on_trace(poisson(sizes), load=0.5),
        ir.job_performance(sizes, load=0.5),
    )
    for key in ("index", "fifo", "processor_sharing"):
        assert found.outcomes[key].mean == pytest.approx(getattr(exact, key), rel=0.04)
    assert found.recommended == "index"


def test_where_no_rule_can_help_first_come_is_kept():
    rng, advice = np.random.default_rng(3), []
    for _ in range(60):
        trace = ir.Trace(sizes=rng.exponential(size=2000), arrivals=np.sort(rng.random(2000)))
        advice.append(ir.compare_on_trace(trace).recommended)
    assert advice.count("fifo") >= 54


def test_without_arrivals_a_sorted_file_is_as_good_as_any():
    frame = pd.DataFrame({"size": [1] * 9000 + [30] * 1000})
    found = ir.compare_on_trace(frame)
    assert (found.recommended, found.load) == ("index", 0.8)
    exact = ir.job_performance(frame["size"], load=0.8)
    assert found.share("index") == pytest.approx(exact.index / exact.fifo, rel=0.25)
    assert means(ir.compare_on_trace(frame)) == means(found)
    assert means(ir.compare_on_trace(frame, seed=1)) != means(found)


def test_levels_are_priced_against_the_full_rule():
    frame = poisson(np.random.default_rng(4).lognormal(0, 1.5, 4000))
    full, one, three = (means(ir.compare_on_trace(frame, levels=n)) for n in (None, 1, 3))
    assert one["index"] == full["fifo"]
    assert three["full_index"] == full["index"] < three["index"] < full["fifo"]
    runnable = ir.compare_on_trace(frame, levels=1).to_frame().runnable
    assert set(runnable.index[~runnable]) == {"full_index", "least_attained", "shortest_remaining"}


def test_a_quantum_longer_than_any_job_is_first_come():
    found = means(ir.compare_on_trace(poisson([1, 1, 20] * 100), quantum=20))
    assert found.pop("shortest_remaining") < found["fifo"]
    assert list(found.values()) == pytest.approx([found["fifo"]] * 4)


def test_speed_turns_sizes_into_times():
    frame = poisson([10, 10, 200] * 100)
    fast = ir.compare_on_trace(frame, servers=2, speed=50)
    same = ir.compare_on_trace(frame.assign(size=frame["size"] / 50), servers=2)
    assert fast.load == pytest.approx(same.load)
    for key in ("fifo", "processor_sharing", "shortest_remaining"):
        assert means(fast)[key] == pytest.approx(means(same)[key])


@given(
    st.lists(st.tuples(st.integers(0, 9), st.floats(1e-3, 1e3)), min_size=2, max_size=40),
    st.sampled_from([None, 1, 3]),
    st.sampled_from([None, 0.7]),
)
def test_no_policy_beats_the_bound_on_any_small_trace(jobs, levels, quantum):
    arrivals, sizes = np.array(sorted(jobs)).T
    trace = ir.Trace(sizes=sizes, arrivals=arrivals)
    found = means(ir.compare_on_trace(trace, levels=levels, quantum=quantum))
    assert np.isfinite(list(found.values())).all()
    assert min(found.values()) == pytest.approx(found["shortest_remaining"], rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantum": 1e-10}, "past the limit of 1,000,000,000; lengthen quantum="),
        ({"quantum": 1, "max_turns": 5}, "7 turns, past the limit of 5"),
        ({"speed": 2}, "give servers= too"),
        ({"speed": 1e15, "servers": 1}, "correct speed="),
        ({"by": "kind"}, "pass by='kind' to read_trace"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.compare_on_trace(ir.read_trace(poisson([1, 2, 3, 4])), **options)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_a_named_column_of_timedeltas(unit):
    frame = pd.DataFrame({"took": pd.to_timedelta([2, 14], unit="s").as_unit(unit), "n": [1, 2]})
    with pytest.raises(ir.ModelError, match="with size="):
        ir.fit_job_policy(frame)
    policy = ir.fit_job_policy(frame, size="took")
    assert (policy.in_seconds, policy.default.values[0]) == (True, 0.25)
    assert ir.compare_on_trace(frame, size="took").replayed == 1
    with pytest.raises(ir.ModelError, match="pass size= to read_trace"):
        ir.compare_on_trace(ir.read_trace(frame, size="took"), size="n")


@pytest.mark.parametrize("kinds", [["a", "b", None], [1, 2, np.nan]])
def test_jobs_of_blank_class_are_replayed_on_the_default_curve(kinds):
    frame = poisson([1, 10, 100] * 80).assign(kind=kinds * 80)
    policy = ir.fit_job_policy(frame, by="kind")
    assert [curve.values[0] for curve in every_curve(policy)] == pytest.approx([1, 0.1, 0.01])
    assert means(ir.compare_on_trace(frame, by="kind"))["fifo"] == pytest.approx(
        means(ir.compare_on_trace(frame))["fifo"]
    )
    assert not ir.fit_job_policy(frame.assign(kind=kinds[-1]), by="kind").curves


def test_the_sizes_cannot_be_their_own_classes():
    with pytest.raises(ir.ModelError, match="not known when a job arrives"):
        ir.compare_on_trace(poisson([1, 10] * 50), by="size")
