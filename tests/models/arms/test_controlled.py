import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import indexrule as ir

MOVES = np.array([[[0.1, 0.9], [0, 1]], [[1, 0], [0.3, 0.7]]])
REWARDS = np.array([[3.0, 0], [2, -1]])
STATES, ACTIONS = ["new", "old"], ["run", "fix"]
FRAMES = [pd.DataFrame(moves, STATES, STATES) for moves in MOVES]


def make(transitions=MOVES, rewards=REWARDS, **options):
    return ir.ControlledArm(
        transitions, rewards, **{"states": STATES, "actions": ACTIONS} | options
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda: make(MOVES.tolist(), REWARDS.tolist()),
        lambda: make(MOVES.astype(np.float32)),
        lambda: make([moves.astype(np.float32).tolist() for moves in MOVES], normalize=True),
        lambda: make([sparse.coo_matrix(moves) for moves in MOVES]),
        lambda: make([sparse.csr_array(moves, dtype=np.float32) for moves in MOVES]),
        lambda: make([frame.astype(np.float32) for frame in FRAMES]),
        lambda: make(10 * MOVES, normalize=True),
        lambda: make(dict(zip(ACTIONS, MOVES, strict=True)), actions=None),
        lambda: make({"fix": MOVES[1], "run": MOVES[0]}),
        lambda: make([FRAMES[0], FRAMES[1].iloc[::-1, ::-1]], states=None),
        lambda: make(rewards={"fix": {"old": -1, "new": 2}, "run": [3, 0]}),
        lambda: make(rewards=pd.DataFrame(REWARDS, ACTIONS, STATES).iloc[::-1, ::-1]),
    ],
)
def test_every_form_gives_the_same_arm(build):
    arm = build()
    assert (list(arm.states), list(arm.actions)) == (STATES, ACTIONS)
    assert_allclose(arm.transitions, MOVES, atol=1e-7)
    assert_allclose(arm.transitions.sum(axis=2), 1, atol=1e-15, rtol=0)
    assert arm.rewards.tolist() == REWARDS.tolist()


@pytest.mark.parametrize(
    "available",
    [
        {"new": ["run"]},
        [[True, True], [False, True]],
        {"new": {"run"}, "old": ACTIONS},
        pd.DataFrame([[1, 0], [1, 1]], ACTIONS[::-1], STATES[::-1]),
    ],
)
@pytest.mark.parametrize("unused", [0, -5])
def test_an_unavailable_action_is_not_read(available, unused):
    moves, rewards = MOVES.copy(), REWARDS.copy()
    moves[1, 0], rewards[1, 0] = unused, np.nan
    arm = make(moves, rewards, available=available)
    assert arm.available.tolist() == [[True, True], [False, True]]
    assert (arm.transitions[1, 0].tolist(), arm.rewards[1, 0]) == ([0, 0], 0)
    assert_allclose([*moves[1, 0], rewards[1, 0]], [unused, unused, np.nan])
    with pytest.raises(ir.ModelError, match="'fix' is not available in state 'new'; use one of"):
        arm.with_policy(["fix", "fix"])


def test_the_arm_is_its_own_and_read_only():
    moves = MOVES.copy()
    arm = make(moves)
    moves[:] = 0
    assert arm.transitions.tolist() == MOVES.tolist()
    assert not any(x.flags.writeable for x in (arm.transitions, arm.rewards, arm.available))
    assert (
        repr(arm) == "<ControlledArm with rewards in 2 states: 'new', 'old'; actions: 'run', 'fix'>"
    )


@pytest.mark.parametrize("policy", [["run", "fix"], {"old": "fix", "new": "run"}])
def test_a_policy_makes_an_ordinary_arm(policy):
    arm = make().with_policy(policy)
    assert arm.transitions.tolist() == [[0.1, 0.9], [0.3, 0.7]]
    assert (arm.rewards.tolist(), list(arm.states)) == ([3, -1], STATES)
    assert make(rewards=None, costs=[1, 2]).with_policy(policy).costs.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make(available={"old": []}), "state 'old' has no available action"),
        (lambda: make(available=[[1, 0], [1, 0]]), "state 'old' has no available action"),
        (lambda: make(available={"old": "run"}), "entry 'old' of available .* list of actions"),
        (lambda: make(available={"old": ["rest"]}), "unknown action 'rest'"),
        (lambda: make(available={"gone": ["run"]}), "unknown state 'gone'"),
        (lambda: make(available=[[1, 1], [2, 1]]), "2 for action 'fix' in state 'new'"),
        (lambda: make(MOVES * [[[1]], [[0.9]]]), "row 'new' of .* action 'fix' sums to 0.9"),
        (lambda: make(MOVES * [[1], [0]]), "row 'old' of .* action 'run' sums to 0.* available="),
        (lambda: make([MOVES[0], [[1.5, -0.5], [0, 1]]]), "action 'fix'.*-0.5"),
        (lambda: make([MOVES[0], np.eye(3)]), "action 'fix' is 3 by 3, but .* 2 states"),
        (lambda: make(MOVES[0]), "a square matrix for each action"),
        (lambda: make(FRAMES[0]), "transitions is a DataFrame"),
        (lambda: make([]), "transitions is empty"),
        (lambda: make(MOVES[:1]), "needs one for each of 2 actions"),
        (lambda: make(actions=["run", "run"]), "repeats the label 'run'"),
        (lambda: make(rewards=[3, 0]), "rewards of action 'run' has shape"),
        (lambda: make(rewards=[[3, 0], [2, np.nan]]), "entry 'old' of .* action 'fix' is nan"),
        (lambda: make(rewards={"run": [3, 0]}), "rewards has no entry for 'fix'"),
        (lambda: make(rewards=None), "needs rewards"),
        (lambda: make(costs=[1, 0]), "not both"),
        (lambda: make(rewards=None, costs=REWARDS), "costs has shape"),
        (lambda: make(max_memory=100), "2 states and 2 actions would take"),
        (lambda: make().with_policy("run"), "an action for each state"),
        (lambda: make().with_policy(["run"]), "one for each of 2 states"),
        (lambda: make().with_policy(["run", 1]), "unknown action 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ir.ModelError, match=message):
        call()
