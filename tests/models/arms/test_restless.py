import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import indexrule as ir

WEAR, REPAIR = [[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]
STATES = ["good", "bad"]


def test_frames_and_mappings_are_aligned_by_label():
    passive = pd.DataFrame(WEAR, STATES, STATES)
    active = pd.DataFrame(REPAIR, STATES, STATES).iloc[::-1, ::-1]
    arm = ir.RestlessArm(passive, active, {"bad": 0, "good": 1}, [2, 3])
    assert arm.states == ("good", "bad")
    assert_array_equal(arm.active_transitions, REPAIR)
    assert_array_equal(arm.passive_rewards, [1, 0])
    assert ir.RestlessArm(WEAR, active, [1, 0], [2, 3]).states == ("bad", "good")


def test_an_arm_keeps_its_own_read_only_copy():
    wear = np.array(WEAR)
    arm = ir.RestlessArm(wear, REPAIR, [1, 0], [0, 0], states=iter(STATES))
    wear[:] = 0
    assert_array_equal(arm.passive_transitions, WEAR)
    assert not arm.passive_transitions.flags.writeable
    assert repr(arm) == "<RestlessArm with 2 states: 'good', 'bad'>"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"active_transitions": [[1, 0], [0.9, 0]]}, "row 'bad' of active_transitions sums to 0.9"),
        ({"passive_rewards": [1, np.nan]}, "entry 'bad' of passive_rewards is nan"),
        ({"active_rewards": [1]}, "active_rewards has 1 entries"),
        ({"active_transitions": np.eye(3), "states": None}, "2 states, but active_transitions has"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"passive_transitions": WEAR, "active_transitions": REPAIR, "states": STATES}
    arguments |= {"passive_rewards": [1, 0], "active_rewards": [0, 0]}
    with pytest.raises(ir.ModelError, match=message):
        ir.RestlessArm(**arguments | change)
