"""Files of format 1 keep their meaning. Each value was found independently."""

import json
import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import indexrule as ir

V1 = Path(__file__).parents[2] / "fixtures" / "v1"
FILES = sorted(path.name for path in V1.iterdir() if path.suffix != ".md")
POLICIES = [name for name in FILES if "policy" in name]


def finishing(transform, rate=0.5):
    """The tax index of a job of cost 1 that one operation finishes: 1 over its discounted time."""
    return rate / (1 - transform)


def with_rush_jobs(reward, a=0.5, rate=0.25):
    """The index of one period's reward, after which arrivals worth 8 a period are cleared."""
    busy = optimize.brentq(lambda phi: a * math.exp(rate * (phi - 1)) - phi, 0, 1, xtol=1e-15)
    time = (1 - busy) / (1 - a)
    return (reward + 8 * (time - 1)) / time


INDICES = {
    "markov.toml": {"rich": 3, "fair": 1.2616822430, "poor": 0.5086535009},
    "markov_tax.json": {0: 2.328, 1: 0.5653457944, 2: 0.06},
    "semi_markov.toml": {"rich": 3, "fair": 1.7091646134, "poor": 0.6188421107},
    "semi_markov_laws.toml": {
        "exponential": finishing(1 / (1 + 0.5 * 2)),
        "gamma": finishing((1 + 0.5 * 0.5) ** -3),
        "uniform": finishing(math.exp(-0.5) - math.exp(-1.5)),
        "observed": finishing((2 * math.exp(-0.25) + math.exp(-2)) / 3),
        "done": 0,
    },
    "continuous.toml": {"rich": 3, "fair": 1.5958277264, "poor": 1.3945016841},
    "sequence.toml": {0: (1 + 7 / 2) / 1.5, 1: 7, 2: 2, 3: 0},
    "tree.toml": {"drill": (-1 + 0.25 * 10) / 1.25, "oil": 10, "dry": 0},
    "hidden_markov.toml": {"start": 0.5 / (0.1 + 0.5 * 0.9), "start/pass": 1, "start/fail": 0},
    "explored.json": {(0, 0): (1 + 4) / 2, (1, 0): 4},
    "batch_arrivals.toml": {"rich": 3, "fair": 1.62694956, "poor": 1.16287047},
}


@pytest.fixture(params=["as released", "keys reversed", "saved as toml", "saved as json"])
def load(request, tmp_path):
    """Open a fixture: as it is, with every table's keys in another order, and saved again."""

    def reverse(value):
        if isinstance(value, dict):
            return {key: reverse(value[key]) for key in reversed(value)}
        return list(map(reverse, value)) if isinstance(value, list) else value

    def opened(name):
        read, save = ir.load_model, ir.save_model
        if name in POLICIES:
            read, save = ir.load_policy, ir.save_policy
        path = V1 / name
        if request.param == "keys reversed":
            parse = tomllib.loads if path.suffix == ".toml" else json.loads
            text, path = json.dumps(reverse(parse(path.read_text()))), tmp_path / "again.json"
            path.write_text(text)
        elif request.param != "as released":
            save(read(path), path := tmp_path / f"again.{request.param[-4:]}")
        return read(path)

    return opened


def indices_of(model):
    index = ir.gittins_index if model.arm.costs is None else ir.tax_index
    found = index(
        model.arm, model.discount, discount_rate=model.discount_rate, arrivals=model.arrivals
    )
    return {state: found[state] for state in found}


@pytest.mark.parametrize("name", INDICES)
def test_arms_give_their_known_indices(load, name):
    assert indices_of(load(name)) == pytest.approx(INDICES[name], abs=1e-8)


@pytest.mark.parametrize(
    ("name", "value"), [("markov.toml", 3.5135575865), ("markov_tax.json", 2.5997928688)]
)
def test_start_gives_the_known_value(load, name, value):
    model = load(name)
    assert ir.optimal_value([model.arm] * 3, model.start, model.discount) == pytest.approx(value)


def test_an_explored_arm_keeps_its_error_bound(load):
    # The frontier's reward of 4 may be anything from 0 to 5.
    assert ir.gittins_index(load("explored.json").arm, 0.5).error_bound[1] == 4


def test_poisson_arrivals_into_one_of_several_arms(load):
    model = load("poisson_arrivals.toml")
    found = ir.gittins_index(ir.join_arms(model.arms), model.discount, arrivals=model.arrivals)
    assert found["slow", 0] == pytest.approx(with_rush_jobs(2))
    assert found["rush", 1] == pytest.approx(with_rush_jobs(0))


