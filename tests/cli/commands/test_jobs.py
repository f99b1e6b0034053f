import base64
import re

import numpy as np
import pandas as pd
import pytest

import indexrule as ir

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
    assert "All jobs share one curve" in run_cli("jobs", path, "--by", "user").stdout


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
    plot = base64.b64decode(re.search(r'base64,([^"]+)"', html)[1]).decode()
    assert "8 commonest of" in plot


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        ("size\n1\n2\n", ["--servers", 2], "name their column with --arrival"),
        ("size\n1\n2\n", ["--load", 1], "the load is 1"),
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
    assert "part, in seconds" in run_cli("jobs", path, "--servers", 1, "--speed", 50).stdout
