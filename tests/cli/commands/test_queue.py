import json
import re
import socket
import sys
from contextlib import contextmanager

import dask
import numpy as np
import pytest
from scipy import stats

import indexrule as ir
from indexrule.simulation.networks.policy_costs import PolicyCosts
from tests.queues.network.networks import (
    backlog_by_dynamic_programming,
    example,
    index_by_definition,
    waiting_class_by_class,
)

SHORT = ("--services", 2000, "--replications", 2)
TWO = "step,arrivals,mean,cost\nslow,0.2,2,1\nquick,0.3,1,1\n"


@pytest.fixture
def write(tmp_path):
    def to_file(content, name=None):
        path = tmp_path / (name or ("steps.csv" if isinstance(content, str) else "model.toml"))
        path.write_text(content, "utf-8") if isinstance(content, str) else ir.save_model(
            content, path
        )
        return path

    return to_file


def test_a_model_file_gets_its_order_and_exact_costs(run_cli, write):
    network = example()
    found = run_cli("queue", write(network), "--json", *SHORT).json
    index = index_by_definition(network)
    order = np.argsort(-index).tolist()
    assert [row["state"] for row in found["indices"]] == list(map(str, order))
    assert [row["index"] for row in found["indices"]] == pytest.approx(index[order])
    assert found["cost"] == pytest.approx(waiting_class_by_class(network, order).sum())
    c_mu = found["policies"]["c_mu"]
    assert c_mu["cost"] == pytest.approx(waiting_class_by_class(network, [2, 0, 1]).sum())
    assert (found["optimal"], c_mu["exact"], found["policies"]["fifo"]["exact"]) == (1, 1, 0)
    assert f"use --services {found['simulation']['services_needed']}" in found["notes"][0]


def test_the_saving_and_who_pays_for_it_follow_cobham_and_pollaczek_khinchine(run_cli, write):
    found = run_cli("queue", write(TWO), "--json", "--services", 300_000).json
    waits, fifo_wait = [1.1 / 0.7, 1.1 / (0.7 * 0.3)], 1.1 / 0.3
    assert [row["wait"] for row in found["indices"]] == pytest.approx(waits)
    low, high = found["policies"]["fifo"]["cost_interval"]
    assert abs((low + high) / 2 - 0.5 * fifo_wait) < high - low < 0.2
    saving, exact = found["saving"], 1 - np.dot([0.3, 0.2], waits) / (0.5 * fifo_wait)
    assert abs(saving["share"] - exact) < saving["high"] - saving["low"] < 0.02
    assert found["waits_longer"] == ["slow"]
    for part in [
        "'quick', 'slow'",
        "optimal",
        "c-mu rule is as good",
        "Jobs at 'slow' wait longer",
    ]:
        assert part in " ".join([found["advice"], *found["notes"]])


def test_the_interval_of_a_saving_covers_as_often_as_it_claims():
    class Run:
        def __init__(self, samples):
            self.cost_samples = samples

    rng, hits = np.random.default_rng(0), 0
    for shared, own in rng.normal(size=(1000, 2, 16)):
        runs = {"index": Run(6 + shared + 0.2 * own), "fifo": Run(10 + 2 * shared)}
        saving = PolicyCosts(runs, {}).saving("index", "fifo")
        hits += saving.low <= 0.4 <= saving.high
    assert stats.binomtest(hits, 1000, 0.95).pvalue > 0.01


@pytest.mark.parametrize(
    "text", ["step,arrivals,mean\na,0.5,1\n", "step,arrivals,mean,cost\na,0.5,0,1\nb,0,1,0\n"]
)
def test_it_says_when_first_come_first_served_is_as_good(run_cli, write, text):
    found = run_cli("queue", write(text), "--json", *SHORT).json
    assert "First-come-first-served is as good" in found["advice"]
    assert found["waits_longer"] == []


def test_it_warns_when_rare_long_services_escape_the_simulation(run_cli, write):
    def notes(service):
        path = write(ir.QueueNetwork([0.2], [service]))
        return " ".join(run_cli("queue", path, "--json", "--services", 20_000).json["notes"])

    assert "too rare for this run to meet" in notes(stats.pareto(2.01))
    assert "below its exact value" in notes(stats.pareto(2.001))
    assert not re.search("too rare|exact value", notes(stats.expon()))


