"""Model files of format 2, which say how many copies of an arm there are."""

from dataclasses import replace
from pathlib import Path

import pytest

import indexrule as ir

V2 = Path(__file__).parents[2] / "fixtures" / "v2"
ONE, SEVERAL = V2 / "model_copies.toml", V2 / "model_several_copies.json"


def test_copies_and_counts_of_one_arm():
    model = ir.load_model(ONE)
    assert (model.copies, model.start) == (100, ("up",) * 70 + ("down",) * 30)


def test_one_state_serves_all_the_copies_of_an_arm():
    model = ir.load_model(SEVERAL)
    assert (model.copies, model.start) == ({"quick": 3}, (("quick", 1),) * 3 + (("slow", 0),))


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_a_model_is_saved_in_the_earliest_format_that_holds_it(tmp_path, suffix):
    path, one = tmp_path / f"m{suffix}", ir.load_model(ONE)
    shuffled = replace(one, copies=3, start=["up", "down", "up"])
    for model in (one, shuffled, ir.load_model(SEVERAL), replace(one, copies=None)):
        ir.save_model(model, path)
        again = ir.load_model(path)
        assert (again.copies, again.start) == (model.copies, model.start)
        assert ("2" if model.copies else "1") in path.read_text().partition("format")[2][:5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 2", "format = 1", "the key copies needs format 2"),
        ('2\nkind = "restless"\ncopies = 100', '1\nkind = "restless"', "counts needs format 2"),
        ("copies = 100", "copies = 0", "copies is 0; it must be a whole number of at least 1"),
        ("copies = 100", "copies = 1.5", "copies is 1.5; it must be a whole number"),
        ("copies = 100", "copies = 99", "there are 99 copies, but states are given for 100"),
        ("down = 30", "down = -30", "start.down is -30"),
        ("down = 30", "dwn = 30", "unknown start state 'dwn'"),
        ("down = 30", "down = 30000000000", "would list 30,000,000,070 machines, past the limit"),
    ],
)
def test_mistakes_are_explained(saved, old, new, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.load_model(saved(ONE.read_text().replace(old, new), "m.toml"))


def test_copies_belong_to_a_restless_arm(saved):
    with pytest.raises(ir.ModelError, match="copies belongs to one arm"):
        ir.load_model(
            saved(SEVERAL.read_text().replace('"discount": 0.9', '"copies": 2'), "m.json")
        )
    with pytest.raises(ir.ModelError, match="only a restless arm has copies"):
        ir.Model(ir.MarkovArm([[1]], [1]), copies=2)
    with pytest.raises(ir.ModelError, match="copies names 'fast'"):
        replace(ir.load_model(SEVERAL), copies={"fast": 2})
