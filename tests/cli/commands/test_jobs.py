import base64
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import indexrule as ir
from indexrule.report.plots import patience

CODE = "azure-llm/AzureLLMInferenceTrace_code.csv"
CONVERSATION = "azure-llm/AzureLLMInferenceTrace_conv.csv"


@pytest.fixture
def trace(examples):
    return examples / "ci_jobs.csv"


def share(answer, key="index"):
    return answer["replay"][key] / answer["replay"]["fifo"]


def test_json_and_csv_hold_what_the_library_gives(run_cli, trace):
    answer = run_cli("jobs", trace, "--by", "kind", "--load", 0.7, "--holdout", 0.4, "--json").json
    frame = pd.read_csv(trace)
    found = ir.compare_on_trace(frame, by="kind", load=0.7, holdout=0.4)
    assert answer["replay"] == {key: each.mean for key, each in found.outcomes.items()}
    assert (answer["recommended"], answer["cases"], answer["replayed"]) == ("index", 2000, 800)
    table = ir.fit_job_policy(frame, by="kind").to_frame()
    assert answer["curve"] == table.to_dict("records")
    rows = run_cli("jobs", trace, "--by", "kind", "--csv").rows
    assert [float(row["index"]) for row in rows] == table["index"].tolist()


def test_levels_say_what_they_cost(run_cli, trace):
    answer = run_cli("jobs", trace, "--levels", 2, "--quantum", 10, "--json").json
    extra = answer["replay"]["index"] / answer["replay"]["full_index"] - 1
    assert f"Keeping to 2 levels adds {extra:.1%}" in answer["advice"]
    assert [(row["level"], row["age"] % 10) for row in answer["curve"]] == [(1, 0), (2, 0)]


def test_sizes_alone_get_the_curve_and_the_poisson_figures(run_cli, tmp_path):
    (path := tmp_path / "sizes.csv").write_text("size\n2\n14\n0\n")
    answer = run_cli("jobs", path, "--json").json
    assert answer["curve"][0] == {"age": 0, "index": 0.25}
    assert answer["poisson"] == pytest.approx(
        {"index": 25.25, "fifo": 33, "processor_sharing": 40, "load": 0.8, "arrival_rate": 0.1}
    )
    assert (answer["cases"], answer["set_aside"]) == (2, {"size 0": 1})
    assert re.search(r"index rule +25.25", run_cli("jobs", path).stdout)


def test_the_saved_policy_ranks_the_waiting_jobs(run_cli, trace, examples, tmp_path):
    policy = tmp_path / "policy.toml"
    assert run_cli("jobs", trace, "--by", "kind", "--save", policy).code == 0
    assert ir.load_policy(policy).to_frame().equals(ir.fit_job_policy(trace, by="kind").to_frame())
    answer = run_cli("next", policy, examples / "ci_waiting.csv", "--json").json
    assert [row["item"] for row in answer["indices"]] == ["j103", "j102", "j104", "j101"]
    assert "'deploy'" in answer["notes"][0]


def test_a_saved_policy_knows_that_its_ages_are_seconds(run_cli, tmp_path):
    (path := tmp_path / "t.csv").write_text("arrival,duration_ms\n0,2000\n1,14000\n")
    outcome = run_cli("jobs", path, "--save", tmp_path / "p.json")
    assert "though the replay recommends first-come" in outcome.stderr
    policy = ir.load_policy(tmp_path / "p.json")
    assert (policy.in_seconds, policy.default.largest) == (True, 14)


def test_a_column_that_gives_no_classes_is_said_to(run_cli, tmp_path):
    (path := tmp_path / "t.csv").write_text("size,user\n1,a\n2,b\n3,c\n")
    assert "All jobs share one curve" in run_cli("jobs", path, "--by", "user", "--verbose").stdout
    answer = run_cli("jobs", path, "--by", "user", "--json").json
    assert "user" not in answer["advice"]
    assert answer["notes"][0].startswith("The test could not use 'user'")