@pytest.mark.parametrize(("other", "value", "action"), [(2.5, 25.5, "sell"), (1, 20, "rent")])
def test_controlled(load, other, value, action):
    model = load("controlled.toml")
    arms = [model.arm, ir.MarkovArm([[1]], [other])]
    found = ir.solve_superprocesses(arms, ["owned", 0], model.discount)
    assert (found.lower, found.action) == (pytest.approx(value), action)


def test_controlled_with_costs_and_a_row_of_zeros(load):
    model = load("controlled_tax.json")
    assert model.arm.available.tolist() == [[True, True], [True, False]]
    found = ir.solve_superprocesses([model.arm] * 2, ["open", "open"], model.discount)
    # One job waits, at 4 a period, until the other is done: 4 / (1 - 0.5 * 0.5).
    assert (found.lower, found.action) == (pytest.approx(16 / 3), "fast")


def test_several_arms(load):
    model = load("several_arms.toml")
    assert model.start == (("house", "owned"), ("bond", 0))
    arms = [model.arms["house"], model.arms["bond"]]
    assert ir.solve_superprocesses(arms, ["owned", 0], model.discount).lower == pytest.approx(25.5)


def test_restless(load):
    model = load("restless.toml")

    def gain_of_working_when_tired(subsidy):
        values = np.zeros(2)
        for _ in range(400):
            rest = subsidy + 0.9 * np.array([[1, 0], [0.5, 0.5]]) @ values
            work = [4, 1] + 0.9 * np.array([[0.2, 0.8], [0, 1]]) @ values
            values = np.maximum(rest, work)
        return work[1] - rest[1]

    found = ir.whittle_index(model.arm, model.discount)
    assert found["fresh"] == pytest.approx(4)
    assert found["tired"] == pytest.approx(optimize.brentq(gain_of_working_when_tired, -5, 4))


def test_network(load):
    network = load("network.toml").network
    found = ir.queue_performance(network, ["test", "intake", "repair"])
    known = {"intake": 0.2165351913, "repair": 0.9870663917, "test": 0.0251180822}
    assert dict(zip(network.names, found.waiting, strict=True)) == pytest.approx(known)
    assert found.cost == pytest.approx(known["intake"] + 2 * known["repair"] + 4 * known["test"])


def test_state_policy(load):
    policy = load("state_policy.toml")
    assert (policy.what, policy.indices.order) == ("state", ("instant", "rich", "done", "stuck"))
    assert (policy.indices["instant"], policy.indices["rich"]) == (math.inf, 3)


def test_state_policy_with_actions(load):
    policy = load("state_policy_actions.toml")
    assert dict(zip(policy.indices, policy.actions, strict=True)) == {"open": "fast", "done": ""}


def test_step_policy(load):
    policy = load("step_policy.json")
    assert (policy.what, policy.indices.order) == ("step", (20, 30, 10))


def test_age_policy_with_named_classes(load):
    policy = load("age_policy.toml")
    assert (policy.size, policy.by, policy.quantum, policy.levels) == ("tokens", "team", 5, 3)
    work = policy.rank([9, 10, 0, 49, 50], ["chat", "chat", "batch", "other", "other"])
    assert work.values.tolist() == [0.5, 0.02, 0.02, 0.1, 0.02]


def test_age_policy_with_ranges(load):
    policy = load("age_policy_ranges.json")
    assert policy.in_seconds
    work = policy.rank([0, 10, 0, 0], [100, 3, 100.5, math.nan])
    assert work.values.tolist() == [0.5, 0.25, 0.01, 0.1]


@pytest.mark.parametrize("name", FILES)
def test_a_later_format_is_refused_before_anything_else(name, tmp_path):
    text = (V1 / name).read_text().replace("format = 1", "format = 3\nnew_key = 1")
    (path := tmp_path / name).write_text(text.replace('"format": 1', '"format": 3, "new_key": 1'))
    for read in (ir.load_model, ir.load_policy):
        with pytest.raises(
            ir.ModelError, match="has format 3.*only format 1( or 2)?; upgrade indexrule"
        ):
            read(path)


@pytest.mark.parametrize("name", FILES)
def test_models_and_policies_are_told_apart(name):
    wrong, message = ir.load_policy, "a model, not a policy"
    if name in POLICIES:
        wrong, message = ir.load_model, "a policy, not a model"
    with pytest.raises(ir.ModelError, match=message):
        wrong(V1 / name)


@pytest.mark.parametrize(
    ("page", "read"), [("models", ir.load_model), ("policies", ir.load_policy)]
)
def test_the_files_in_the_manual_open(tmp_path, examples, page, read):
    text = (examples.parent / "docs" / "formats" / f"{page}.md").read_text("utf-8")
    blocks = re.findall(r"^```toml\n(.*?)^```", text, re.M | re.S)
    assert blocks
    for block in blocks:
        (tmp_path / "example.toml").write_text(block)
        assert read(tmp_path / "example.toml")
