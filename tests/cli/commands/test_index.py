import json
import subprocess
import sys
from pathlib import Path

import pytest

import indexrule as ir

V1 = Path(__file__).parents[2] / "fixtures" / "v1"


@pytest.fixture
def index(run_cli):
    return lambda model, *flags: run_cli("index", V1 / model, *flags)


@pytest.fixture
def changed(tmp_path):
    def write(name, old, new):
        text = (V1 / name).read_text()
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new, 1))
        return tmp_path / name

    return write


def ranking(outcome):
    return {row["state"]: row["index"] for row in outcome.json["indices"]}


@pytest.mark.parametrize(
    ("model", "flags", "known"),
    [
        ("markov.toml", [], [3, 1.2616822430, 0.5086535009]),
        ("markov.toml", ["--discount", 1], [3, 1.3636363636, 0.696]),
        ("markov.toml", ["--discount-rate", 0], [3, 1.3636363636, 0.696]),
        ("markov.toml", ["--discount", 0], [3, 1, 0.2]),
        ("markov_tax.json", [], [2.328, 0.5653457944, 0.06]),
        ("markov_tax.json", ["--operated-pays"], [1.428, 0.1868411215, -0.0925960503]),
        ("semi_markov.toml", [], [3, 1.7091646134, 0.6188421107]),
        ("continuous.toml", [], [3, 1.5958277264, 1.3945016841]),
        ("sequence.toml", [], [7, 3, 2, 0]),
        ("tree.toml", [], [10, 1.2, 0]),
        ("hidden_markov.toml", [], [1, 1 / 1.1, 0]),
        ("batch_arrivals.toml", [], [3, 1.62694956, 1.16287047]),
        ("batch_arrivals.toml", ["--discount", 1], [3, 1.3636363636, 0.696]),
        ("controlled_tax.json", [], [3, 0]),
    ],
)
def test_known_indices_best_first(index, model, flags, known):
    found = index(model, *flags, "--json")
    assert list(ranking(found).values()) == pytest.approx(known)
    assert found.json["optimal"] is True
    assert "This rule is optimal" in found.json["advice"]
    assert [float(row["index"]) for row in index(model, *flags, "--csv").rows] == pytest.approx(
        known
    )


@pytest.mark.parametrize(
    ("model", "flags", "words"),
    [
        ("restless.toml", [], "a heuristic"),
        ("restless.toml", ["--at", "tired", "--at", "fresh"], "machine 2 next.*a heuristic"),
        ("controlled.toml", [], "No ranking is proven optimal"),
        ("explored.json", [], "approximate"),
        ("explored.json", ["--at", "0:0"], "approximate.*For the part explored"),
    ],
)
def test_optimal_is_claimed_only_where_a_theorem_holds(index, model, flags, words):
    found = index(model, *flags, "--json").json
    assert found["optimal"] is False
    assert "is optimal" not in found["advice"]
    assert all(part in found["advice"] for part in words.split(".*"))


@pytest.mark.parametrize(
    ("model", "at", "machine", "value"),
    [
        ("markov.toml", [], 1, 3.5135575865),
        ("markov.toml", ["poor", "fair", "fair"], 2, 3.5135575865),
        ("markov_tax.json", ["2", "1", "1"], 2, 2.5997928688),
        ("sequence.toml", ["2", "1"], 2, 7 + 2 / 2 + 2 / 4),
        ("hidden_markov.toml", ["start", "start/pass/pass/pass"], 2, 10),
        ("several_arms.toml", ["bond:0", "house:owned"], 2, 25.5),
        ("controlled.toml", ["owned", "owned"], 1, 3 + 0.9 * 20),
    ],
)
def test_which_machine_goes_next_and_the_value(index, model, at, machine, value):
    flags = [word for state in at for word in ("--at", state)]
    found = index(model, *flags, "--json").json
    assert (found["next"]["machine"], found["value"]) == (machine, pytest.approx(value))
    assert found["optimal"] is True
    assert f"{value:.6g}." in index(model, *flags).stdout


def test_past_the_limit_on_states_the_bounds_enclose_the_optimum(index):
    flags = ["--at", "owned"] * 3
    exact = 3 + 0.9 * (3 + 0.9 * 20)
    found = index("controlled.toml", *flags, "--max-states", 2, "--json").json
    assert found["lower"] - 1e-9 <= exact <= found["upper"] + 1e-9
    assert found["method"] != "dynamic_programming"
    assert found["optimal"] == (found["lower"] == pytest.approx(found["upper"]))


def test_a_missing_value_is_explained(index):
    found = index("markov.toml", "--discount", 1, "--json").json
    assert (found["next"]["machine"], found["value"]) == (1, None)
    assert "infinite" in found["notes"][-1]


def test_the_value_allows_for_arrivals_and_for_the_operated_machine(index):
    model = ir.load_model(V1 / "batch_arrivals.toml")
    value = ir.optimal_value([model.arm], ["rich"], model.discount, arrivals=model.arrivals)
    assert index("batch_arrivals.toml", "--at", "rich", "--json").json["value"] == value
    model = ir.load_model(V1 / "markov_tax.json")
    arms = [model.arm] * len(model.start)
    value = ir.optimal_value(arms, model.start, model.discount, operated_pays=True)
    assert index("markov_tax.json", "--operated-pays", "--json").json["value"] == value


def test_without_domination_each_action_has_its_range(index):
    # Selling is worth 3 + 9 v beside a pension of v, and renting 20: they meet at 17/9.
    assert index("controlled.toml", "--json").json["actions"] == [
        {"state": "owned", "action": "sell", "up_to": 3},
        {"state": "owned", "action": "rent", "up_to": pytest.approx(17 / 9)},
    ]