@pytest.mark.parametrize("more", [[], ["--levels", 3]])
def test_a_report_keeps_many_long_labels_as_text(run_cli, tmp_path, more):
    rng = np.random.default_rng(0)
    kinds = np.repeat(np.arange(200), 31)
    names = [f"_<b>$x^{{{kind}$ {'long name ' * 12}{kind}" for kind in kinds]
    frame = pd.DataFrame({"size": rng.lognormal(kinds / 50), "$team_$": names})
    frame.to_csv(path := tmp_path / "t.csv", index=False)
    page = tmp_path / "r.html"
    assert run_cli("jobs", path, "--by", "$team_$", "--report", page, *more).code == 0
    html = page.read_text("utf-8")
    assert "<b>$" not in html
    assert "_&lt;b&gt;$x^{" in html
    assert "Pooled as &#39;(others)&#39;: 3,100" in html
    plot = base64.b64decode(re.findall(r'base64,([^"]+)"', html)[-1]).decode()
    assert "8 commonest of" in plot


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        ("size\n1\n2\n", ["--servers", 2], "name their column with --arrival"),
        ("size\n1\n2\n", ["--system", "llm"], "name it with --prompt"),
        ("size\n1\n2\n", ["--system", "cluster"], "name it with --width"),
        ("size\n1\n2\n", ["--system", "lmm"], "use one of pausing, workers, cluster, llm"),
        ("size\n1\n2\n", ["--slots", 4], "--slots does not apply to the system 'pausing'"),
        ("size\n1\n2\n", ["--system", "workers", "--quantum", 4], "give --system pausing"),
        ("size\n1\n2\n", ["--system", "llm", "--step-time", "1,2"], "not three numbers"),
        ("size\n1\n2\n", ["--patience", "soon"], "such as 90 (seconds), 10min"),
        ("size\n1\n2\n", ["--patience", 0], "a time above 0"),
        ("size\n1\n2\n", ["--patience", 9, "--levels", 2], "leave out --levels or --patience"),
        ("size\n1\n2\n", ["--classes", 2], "name it with --by"),
        ("size\n1\n2\n", ["--holdout", 1], "between 0 and 1"),
        ("size\n1\n", [], "at least 2 jobs"),
        ("size\n1\n-2\n", [], "negative size"),
        ("a,b\n1,2\n", [], "--size"),
        ("arrival,size\n0,1\n1,2\n", ["--servers", 2, "--load", 0.5], "only one of them"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(run_cli, tmp_path, text, more, message):
    (path := tmp_path / "t.csv").write_text(text)
    outcome = run_cli("jobs", path, "--save", tmp_path / "p.toml", *more)
    assert (outcome.code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.realdata
def test_azure_code(run_cli, data):
    answer = run_cli("jobs", data / CODE, "--json").json
    assert (answer["recommended"], answer["cases"]) == ("index", 8819)
    assert share(answer, "shortest_remaining") < share(answer) <= 0.42


@pytest.mark.realdata
def test_azure_conversation_needs_the_length_of_the_prompt(run_cli, data):
    assert run_cli("jobs", data / CONVERSATION, "--json").json["recommended"] == "fifo"
    answer = run_cli("jobs", data / CONVERSATION, "--by", "ContextTokens", "--json").json
    assert (answer["recommended"], answer["cases"]) == ("index", 19366)
    assert share(answer, "shortest_remaining") < share(answer) <= 0.72


@pytest.mark.realdata
def test_mooncake_matches_a_separate_trial_fit(run_cli, data):
    answer = run_cli("jobs", data / "mooncake/conversation_trace.jsonl", "--json").json
    shares = [share(answer, key) for key in ("index", "least_attained", "shortest_remaining")]
    assert (answer["cases"], shares) == (12031, pytest.approx([0.96, 1.45, 0.61], abs=0.01))


def test_at_its_own_pace_times_are_on_the_traces_clock(run_cli, tmp_path):
    rows = "".join(f"2024-01-01 0{hour}:00:00,100\n" for hour in range(4))
    (path := tmp_path / "requests.csv").write_text("timestamp,output tokens\n" + rows)
    answer = run_cli("jobs", path, "--servers", 1, "--speed", 50, "--json").json
    assert (answer["replay"]["fifo"], answer["unit"], answer["size_unit"]) == (2, "seconds", None)
    assert "held-out jobs, in s\n" in run_cli("jobs", path, "--servers", 1, "--speed", 50).stdout


def test_the_json_of_a_system_is_what_the_library_gives(run_cli, examples, tmp_path):
    path, saved = examples / "llm_requests.csv", tmp_path / "policy.toml"
    flags = ["--slots", 64, "--step-time", "0.01,5e-5,1e-7", "--load", 0.9, "--patience", "2min"]
    answer = run_cli("jobs", path, "--system", "llm", *flags, "--save", saved, "--json").json
    options = {"slots": 64, "step_time": (0.01, 5e-5, 1e-7), "load": 0.9, "patience": 120}
    found = ir.compare_on_trace(path, system="llm", **options)
    assert answer["advice"] == ir.advice(found)
    assert (answer["system"], answer["patience"], answer["verdict"]) == ("llm", 120, "switch")
    assert answer["policies"]["index"]["wait_p99"] == found.outcomes["index"].wait_p99
    assert list(answer["policies"]) == [
        *("index", "unguarded", "fifo", "highest_response_ratio", "shortest_prompt", "known_sizes")
    ]
    assert "observed" not in answer
    assert ir.load_policy(saved) == found.policy == ir.fit_job_policy(path, system="llm", **options)


def test_the_command_that_the_advice_gives_replays_the_other_system(run_cli, examples):
    advice = run_cli("jobs", examples / "cluster_jobs.swf", "--json").json["advice"]
    _, *arguments = shlex.split(advice.partition("run: ")[2])
    answer = run_cli(*arguments, "--json").json
    assert (answer["system"], answer["capacity"]) == ("cluster", {"processors": 96})
    assert answer["saving"]["measure"] == "wait"
    assert "user_id" in answer["by"]


def test_a_column_that_would_help_is_mentioned(run_cli, trace):
    assert "try --by kind" in run_cli("jobs", trace, "--system", "workers").stdout


def test_levels_on_workers_say_what_they_cost_and_that_nothing_ages(run_cli, trace):
    flags = ["--system", "workers", "--by", "kind", "--levels", 2]
    answer = run_cli("jobs", trace, *flags, "--json").json
    extra = answer["replay"]["index"] / answer["replay"]["unguarded"] - 1
    assert f"Keeping to 2 levels adds {extra:.1%}" in answer["advice"]
    assert "leaves no guard" in answer["advice"]
    assert (answer["patience"], {row["level"] for row in answer["classes"]}) == (None, {1, 2})


@pytest.mark.parametrize(("extra", "words"), [(0, "are close"), (9, "are far apart")])
def test_recorded_waits_are_set_beside_the_replayed_ones(run_cli, tmp_path, extra, words):
    rows = "".join(f"{20 * k},4,{extra}\n{20 * k + 1},4,{3 + extra}\n" for k in range(10))
    (path := tmp_path / "t.csv").write_text("arrival,size,wait\n" + rows)
    answer = run_cli("jobs", path, "--system", "workers", "--servers", 1, "--json").json
    assert (answer["observed"]["wait"], answer["observed"]["replayed_wait"]) == (1.5 + extra, 1.5)
    assert any(words in note for note in answer["notes"])


def test_two_columns_give_four_classes(run_cli, cases, tmp_path):
    flags = ["--by", "team", "--by", "kind", "--patience", 60, "--save", tmp_path / "p.toml"]
    assert run_cli("jobs", cases / "traces/two_by.csv", *flags).code == 0
    policy = ir.load_policy(tmp_path / "p.toml")
    jobs = [{"team": team, "kind": kind} for team in ("red", "blue") for kind in ("test", "build")]
    found = [policy.curves[list(policy.curves)[policy.tree.classify(job)]] for job in jobs]
    assert [curve.largest for curve in found] == [3, 9, 30, 90]
    assert policy.rank([0] * 4, jobs, waited=[0, 0, 0, 500]).ranking.tolist() == [3, 0, 1, 2]


def test_only_the_page_replays_the_range_of_patiences(run_cli, trace, tmp_path, monkeypatch):
    calls, curve = [], patience.patience_curve
    monkeypatch.setattr(patience, "patience_curve", lambda x: calls.append(x) or curve(x))
    flags = ["--system", "workers", "--by", "kind"]
    assert (run_cli("jobs", trace, *flags, "--verbose").code, calls) == (0, [])
    assert run_cli("jobs", trace, *flags, "--report", tmp_path / "r.html").code == 0
    _, means, _ = curve(*calls)
    shares = means / calls[0].outcomes["fifo"].mean
    assert shares[0] > 0.9
    assert shares[-1] == pytest.approx(calls[0].share("unguarded"), rel=0.01)


KTH = "kth-sp2/KTH-SP2.swf.gz"
MOONCAKE = "mooncake/conversation_trace.jsonl"
KNOWN = "--by user_id --by requested_processors --by requested_time"


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("file", "flags", "first_come", "guarded", "rivals"),
    [
        (CODE, "llm", 33.3, 0.60, {"shortest_prompt": 0.57, "highest_response_ratio": 0.68}),
        (CONVERSATION, "llm", 15.3, 0.77, {"shortest_prompt": 0.68, "unguarded": 0.68}),
        (MOONCAKE, "llm", None, 0.92, {"shortest_prompt": 0.92, "unguarded": 0.92}),
        (
            KTH,
            f"cluster {KNOWN}",
            4672,
            0.53,
            {"shortest_limit": 0.6, "least_limit_times_width": 0.53},
        ),
        (KTH, "cluster --by auto", 4672, 0.53, {}),
        (KTH, f"workers --servers 4 --load 0.8 {KNOWN}", None, 0.37, {"unguarded": 0.28}),
    ],
)
def test_real_traces_do_as_well_as_a_separate_fit(
    run_cli, data, file, flags, first_come, guarded, rivals
):
    policies = run_cli("jobs", data / file, "--system", *flags.split(), "--json").json["policies"]
    mean, tail = ("wait", "wait_p99") if "cluster" in flags else ("mean", "p99")
    shares = {key: each[mean] / policies["fifo"][mean] for key, each in policies.items()}
    assert shares["index"] <= guarded + 0.01
    assert policies["index"][tail] <= policies["fifo"][tail]
    assert {key: shares[key] for key in rivals} == pytest.approx(rivals, abs=0.01)
    if first_come:
        assert policies["fifo"][mean] == pytest.approx(first_come, rel=0.005)


def test_a_short_answer_says_when_many_jobs_were_left_out(run_cli, cases):
    stdout = run_cli("jobs", cases / "traces/finished_flag.csv").stdout
    assert "leaves out 3 of the 15 jobs (not finished: 3)" in stdout


def test_who_pays_gives_the_unit_of_a_size():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"duration_ms": rng.choice([1000, 240_000, 900_000], 900, p=[0.8, 0.1, 0.1])}
    )
    assert ir.compare_on_trace(frame).who_pays.rule == "duration_ms over 4 min"


def test_a_clusters_log_needs_no_flag_even_without_widths(run_cli, cases):
    outcome = run_cli("jobs", cases / "traces/sacct_timelimit.txt", "--system", "cluster")
    assert "each is taken to need one processor" in outcome.stdout
