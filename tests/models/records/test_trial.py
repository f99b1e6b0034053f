import math

import pytest

import indexrule as ir


def test_statistics_are_aligned_by_arm_and_undefined_without_outcomes():
    results = ir.TrialResults(["a", "b"], n={"b": 1, "a": 4}, mean=[2, 3], sd=[1, None])
    assert (results.n.tolist(), results.sd[0], math.isnan(results.sd[1])) == ([4, 1], 1, True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"successes": [1, 2]}, "give either"),
        ({"successes": [1, 2], "failures": [1, 2], "mean": [1, 1]}, "give either"),
        ({"successes": [1, 2.5], "failures": [1, 2]}, "'b' of successes is 2.5"),
        ({"successes": [1, 2], "failures": [-1, 2]}, "'a' of failures is -1"),
        ({"successes": [1], "failures": [1, 2]}, "'b' has none"),
        ({"successes": [1, 2], "failures": [1, 2], "n": [2, 5]}, "not the sum"),
        ({"successes": [1, 2], "failures": [1, 2], "prior_alpha": [1, 1]}, "needs both"),
        ({"n": [3, 3], "mean": [1, 2], "sd": [1, math.nan]}, "'b' of sd is nan"),
    ],
)
def test_results_made_by_hand_are_checked(given, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.TrialResults(["a", "b"], **given)
