"""What the advice must say where a bare verdict would mislead."""

import shlex

import numpy as np
import pandas as pd
import pytest

import indexrule as ir
from indexrule.report.results import answer_for


def on_workers(examples, **options):
    return ir.compare_on_trace(examples / "ci_jobs.csv", system="workers", servers=2, **options)


def test_a_rival_that_wins_is_named_even_where_its_tail_is_longer(examples):
    mine = {"mine": lambda job: ["lint", "test", "build"].index(job["kind"])}
    advice = ir.advice(on_workers(examples, by="kind", patience=1, rivals=mine))
    assert advice.startswith("Follow your rule 'mine'.")
    assert "The price: the 99th percentile" in advice
    assert "That beats the index rule" in advice


def test_workers_with_no_column_are_not_told_that_no_order_helps(examples):
    assert "all the jobs looked alike" in ir.advice(on_workers(examples))
    assert "looked alike" not in ir.advice(on_workers(examples, load=0.001))


def test_one_level_starves_no_job(examples):
    advice = ir.advice(on_workers(examples, by="kind", levels=1))
    assert advice.endswith("with all jobs on one level, it is first-come-first-served.")


def test_a_few_items_do_not_show_that_order_is_useless(examples):
    jobs = pd.DataFrame({"arrival": [0, 5, 10, 15], "size": [1, 2, 1, 2]})
    log = pd.read_csv(examples / "lab_log.csv").head(12)
    for result, few in [
        (ir.compare_on_trace(jobs, system="workers"), "2 held-out jobs"),
        (ir.compare_on_log(log), "3 held-out cases"),
    ]:
        assert any(f"With only {few}" in note for note in answer_for(result).notes)


def test_the_head_starts_shown_by_prompt_are_those_of_the_policy(examples):
    result = ir.compare_on_trace(examples / "llm_requests.csv", system="llm")
    table = answer_for(result).sections[-1].table
    prompts, shown = np.transpose(table.rows)
    real = np.array([result.policy.head_start({"ContextTokens": each}) for each in prompts])
    assert table.title.startswith("Head start by 'ContextTokens'")
    assert shown / shown[0] == pytest.approx(real / real[0])
    assert (np.diff(shown) < 0).all()


@pytest.mark.parametrize("holdout", [0.5, 0.9])
def test_the_queues_of_the_teams_add_up_to_that_of_the_log(examples, holdout):
    result = ir.compare_on_log(examples / "lab_log.csv", holdout=holdout)
    shares = [team.queue_share for team in result.recorded.teams]
    assert sum(shares) == pytest.approx(result.process.time_shares["queue"])
    assert result.recorded.teams[0].workers == ("Eva", "Farid")


@pytest.mark.realdata
def test_a_queue_that_the_replay_lacks_is_explained(data):
    notes = answer_for(ir.compare_on_log(data / "production/Production.csv")).notes
    assert any(note.startswith("Cases queue for 15% of their time in the log") for note in notes)


def test_no_rule_is_chosen_for_a_test_that_has_no_power():
    answer = answer_for(ir.compare_designs([0, 1], 4, replications=200))
    assert answer.advice.startswith("With 4 subjects, the trial is too small to test the arms")
    assert "Gittins rule gains about 1." in answer.advice
    assert answer.data["recommended"] == "equal"


def test_a_block_needs_no_discount(run_cli, examples):
    usual = run_cli("trial", examples / "trial.csv", "--block", 3, "--json").json
    given = run_cli(
        "trial", examples / "trial.csv", "--block", 3, "--discount", 0.99, "--json"
    ).json
    assert usual["probabilities"] == given["probabilities"]
    assert [note[:31] for note in usual["notes"] if note not in given["notes"]] == [
        "The discount is 0.99 by default"
    ]


def test_the_command_for_a_gates_trace_finds_its_saving(run_cli, examples):
    advice = run_cli("jobs", examples / "service_trace.csv", "--json").json["advice"]
    assert run_cli(*shlex.split(advice.split("run: ")[1])[1:], "--json").json["verdict"] == "switch"


def test_levels_that_leave_the_tail_alone_say_so_in_words():
    jobs = pd.DataFrame({"arrival": 100 * np.arange(400), "size": [1, 9] * 200})
    result = ir.compare_on_trace(
        jobs.assign(kind=["a", "b"] * 200), system="workers", servers=1, by="kind", levels=2
    )
    assert ir.advice(result).endswith("percentile was the same as that of the guarded rule.")