def test_several_servers_make_it_a_heuristic(run_cli, write):
    path = write("step,arrivals,mean,cost\na,1,1,1\nb,1,1,3\n")
    found = run_cli("queue", path, "--servers", 3, "--json", "--services", 100_000).json
    assert "With 3 servers this order is a heuristic" in found["advice"]
    assert not found["optimal"]
    assert not any(policy["exact"] for policy in found["policies"].values())
    low, high = found["policies"]["index"]["cost_interval"]
    cobham = 4 / 27 * (3 * 1.5 + 4.5)  # Erlang's chance of waiting is 4/9
    assert abs((low + high) / 2 - cobham) < high - low < 0.4


def test_load_scales_the_arrivals(run_cli, write):
    found = run_cli("queue", write(TWO), "--load", 0.35, "--json", *SHORT).json
    assert [row["flow"] for row in found["indices"]] == pytest.approx([0.15, 0.1])
    assert found["load"] == pytest.approx(0.35)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (TWO.replace("0.2", "1"), "load is 2.3, and at 1 or more"),
        (
            TWO.replace("0.2", "1"),
            "from 'slow' (2); cut arrivals, service times or rework. With --servers 3",
        ),
        (TWO.replace("0.2", "").replace("0.3", ""), "no jobs arrive"),
        (
            ir.QueueNetwork([0.1, 0.1], {"slow": stats.pareto(1.5), "quick": 1}),
            "class 'slow' has an infinite second moment",
        ),
    ],
)
def test_a_network_with_no_steady_state_still_gets_its_order(
    run_cli, write, tmp_path, content, reason
):
    found = run_cli("queue", write(content), "--json", "--save", tmp_path / "policy.toml").json
    assert [row["state"] for row in found["indices"]] == ["quick", "slow"]
    assert reason in found["advice"]
    assert "cost" not in found
    assert ir.load_policy(tmp_path / "policy.toml").indices.order[0] == "quick"


def test_a_backlog(run_cli, write):
    network = example()
    arguments = ("--backlog", "0=2", "--backlog", "1 = 1", "--backlog", "0=1", "--json", *SHORT)
    costs = run_cli("queue", write(network), *arguments).json["backlog_cost"]
    assert costs["index"] == pytest.approx(backlog_by_dynamic_programming(network, [3, 1, 0]))
    expected = backlog_by_dynamic_programming(network, [3, 1, 0], [2, 0, 1])
    assert costs["c_mu"] == pytest.approx(expected)


def test_the_example_as_csv_and_as_a_policy_for_next(run_cli, write, examples, tmp_path):
    policy = tmp_path / "policy.json"
    rows = run_cli("queue", examples / "workshop.csv", "--csv", "--save", policy, *SHORT).rows
    assert [row["step"] for row in rows] == ["test", "swap", "rebuild", "diagnose"]
    assert float(rows[0]["index"]) == pytest.approx(0.85 * 10 / (25 / 60))
    waiting = write("item,step\nA,diagnose\nB,swap\nC,rebuild\n", "waiting.csv")
    ranked = run_cli("next", policy, waiting, "--csv").rows
    assert [row["step"] for row in ranked] == ["swap", "rebuild", "diagnose"]


def test_names_stay_text_in_the_report_and_the_terminal(run_cli, write, tmp_path):
    path = write(TWO.replace("slow", "<b>$\\frac$").replace("quick", "a\x1b[31m"))
    outcome = run_cli("queue", path, "--report", tmp_path / "r.html", *SHORT)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert (outcome.code, "\x1b" in outcome.stdout + page, "<b>" in page) == (0, False, False)
    assert "&lt;b&gt;" in page
    assert "Least waiting cost: index rule" in page


def test_the_seed_fixes_the_result_and_the_bar_runs_to_its_end(run_cli, write, monkeypatch):
    seen = []

    @contextmanager
    def bar(description):
        yield lambda done, total: seen.append(done / total)

    monkeypatch.setattr("indexrule.cli.commands.queue.progress_bar", bar)
    first = run_cli("queue", write(TWO), "--csv", *SHORT).stdout
    assert (seen == sorted(seen), 0 <= seen[0] < 0.25, seen[-1]) == (True, True, 1)
    assert first == run_cli("queue", write(TWO), "--csv", "--seed", 0, *SHORT).stdout
    assert first != run_cli("queue", write(TWO), "--csv", "--seed", 1, *SHORT).stdout


