import pickle

import pandas as pd
import pytest

import indexrule as ir
from indexrule.bandits import ranking

SHORT = {"services": 2000, "replications": 2}
CALLS = [
    ("index", "machines.toml", {}),
    ("index", "machines.toml", {"at": ["worn", "new"], "discount": 0.5}),
    ("index", "mine_matrix.csv", {"discount": 0.7}),
    ("index", "sales_moves.csv", {"rewards": "sales_rewards.csv", "discount": 0.9}),
    ("index", "sell_or_rent.toml", {}),
    ("index", "rush_orders.toml", {}),
    ("queue", "workshop.csv", SHORT),
    ("queue", "workshop.csv", {"servers": 2, "load": 0.9, **SHORT}),
    ("queue", "workshop.csv", {"backlog": ["swap=3"], **SHORT}),
    ("queue", "claims_log.csv", {"holdout": 0.4}),
]


@pytest.fixture(autouse=True)
def among_the_examples(examples, monkeypatch):
    monkeypatch.chdir(examples)


@pytest.mark.parametrize(("command", "path", "options"), CALLS)
def test_python_says_what_the_command_says(run_cli, command, path, options):
    flags = [
        part
        for name, given in options.items()
        for value in (given if isinstance(given, list) else [given])
        for part in (f"--{name}", value)
    ]
    printed = run_cli(command, path, *flags, "--json").json
    result = pickle.loads(pickle.dumps(ir.solve(path, **options)))
    assert ir.advice(result) == printed["advice"]
    assert result.indices.values[result.indices.ranking].tolist() == [
        row["index"] for row in printed["indices"]
    ]
    assert "<table" in result._repr_html_()


def test_a_model_an_arm_a_network_and_a_frame_are_solved_as_their_files_are():
    model = ir.load_model("machines.toml")
    expected = ir.optimal_value([model.arm] * 2, ["worn", "new"], 0.9)
    for given in (model, model.arm):
        assert ir.solve(given, 0.9, at=["worn", "new"]).value == expected
    network = ir.read_step_table("workshop.csv").network
    for given in (network, pd.read_csv("workshop.csv")):
        solution = ir.solve(given, backlog={"swap": 3}, **SHORT)
        assert solution.cost == ir.queue_performance(network).cost
        assert solution.backlog_cost["index"] == ir.backlog_cost(network, {"swap": 3})


@pytest.mark.parametrize("discount", [0.9, 1])
def test_one_elimination_gives_the_indices_and_the_value(monkeypatch, discount):
    arm = ir.MarkovArm([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]], [1, 3, 0])
    expected, calls, eliminate = ir.gittins_index(arm, discount), [], ranking.eliminate
    monkeypatch.setattr(ranking, "eliminate", lambda *given: calls.append(1) or eliminate(*given))
    solution = ir.solve(arm, discount, at=[0, 1, 1])
    assert (len(calls), solution.indices.values.tolist()) == (1, expected.values.tolist())
    assert solution.value == ir.optimal_value([arm] * 3, [0, 1, 1], discount)


def test_a_report_and_a_notebook_keep_labels_as_text(tmp_path):
    solution = ir.solve(ir.MarkovArm([[1, 0], [0, 1]], [1, 2], states=["<b>", "$x$"]), 0.9)
    ir.save_report(solution, tmp_path / "page.html")
    for html in ((tmp_path / "page.html").read_text("utf-8"), solution._repr_html_()):
        assert ("&lt;b&gt;" in html, "<b>" in html) == (True, False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ir.solve("machines.toml", servers=2), "holds arms; leave out servers="),
        (lambda: ir.solve("workshop.csv", 0.9), "holds a network.*leave out discount="),
        (lambda: ir.solve("claims_log.csv", seed=1), "is an event log"),
        (lambda: ir.solve("machines.toml", at="worn"), "a list with a state for each machine"),
        (lambda: ir.solve("mine_matrix.csv"), "gives no discount"),
        (lambda: ir.solve([[1]]), "give a Model"),
        (lambda: ir.solve("machines.toml", kind="bandit"), "'arms' or 'queue'"),
        (lambda: ir.advice("machines.toml"), "result is of the type str"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ir.ModelError, match=message):
        call()


def test_a_broken_row_of_a_model_is_refused_however_long_its_table(tmp_path):
    rows = "".join(f"s{number},0.001,1\n" for number in range(40))
    (tmp_path / "steps.csv").write_text(f"step,arrivals,mean\n{rows}a,b,c,d,e\nlast,0.001,1\n")
    with pytest.raises(ir.ModelError, match="42"):
        ir.solve(tmp_path / "steps.csv", **SHORT)


def test_a_log_that_was_read_is_solved_like_its_file(examples):
    path = examples / "lab_log.csv"
    assert ir.advice(ir.solve(ir.read_event_log(path))) == ir.advice(ir.solve(path))