def test_the_output_says_which_states_are_absorbing(run_cli, examples):
    tables = examples / "sales_moves.csv", "--rewards", examples / "sales_rewards.csv"
    note = "No move leaves 'lost', 'won'"
    assert note in run_cli("index", *tables, "--discount", 1).stdout
    assert note in run_cli("index", *tables, "--discount", 1, "--csv").stderr


def test_save_stores_the_indices(index, tmp_path):
    found = index("markov.toml", "--save", tmp_path / "policy.toml", "--json")
    stored = ir.load_policy(tmp_path / "policy.toml").indices
    assert {state: stored[state] for state in stored} == ranking(found)


def test_labels_stay_text(index, tmp_path):
    labels = ["=1+1", "<b>", "[red]", "$x$", "$\\frac$", "discount=1", "\x1b[2J"]
    moves = {label: {label: 1} for label in labels}
    keys = {
        "discount": 0.5,
        "states": labels,
        "rewards": [7, 6, 5, 4, 3, 2, 1],
        "transitions": moves,
    }
    (model := tmp_path / "m.json").write_text(json.dumps({"format": 1, "kind": "markov"} | keys))
    text = index(model, "--at", "discount=1", "--report", page := tmp_path / "page.html").stdout
    assert all(label in text for label in labels[:-1])
    assert "in state 'discount=1'" in text
    assert "\x1b" not in text
    assert "<b>" not in page.read_text("utf-8")
    assert "&lt;b&gt;" in page.read_text("utf-8")
    assert index(model, "--csv").rows[0]["state"] == "'=1+1"
    assert list(ranking(index(model, "--json"))) == labels


@pytest.mark.parametrize(
    ("model", "flags", "message"),
    [
        ("markov.toml", ["--discount", 1.5], "discount is 1.5"),
        ("markov.toml", ["--discount", "nan"], "discount is nan"),
        ("markov.toml", ["--discount", 1, "--discount-rate", 1], "exactly one of --discount"),
        ("markov.toml", ["--at", "ritch"], "unknown --at state 'ritch'; did you mean 'rich'?"),
        ("markov.toml", ["--costs", "costs.csv"], "leave out --costs"),
        ("markov.toml", ["--operated-pays"], "for a model with costs"),
        ("markov.toml", ["--max-memory", 100], "raise the limit with --max-memory"),
        ("markov.toml", ["--max-file-size", 100], "raise it with --max-file-size"),
        ("markov.toml", ["--save", "policy.csv"], "ends in .toml or .json"),
        ("hidden_markov.toml", ["--max-states", 2], "raise the limit with --max-states"),
        ("controlled.toml", ["--save", "policy.toml"], "no ranking can be stored"),
        ("network.toml", [], "use 'indexrule queue'"),
        ("state_policy.toml", [], "use 'indexrule next'"),
        ("missing.toml", [], "no such file"),
        ("missing", [], "no such file"),
    ],
)
def test_bad_input(index, tmp_path, monkeypatch, model, flags, message):
    monkeypatch.chdir(tmp_path)
    found = index(model, *flags)
    assert (found.code, found.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in found.stderr


def test_cures_are_flags(index, changed, examples):
    rough = changed("markov.toml", "rich = 0.1", "rich = 0.09")
    assert "row 'rich' of transitions sums to 0.99" in index(rough).stderr
    assert "pass --normalize" in index(rough).stderr
    assert ranking(index(rough, "--normalize", "--json"))["rich"] == 3
    assert "gives no discount; add --discount" in index(examples / "mine_matrix.csv").stderr


@pytest.mark.parametrize(
    ("bond", "message"),
    [
        ('"sequence"\ncosts = [1]', "some arms have rewards and others costs"),
        (
            '"continuous"\nrewards = [1]\ngenerator = [[0]]',
            "compete only with controlled and Markov",
        ),
        (
            '"markov"\nrewards = [1]\ntransitions = [[1]]\nfrontier = [0]\npayoff_range = [0, 9]',
            "the bounds would not hold",
        ),
    ],
)
def test_arms_that_cannot_compete(index, changed, bond, message):
    assert (
        message in index(changed("several_arms.toml", '"sequence"\nrewards = [2.5]', bond)).stderr
    )


def test_a_model_file_loads_no_library_that_it_does_not_need(examples):
    script = (
        "import sys; from indexrule.cli.app import run; assert run(sys.argv[1:]) == 0;"
        "heavy = {'pandas', 'matplotlib', 'jinja2', 'scipy.stats', 'scipy.optimize'};"
        "print(heavy & {*sys.modules})"
    )
    command = [sys.executable, "-c", script, "index", examples / "machines.toml", "--at", "new"]
    assert subprocess.check_output(command, text=True).endswith("set()\n")


@pytest.mark.realdata
@pytest.mark.parametrize(
    ("prefix", "known"),
    [
        ("bpic2012/", {"W_Afhandelen leads": 0.4093824446, "W_Valideren aanvraag": 0.3491780298}),
        ("azure-llm/code_", {"0": 0.0518417462, "100": 0.0195035461}),
    ],
)
def test_real_chains(run_cli, data, prefix, known):
    tables = data / f"{prefix}transitions.csv", "--costs", data / f"{prefix}costs.csv"
    found = ranking(run_cli("index", *tables, "--discount", 1, "--json"))
    assert {state: found[state] for state in known} == pytest.approx(known, abs=1e-10)
    if "bpic" in prefix:
        assert next(iter(found)) == "W_Afhandelen leads"
