import json
import re
import shutil

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.report.render.export import to_json
from indexrule.report.render.text import to_text
from indexrule.report.results import answer_for
from tests.fitting.logs.drawn_logs import frame_of, log_of, small_logs

ORDER = ["pay", "register", "assess", "query"]


@pytest.fixture(autouse=True)
def claims(tmp_path, examples, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return pd.read_csv(shutil.copy(examples / "claims_log.csv", "log.csv"))


def test_json_holds_what_the_functions_give(run_cli, claims):
    found = run_cli("queue", "log.csv", "--json", "--holdout", 0.6, "--load", 0.7).json
    comparison = ir.compare_on_log(claims, holdout=0.6, load=0.7)
    indices = ir.klimov_index(ir.fit_network(claims))
    assert [(row["state"], row["index"]) for row in found["indices"]] == [
        (step, indices[step]) for step in ORDER
    ]
    assert found["replay"] == {key: each.mean for key, each in comparison.outcomes.items()}
    assert set(found["replay"]) == {"index", "fifo", "oldest_case", "shortest_step"}
    assert found["recommended"] == comparison.recommended
    assert (found["cases"], found["replayed"], found["load"]) == (400, 240, 0.7)


def test_csv_is_the_ranking_in_seconds(run_cli, claims):
    rows = run_cli("queue", "log.csv", "--csv").rows
    lengths = (pd.to_datetime(claims["end"]) - pd.to_datetime(claims["start"])).dt.total_seconds()
    expected = lengths.groupby(claims["activity"]).mean()[ORDER]
    assert [float(row["mean_service"]) for row in rows] == pytest.approx(list(expected))


def test_advice_and_page(run_cli, tmp_path):
    out = run_cli("queue", "log.csv", "--report", "page.html").stdout
    assert out.startswith("Serve the steps by index ('pay', 'register', 'assess', 'query')")
    assert "The price: the 99th percentile" in out
    page = (tmp_path / "page.html").read_text("utf-8")
    marks = ["Serve the steps by index", "Steps by index", "oldest case first", "No row was set"]
    assert sorted(marks, key=page.rindex) == marks


@pytest.mark.parametrize(
    ("servers", "reason"),
    [(50, "made no difference"), (3, "could be luck")],
)
def test_reasons_to_keep_to_first_come(run_cli, servers, reason):
    found = run_cli("queue", "log.csv", "--servers", servers, "--holdout", 0.3, "--json").json
    assert found["recommended"] == "fifo"
    assert found["advice"].startswith("Keep to first-come-first-served")
    assert reason in found["advice"]


def test_a_rival_wins_where_the_process_has_changed(run_cli):
    early = [(20 * k, [("quick", 1), ("slow", 4)]) for k in range(60)]
    pair = [[("slow", 4)], [("quick", 1)]]
    late = [(2000 + 20 * (k // 2), pair[k % 2]) for k in range(60)]
    log_of(*early, *late).to_csv("changed.csv", index=False)
    done = run_cli("queue", "changed.csv", "--servers", 1, "--save", "policy.toml")
    assert done.stdout.startswith("Serve the quickest steps first ('quick', 'slow')")
    assert "by 33%" in done.stdout  # 1 and 5, against 4 and 5
    assert "rank by time" in done.stdout
    assert "the replay recommends shortest step first" in done.stderr


def test_the_saved_policy_is_fitted_on_all_cases_and_ranks_the_waiting(run_cli, claims, examples):
    assert run_cli("queue", "log.csv", "--save", "policy.toml").code == 0
    expected = ir.klimov_index(ir.fit_network(claims)).values
    assert ir.load_policy("policy.toml").indices.values.tolist() == expected.tolist()
    rows = run_cli("next", "policy.toml", examples / "claims_waiting.csv", "--csv").rows
    assert [row["step"] for row in rows] == ["pay", *ORDER, "appeal"]


def test_the_saved_model_has_the_same_indices(run_cli):
    found = run_cli("queue", "log.csv", "--save-model", "model.toml", "--json").json["indices"]
    indices = ir.klimov_index(ir.load_model("model.toml").network)
    assert [row["index"] for row in found] == pytest.approx([indices[step] for step in ORDER])


def test_costs_change_the_order_and_the_measure(run_cli, tmp_path):
    (tmp_path / "costs.csv").write_text("step;cost\nassess;100,5\n")
    found = run_cli("queue", "log.csv", "--costs", "costs.csv", "--json").json
    assert (found["indices"][0]["state"], found["indices"][0]["cost"]) == ("assess", 100.5)
    assert "mean cost" in found["advice"]
    assert "Steps with no cost given ('pay', 'query', 'register') cost 1." in found["notes"]


def test_named_columns_and_rows_set_aside(run_cli, claims):
    claims.loc[len(claims)] = ["", "pay", *claims.iloc[0, 2:]]
    claims.set_axis(["nr", "what", "t0", "t1"], axis=1).to_csv("odd.csv", index=False)
    flags = ["--case", "nr", "--activity", "what", "--start", "t0", "--end", "t1"]
    found = run_cli("queue", "odd.csv", *flags, "--json").json
    assert found["replay"] == run_cli("queue", "log.csv", "--json").json["replay"]
    assert found["set_aside"] == {"no case id": 1}
    assert "1 row was set aside: no case id (1)." in found["notes"]


def test_one_timestamp_a_step(run_cli, claims, tmp_path):
    claims.drop(columns="start").to_csv("stamps.csv", index=False)
    summary = run_cli("queue", "stamps.csv", "--json", "--report", "page.html").json
    assert summary["advice"] == ir.advice(ir.solve("stamps.csv"))
    assert summary["advice"].startswith("The log has one timestamp a step")
    assert (summary["cases"], summary["time_shares"]) == (400, None)
    assert summary["process"]["loops"][0]["target"] == "assess"
    assert "--service-times" in summary["notes"][0]
    for flags in (["--save", "policy.toml"], ["--save-model", "model.toml"], ["--servers", 2]):
        refused = run_cli("queue", "stamps.csv", *flags)
        assert refused.code == 2
        assert "one timestamp a step" in refused.stderr
        assert "--service-times" in refused.stderr
    (tmp_path / "times.csv").write_text("step,minutes\npay,5\nregister,8\nassess,50\nquery,3\n")
    found = run_cli("queue", "stamps.csv", "--service-times", "times.csv", "--json").json
    assert found["indices"][0]["index"] == pytest.approx(1 / 300)
    assert any("exactly that long" in note for note in found["notes"])
    assert (found["saving"], found["verdict"]) == (None, "unclear")
    assert "halving or doubling" in found["advice"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--holdout", 0], "such as --holdout 0.5"),
        (["--load", 0.5, "--servers", 2], "--load changes the pace"),
        (["--load", -1], "load is -1"),
        (["--servers", 0], "servers is 0"),
        (["--costs", "absent.csv"], "absent.csv"),
        (["--save-model", "log.csv"], "also uses that file"),
    ],
)
def test_refusals_write_nothing(run_cli, tmp_path, flags, message):
    done = run_cli("queue", "log.csv", "--save", "policy.toml", *flags)
    assert (done.code, done.stdout) == (2, "")
    assert message in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


def test_a_column_of_ids_taken_for_the_steps_is_pointed_out(run_cli):
    log_of(*((k, [(f"event {k}", 1)]) for k in range(5001))).to_csv("ids.csv", index=False)
    assert "5,001 kinds of step" in run_cli("queue", "ids.csv").stdout


def test_a_model_refuses_the_flags_of_a_log(run_cli, examples):
    done = run_cli("queue", examples / "workshop.csv", "--holdout", 0.5)
    assert done.code == 2
    assert "leave out --holdout" in done.stderr


def test_it_says_whether_the_order_shown_is_the_one_that_was_tested(run_cli):
    assert (
        "is the same as the one that was tested" in run_cli("queue", "log.csv", "--verbose").stdout
    )
    early, late = [[("a", 1)], [("b", 2)]] * 2, [[("a", 9)], [("b", 2)]] * 2
    log_of(*((20 * k, steps) for k, steps in enumerate(early + late))).to_csv("drift.csv")
    found = run_cli("queue", "drift.csv", "--json").json
    assert (found["tested_order"], found["indices"][0]["state"]) == (["a", "b"], "b")
    assert "moved 2 steps ('b', 'a') from where they were tested" in " ".join(found["notes"])


@pytest.mark.parametrize(
    ("flags", "suggestion"),
    [(("--servers", 1), "takes --servers 2 or more"), (("--load", 80), "d 0.8.")],
)
def test_a_replay_that_is_one_jam_says_what_to_try(run_cli, flags, suggestion):
    found = run_cli("queue", "log.csv", "--json", *flags).json
    assert "In an overloaded replay" in found["advice"]
    assert suggestion in " ".join(found["notes"])


def test_a_saved_model_is_edited_by_its_means(run_cli, tmp_path):
    run_cli("queue", "log.csv", "--save-model", "model.toml")
    text = (path := tmp_path / "model.toml").read_text()
    path.write_text(text.replace("mean = 499.25,", "mean = 60,"))
    before, after = ir.fit_network("log.csv"), ir.load_model(path).network
    was, now = (each.services[each.names.position("register")] for each in (before, after))
    assert now.mean == pytest.approx(60)
    assert now.second_moment - 60**2 == pytest.approx(was.second_moment - 499.25**2)
    for wrong in ("mean = 0,", "mean = 60, a = 2,", ""):
        path.write_text(text.replace("mean = 499.25,", wrong))
        assert "'register' of services: gamma takes a" in run_cli("queue", path).stderr


def test_a_log_with_no_workers_has_that_caveat_in_its_advice(run_cli):
    found = run_cli("queue", "log.csv", "--json").json
    assert "The log names no workers" in found["advice"]
    assert (found["basis"], found["recorded"], found["time_shares"]) == ("pooled", None, None)


def test_the_answer_follows_the_recorded_replay_and_keeps_the_pooled_figures(run_cli, examples):
    found = run_cli("queue", examples / "lab_log.csv", "--json", "--save", "policy.toml").json
    assert found["advice"] == ir.advice(ir.solve(examples / "lab_log.csv"))
    assert found["advice"] == ir.advice(ir.compare_on_log(examples / "lab_log.csv"))
    replay = found["recorded"]["replay"]
    assert found["saving"]["share"] == pytest.approx(1 - replay["index"] / replay["fifo"])
    assert (found["verdict"], found["recommended"]) == ("switch", "index")
    assert sum(found["time_shares"].values()) == pytest.approx(1)
    assert (
        found["replay"]
        == run_cli("queue", examples / "lab_log.csv", "--json", "--load", 0.8).json["replay"]
    )

    team = found["recorded"]["teams"][0]
    pd.DataFrame({"case": list("abcd"), "step": sorted(team["order"])}).to_csv(
        "now.csv", index=False
    )
    assert [row["step"] for row in run_cli("next", "policy.toml", "now.csv", "--csv").rows] == team[
        "order"
    ]


def test_the_column_of_workers_can_be_named(run_cli, examples):
    pd.read_csv(examples / "lab_log.csv").rename(columns={"worker": "by"}).to_csv(
        "by.csv", index=False
    )
    assert run_cli("queue", "by.csv", "--json").json["basis"] == "pooled"
    assert run_cli("queue", "by.csv", "--json", "--resource", "by").json["basis"] == "recorded"


@pytest.mark.parametrize(
    ("name", "flags", "order", "minutes"),
    [
        ("outside_delay.csv", [], ["close", "answer", "triage"], [10, 10, 10]),
        ("overnight_steps.csv", ["--working-hours", "Mon-Fri 09:00-17:00"], None, None),
        ("suspend_resume.csv", [], None, None),
        ("open_cases.csv", ["--drop-open-cases"], ["pay", "check"], [5, 10]),
    ],
)
def test_small_logs_keep_their_indices_and_can_be_saved(
    run_cli, cases, name, flags, order, minutes
):
    saves = ["--save", "policy.toml", "--save-model", "model.toml"]
    rows = run_cli("queue", cases / "logs" / name, "--json", *flags, *saves).json["indices"]
    means = {row["state"]: row["mean_service"] / 60 for row in rows}
    order, minutes = order or ["renewal", "claim"], minutes or [10, 30]
    assert [each for each in means if each in order] == order
    assert [means[step] for step in order] == pytest.approx(minutes)
    assert list(ir.load_policy("policy.toml").indices.order) == list(means)
    assert list(ir.klimov_index(ir.load_model("model.toml").network).order) == list(means)


def test_work_too_light_for_a_queue_gets_no_saving_unless_a_load_is_asked_for(run_cli, cases):
    path = cases / "formats/trips_with_dates.xes"
    found = run_cli("queue", path, "--json").json
    assert (found["basis"], found["verdict"], found["recommended"]) == ("light", "keep", "fifo")
    assert "keep to first-come-first-served" in found["advice"]
    loaded = run_cli("queue", path, "--json", "--load", 0.8).json
    assert (loaded["basis"], loaded["replay"]) == ("pooled", found["replay"])


def test_one_case_is_ranked_but_not_tested(run_cli):
    log_of((0, [("check", 5), ("pay", 2)])).assign(worker="Ann").to_csv("one.csv", index=False)
    found = run_cli("queue", "one.csv", "--json", "--report", "page.html").json
    assert [row["index"] for row in found["indices"]] == pytest.approx([1 / 2, 1 / 7])
    assert (found["saving"], found["recommended"], found["cases"]) == (None, "fifo", 1)
    assert "no order of work could be tested" in found["advice"]


@given(small_logs(), st.sampled_from(["", "start", "worker"]), st.sampled_from([0.1, 0.5, 0.9]))
def test_any_small_log_gets_a_whole_answer(rows, without, holdout):
    log = frame_of(rows).drop(columns=without or [])
    answer = answer_for(ir.solve(log, holdout=None if without == "start" else holdout))
    assert json.loads(to_json(answer))["cases"] == len({row[0] for row in rows})
    assert not re.search(r"\b(nan|None)\b", to_text(answer, verbose=True))