def test_a_table_of_steps_with_a_date_in_it_is_not_taken_for_a_log(run_cli, write):
    path = write("activity,arrivals,duration,updated\na,0.5,1,2024-05-13\n")
    assert run_cli("queue", path, "--json", *SHORT).json["cost"] == pytest.approx(0.5)


LOG = "case,activity,start,end\n1,a,0,1\n2,a,2,3\n"
ARM = json.dumps({"format": 1, "kind": "markov", "transitions": [[1]], "rewards": [1]})


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (TWO, ["--servers", 0], "--servers is 0"),
        (TWO, ["--load", 1], "--load is 1; it must lie between 0 and 1"),
        (TWO, ["--load", "nan"], "--load is nan"),
        (TWO, ["--services", 3], "--services is 3.0; it must be a whole number of at least 16"),
        (TWO, ["--services", "inf"], "--services is inf"),
        (TWO, ["--replications", 1], "--replications is 1"),
        (TWO, ["--seed", -1], "--seed is -1"),
        (TWO, ["--backlog", "slow"], "such as 'slow=3'"),
        (TWO, ["--backlog", "slow=-1"], "a whole number of jobs"),
        (TWO, ["--backlog", "sloww=1"], "did you mean 'slow'"),
        (TWO, ["--backlog", "slow=1", "--servers", 2], "for one server; leave out --servers"),
        (TWO, ["--holdout", 0.5], "not an event log; leave out --holdout"),
        (TWO, ["--scheduler", " "], "--scheduler is blank"),
        (TWO, ["--max-memory", 10], "--max-memory"),
        ("step,arrivals,mean\na,0,1\n", ["--load", 0.5], "no work arrives"),
        (LOG, ["--seed", 1], "is an event log, which is replayed, and --seed is for a model"),
        ("step,mean\na,1\n", [], "no column 'arrival rate'"),
        ("ticket,step,t\n1,a,1\n", [], "name its column of cases with --case"),
    ],
)
def test_bad_input(run_cli, write, content, arguments, message):
    outcome = run_cli("queue", write(content), *arguments)
    assert (outcome.code, outcome.stdout) == (2, "")
    assert message in outcome.stderr


def test_an_arm_is_sent_to_the_other_command(run_cli, write):
    assert "use 'indexrule index'" in run_cli("queue", write(ARM, "arm.json")).stderr


def test_a_scheduler_that_does_not_answer(run_cli, write):
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        outcome = run_cli("queue", write(TWO), "--scheduler", address)
    assert outcome.code == 2
    assert f"no Dask scheduler answers at '{address}'" in outcome.stderr


def test_a_scheduler_needs_the_extra(run_cli, write, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = run_cli("queue", write(TWO), "--scheduler", "unused")
    assert "pip install 'indexrule[dask]'" in outcome.stderr


def test_no_rival_seems_to_beat_the_optimum_by_the_luck_of_a_short_run(run_cli, write):
    for seed in range(4):
        found = run_cli("queue", write(TWO), "--json", "--seed", seed, *SHORT).json
        ours, fifo = (found["policies"][key] for key in ("index", "fifo"))
        assert 1 - ours["cost"] / fifo["cost"] == pytest.approx(found["saving"]["share"])
        assert fifo["time_in_system"] > ours["time_in_system"]
    one = run_cli("queue", write("step,arrivals,mean\na,0.5,1\n"), "--json", *SHORT).json
    assert [each["cost"] for each in one["policies"].values()] == pytest.approx([0.5] * 4)


def test_results_name_the_unit_of_time(run_cli, write, examples):
    table = examples / "workshop.csv"
    for path in (table, saved := write(ir.read_step_table(table))):
        found = run_cli("queue", path, "--json", *SHORT).json
        assert found["unit"] == "hours"
        assert "18.65 per hour" in found["advice"]
    saved.write_text(saved.read_text().replace('"hour"', '"moon"'))
    assert "time_unit is 'moon'; use one of" in run_cli("queue", saved).stderr
