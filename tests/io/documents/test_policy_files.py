from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.models.policies.by_age import every_curve

V1 = Path(__file__).parents[2] / "fixtures" / "v1"
WORDS = st.sampled_from(["=1+1", "a.b", "", '"', "inf", "kind", "\n"]) | st.text(max_size=4)
ENDINGS = st.sampled_from(["toml", "json"])
POSITIVE = st.floats(1e-300, 1e300)


@given(
    st.dictionaries(
        WORDS, st.tuples(st.floats(allow_nan=False), st.floats(-1, 0), WORDS), min_size=1
    ),
    st.sampled_from(["state", "step"]),
    st.booleans(),
    ENDINGS,
)
def test_a_ranking_comes_back_to_the_last_bit(tmp_path, rows, what, acting, ending):
    values, tiebreak, actions = zip(*rows.values(), strict=True)
    indices = ir.Indices(values, list(rows), tiebreak=tiebreak)
    policy = ir.StatePolicy(indices, what, actions if acting else None)
    ir.save_policy(policy, path := tmp_path / f"policy.{ending}")
    found = ir.load_policy(path)
    assert (found.what, found.actions, found.indices.order) == (what, policy.actions, indices.order)
    assert (tuple(found.indices.values), tuple(found.indices.tiebreak)) == (values, tiebreak)


@st.composite
def curves(draw):
    ages = [0, *sorted(draw(st.sets(POSITIVE, max_size=5)))]
    return ir.AgeCurve(ages, [draw(POSITIVE) for _ in ages], draw(POSITIVE))


@given(curves(), st.dictionaries(WORDS, curves(), max_size=3), WORDS, st.booleans(), ENDINGS)
def test_a_priority_table_comes_back_to_the_last_bit(tmp_path, default, named, by, full, ending):
    edges = [k / 3 for k in range(len(named) - 1)] if full and named else None
    more = {"quantum": 0.1, "levels": 30, "size": by, "in_seconds": True} if full else {}
    policy = ir.AgePolicy(default, named, by=by, edges=edges, **more)
    ir.save_policy(policy, path := tmp_path / f"policy.{ending}")
    found = ir.load_policy(path)
    for name in ("by", "quantum", "levels", "size", "in_seconds"):
        assert getattr(found, name) == getattr(policy, name)
    assert list(found.curves) == list(named)
    assert (None if found.edges is None else found.edges.tolist()) == edges
    for ours, theirs in zip(every_curve(found), every_curve(policy), strict=True):
        assert (*ours.ages, *ours.values) == (*theirs.ages, *theirs.values)
        assert ours.largest == theirs.largest


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("state_policy.toml", "3.0", "nan", "index of state 'rich' is not a number"),
        ("state_policy.toml", "3.0", '"high"', "indices.rich is 'high'"),
        ("state_policy.toml", "stuck = -2", "stick = -2", "tiebreak has an unknown state 'stick'"),
        ("step_policy.json", ", 1.25", "", "indices needs 3 entries.*30 has none"),
        ("age_policy.toml", "[0.0, 10.0]", "[1.0, 10.0]", r"curves\[0\]: ages.*starts at 0"),
        ("age_policy.toml", "[0.1, 0.02]", "[0.1]", "default: there are 2 ages and 1 indices"),
        ("age_policy.toml", '"batch"', '"chat"', "curves repeats the label 'chat'"),
        ("age_policy.toml", "levels = 3", "levels = 2", "take 3 values, but levels is 2"),
        ("age_policy_ranges.json", "[100.0]", "[1, 2]", "one fewer than the 2 curves"),
    ],
)
def test_a_mistake_is_named(tmp_path, name, old, new, message):
    (path := tmp_path / name).write_text((V1 / name).read_text().replace(old, new))
    with pytest.raises(ir.ModelError, match=f"{name}: .*{message}"):
        ir.load_policy(path)


def test_a_policy_that_could_not_be_opened_is_neither_made_nor_saved(tmp_path):
    with pytest.raises(ir.ModelError, match="must be 'state' or 'step'"):
        ir.StatePolicy(ir.Indices([1]), "class")
    with pytest.raises(ir.ModelError, match="actions needs 2 entries"):
        ir.StatePolicy(ir.Indices([1, 2]), actions=("go",))
    with pytest.raises(ir.ModelError, match="give Indices, or a policy"):
        ir.save_policy({"a": 1}, tmp_path / "policy.toml")
    assert not list(tmp_path.iterdir())


def test_no_label_is_guessed_from_a_code_page(tmp_path):
    text = (V1 / "state_policy.toml").read_text().replace("rich", '"caf\xe9"')
    (path := tmp_path / "policy.toml").write_text(text, "cp1252")
    with pytest.raises(ir.ModelError, match="save it as UTF-8"):
        ir.load_policy(path)


def test_a_data_frame_is_ranked_by_indices():
    waiting = pd.DataFrame({"state": [0, 2, 1, 2.0]}, index=list("abcd"))
    ranked = ir.rank_waiting(ir.Indices([1, 3, 2]), waiting)
    assert ranked.to_frame().to_dict("list") == {
        "rank": [1, 2, 3, 4],
        "item": ["c", "b", "d", "a"],
        "state": ["1", "2", "2", "0"],
        "index": [3, 2, 2, 1],
    }
