"""The example files with arrivals and actions, through the command."""

import json

import pytest

import indexrule as ir
from indexrule.cli.app import run
from tests.bandits.controlled.steering import joint_options


@pytest.fixture
def answer(examples, capsys):
    def index(name, *flags):
        assert run(["index", str(examples / name), "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    return index


def test_rush_orders(answer):
    """Each day's work is followed by a run of rush orders, which discounts the next by `later`."""
    later = 0.9 * 0.4 / (1 - 0.9 * 0.6)
    alone = {"expanded": 6, "routine": 3, "expand": -20 * (1 - later) + 6 * later, "delivered": 0}
    expected = {"rush": 10} | {k: 0.54 * 10 + 0.46 * value for k, value in alone.items()}
    found = {row["state"]: row["index"] for row in answer("rush_orders.toml")["indices"]}
    assert list(found) == list(expected)
    assert found == pytest.approx(expected, abs=1e-13)


def test_two_methods(answer, examples):
    arm, found = ir.load_model(examples / "two_methods.toml").arm, answer("two_methods.toml")
    start = tuple(map(arm.states.index, ["easy", "hard", "botched"]))
    options = {key: worth[start] for key, worth in joint_options([arm] * 3, 0.95).items()}
    assert max(options, key=options.get) == (1, "careful")
    assert found["optimal"]
    assert found["value"] == pytest.approx(-options[1, "careful"])


def test_sell_or_rent(answer):
    exact, bounds = answer("sell_or_rent.toml"), answer("sell_or_rent.toml", "--max-states", "1")
    assert (exact["optimal"], bounds["optimal"]) == (True, False)
    assert exact["value"] == pytest.approx(4 + 0.9 * (25.5 + 20) / 2)
    assert bounds["lower"] == pytest.approx(4 + 0.9 * (25 + 20) / 2)
    assert bounds["upper"] >= exact["value"] - 1e-12
