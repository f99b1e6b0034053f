"""The files that users really have, each against the right answer."""

import numpy as np
import pytest

import indexrule as ir

SIZES = [120, 300, 60, 1200, 180, 480, 120, 2400, 240, 60, 720, 120]
ARRIVALS = [0, 240, 780, 900, 1800, 2160, 2820, 3000, 4200, 4620, 4920, 5760]
WAITS = [10, 30, 20, 60, 10, 40, 20, 90, 30, 10, 50, 20]
RUNNING = [2940, 2340, 1740]


@pytest.mark.parametrize(
    ("name", "set_aside", "so_far"),
    [
        ("sacct_requeued.txt", {"another run of a requeued job": 1}, None),
        ("sacct_running_no_jobid.txt", {"not finished": 3}, RUNNING),
        ("finished_flag.csv", {"not finished": 3}, RUNNING),
        ("k8s_pods.csv", {"not finished": 1}, None),
        ("k8s_pods_seconds.csv", {"not finished": 1}, None),
        ("gh_run_list.json", {"not finished": 1}, [30]),
        ("jobs.parquet", {}, None),
        ("sacct_fixed_width.txt", {"a step of a job": 12}, None),
        ("pbs_accounting.txt", {"not finished": 1}, None),
        ("extra_fields.swf", {}, None),
    ],
)
def test_the_twelve_jobs(cases, either_size, name, set_aside, so_far):
    trace = ir.read_trace(cases / "traces" / name)
    assert (trace.sizes.tolist(), trace.arrivals.tolist()) == (SIZES, ARRIVALS)
    assert trace.set_aside == set_aside
    assert (trace.unfinished and trace.unfinished.sizes.tolist()) == so_far
    assert trace.sizes_in_seconds == trace.arrivals_in_seconds == ("_seconds" not in name)


@pytest.mark.parametrize(
    "name", ["k8s_pods.csv", "k8s_pods_seconds.csv", "gh_run_list.json", "pbs_accounting.txt"]
)
def test_recorded_waits(cases, name):
    assert ir.read_trace(cases / "traces" / name).waits.tolist() == WAITS


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("access_log.jsonl", {}),
        ("access_log.jsonl", {"size": "request_time"}),
        ("access_log.jsonl", {"size": "request_time", "end": "time"}),
        ("access_log_end.csv", {}),
    ],
)
def test_an_arrival_is_the_end_less_the_size(cases, name, options):
    trace = ir.read_trace(cases / "traces" / name, **options)
    assert trace.arrivals.tolist() == [0, 4, 13, 15, 30, 36, 47, 50, 70, 77, 82, 96]
    assert (trace.sizes.sum(), trace.sizes_in_seconds, trace.waits) == (100, True, None)
    assert not any("pass it as arrival" in note for note in trace.notes)


def test_two_features(cases):
    trace = ir.read_trace(cases / "traces/two_by.csv", by=["team", "kind"])
    team, kind = (np.array(trace.features[name].plain()) for name in ("team", "kind"))
    means = [
        trace.sizes[(team == a) & (kind == b)].mean()
        for a in ("red", "blue")
        for b in ("test", "build")
    ]
    assert (means, trace.by, trace.columns["by"]) == ([2, 6, 20, 60], None, ("team", "kind"))


@pytest.mark.parametrize(("name", "runs"), [("vllm_detailed.json", 1), ("vllm_appended.json", 4)])
def test_vllm(cases, name, runs):
    trace = ir.read_trace(cases / "traces" / name)
    assert trace.sizes.tolist() == [2, 5, 1, 20, 3, 8, 2, 40, 4, 1, 12, 2] * runs
    assert (trace.arrivals[11], trace.arrivals_in_seconds) == (pytest.approx(9.6), True)
    assert (trace.prompts[:2].tolist(), trace.system) == ([30, 37], "llm")
    assert any("4 runs" in note for note in trace.notes) == (runs == 4)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sacct_default_fields.txt", {}, r"hold no times.* sacct .*--format JobID,.*Elapsed"),
        ("wide_table.csv", {}, r"size= \(perhaps 'wall_s'\)"),
        ("k8s_pods_seconds.csv", {"size": "deletion_time"}, "when jobs ended, not their sizes"),
    ],
)
def test_refusals(cases, name, options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.read_trace(cases / "traces" / name, **options)


def test_a_wide_table(cases):
    assert ir.read_trace(cases / "traces/wide_table.csv", size="wall_s").sizes.tolist() == SIZES


def test_dates_with_no_year(cases):
    assert ir.read_trace(cases / "formats/sacct_no_year.txt").arrivals.tolist() == [0, 3010, 83095]


@pytest.mark.parametrize(("by", "unit"), [("TimelimitRaw", 60), ("Timelimit", 1)])
def test_heterogeneous_jobs_and_unlimited_time(cases, either_size, by, unit):
    trace = ir.read_trace(cases / "formats/sacct_mixed.txt", by=by)
    assert trace.sizes.tolist() == [93784, 60, 600, 1200]
    np.testing.assert_array_equal(trace.limits, [172800, np.nan, 1800, 3600])
    np.testing.assert_array_equal(trace.by * unit, trace.limits)
    assert trace.unfinished.sizes.tolist() == [600]


def test_suspended_time_is_not_work(cases):
    assert ir.read_trace(cases / "formats/sacct_suspended.txt").sizes.tolist() == [600]


def test_ids_with_a_dot_are_not_always_steps(cases):
    trace = ir.read_trace(cases / "formats/not_slurm.csv")
    assert (trace.sizes.tolist(), trace.source) == ([5, 8, 2], "table")


@pytest.mark.realdata
def test_kth_matches_numpy(data):
    trace = ir.read_trace(path := data / "kth-sp2/KTH-SP2.swf.gz", by="auto")
    fields = np.loadtxt(path, comments=";").T
    assert (len(trace.sizes), trace.capacity, trace.system) == (28481, 100, "cluster")
    read = [trace.arrivals, trace.waits, trace.sizes, trace.widths, trace.limits]
    np.testing.assert_array_equal(read, fields[[1, 2, 3, 7, 8]])
    assert list(trace.features) == ["user_id", "requested_processors", "requested_time"]


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("name", "prompt", "first", "unit"),
    [
        ("azure-llm/AzureLLMInferenceTrace_code.csv", "ContextTokens", 4808, None),
        ("mooncake/conversation_trace.jsonl", "input_length", 6758, 0.001),
    ],
)
def test_llm_traces_give_their_prompts(data, name, prompt, first, unit):
    trace = ir.read_trace(data / name, by="auto")
    assert (trace.system, trace.by_column, trace.prompts[0]) == ("llm", prompt, first)
    assert trace.arrival_unit == unit
