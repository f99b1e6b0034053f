import numpy as np
import pytest

import indexrule as ir

SHORT, LONG = ir.AgeCurve([0, 2], [4, 1], 5), ir.AgeCurve([0, 10], [2, 4], 20)


def test_a_row_starts_at_its_age_and_ties_keep_their_order():
    ranked = ir.AgePolicy(SHORT).rank([2, 1.9, 0, 3])
    assert (ranked.values.tolist(), ranked.ranking.tolist()) == ([1, 4, 4, 1], [1, 2, 0, 3])
    assert ranked.notes == ()


def test_an_edge_belongs_to_the_class_below_and_a_blank_to_none():
    policy = ir.AgePolicy(ir.AgeCurve([0], [3], 9), {"low": SHORT, "high": LONG}, edges=[7])
    ranked = policy.rank([0, 0, 0], [7, 7.1, np.nan])
    assert ranked.values.tolist() == [4, 2, 3]
    assert "1 item whose class is not given" in ranked.notes[0]


def test_levels_are_counted_across_the_curves():
    frame = ir.AgePolicy(LONG, {"a": SHORT}, levels=3).to_frame()
    assert frame[["class", "level"]].to_numpy().tolist() == [["a", 1], ["a", 3], ["", 2], ["", 1]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ir.AgeCurve([1, 2], [1, 1], 3), "starts at 0"),
        (lambda: ir.AgeCurve([0, 2], [1, np.nan], 3), "a finite index for each"),
        (lambda: ir.AgePolicy(SHORT, {"a": LONG}, edges=[1]), "one fewer than the 1 curves"),
        (lambda: ir.AgePolicy(SHORT, levels=1), "take 2 values, but levels is 1"),
        (lambda: ir.AgePolicy(SHORT).rank([0], ["a", "b"]), "one entry for each job"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ir.ModelError, match=message):
        call()
