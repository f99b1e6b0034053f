import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import indexrule as ir

MOVES = """from,action,to,probability,reward,copies
up,passive,up,0.5,1,100
up,passive,down,0.5,1,
down,passive,down,1,0,
up,active,up,1,0,
down,active,up,1,-2,
"""
COUNTS = """arm,state,action,next state,count,copies,start
a,up,0,up,1,2,down
a,up,0,down,2,2,down
a,up,0,up,1,2,down
a,down,0,down,7,2,down
a,up,1,up,3,2,down
a,down,1,up,3,2,down
b,up,0,up,5,,up
b,up,1,up,5,,
"""


def assert_machine(arm):
    assert arm.states == ("up", "down")
    assert_array_equal(arm.passive_transitions, [[0.5, 0.5], [0, 1]])
    assert_array_equal(arm.active_transitions, [[1, 0], [1, 0]])
    assert_array_equal([arm.passive_rewards, arm.active_rewards], [[1, 0], [0, -2]])


def test_one_table_holds_an_arm_and_its_copies(saved):
    for source in (saved(MOVES), pd.read_csv(io.StringIO(MOVES))):
        model = ir.read_model_table(source)
        assert_machine(model.arm)
        assert model.copies == 100


def test_a_reward_that_depends_on_the_move_is_averaged_and_a_cost_is_negative(saved):
    text = MOVES.replace("down,0.5,1,", "down,0.5,4,").replace("reward", "cost")
    model = ir.read_model_table(saved(text))
    assert_allclose(model.arm.passive_rewards, [-2.5, 0])
    assert "negative reward" in model.notes[0]


@pytest.mark.parametrize(
    "rewards",
    [
        "state,passive_reward,Active Reward\nup,1,0\ndown,0,-2\n",
        "state,action,reward\nup,passive,1\nup,active,0\ndown,passive,0\ndown,active,-2\n",
        "arm,state,passive reward,active reward\nb,up,9,9\na,up,1,0\na,down,0,-2\n",
    ],
)
def test_several_arms_from_counts_and_a_table_of_rewards(saved, rewards):
    model = ir.read_model_table(saved(COUNTS), rewards=saved(rewards, "r.csv"))
    assert_machine(model.arms["a"])
    assert (model.copies, model.start) == ({"a": 2}, (("a", "down"),) * 2 + (("b", "up"),))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("up,active", "up,call", "row 5.*must be passive or active"),
        ("up,passive,down", "up,passive,up", "row 3 repeats the passive move from 'up' to 'up'"),
        ("down,active,up", "down,active,gone", "row 6 has a move to 'gone', but no move leaves"),
        ("down,active,up,1,-2,\n", "", "row 'down' of active_transitions sums to 0"),
        ("down,0.5", "down,-0.5", "row 3.*is negative"),
        ("-2,\n", "-2,50\n", "row 6.*differs from '100' above"),
        (",100", ",2.5", "row 2.*whole number"),
        ("reward", "note", "needs its rewards or costs in exactly one place"),
    ],
)
def test_mistakes_are_explained(saved, old, new, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.read_model_table(saved(MOVES.replace(old, new)))


def test_a_state_without_a_reward_is_named(saved):
    with pytest.raises(ir.ModelError, match="arm 'a'.*nothing for state 'down' when passive"):
        ir.read_model_table(saved(COUNTS), rewards=saved("state,reward\nup,1\n", "r.csv"))
