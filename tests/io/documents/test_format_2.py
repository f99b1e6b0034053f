"""Files of format 2 keep their meaning, and a mistake in one is reported with its place."""

import dataclasses
import re
from pathlib import Path

import pytest
from hypothesis import given, settings

import indexrule as ir
from indexrule.models.policies.class_tree import ClassTree
from indexrule.models.policies.head_start import HeadStartPolicy, JobClass
from tests.deploy.policies import by_label, random_policies

V2 = Path(__file__).parents[2] / "fixtures" / "v2"


def test_a_policy_for_a_cluster():
    policy = ir.load_policy(V2 / "cluster_policy.toml")
    assert (policy.system, policy.capacity, policy.patience) == (
        "cluster",
        {"processors": 100},
        7200,
    )
    jobs = [{"User": 7, "ReqCPUS": width} for width in (1, 2, 16, 17, None)]
    jobs += [{"User": "bob", "limit (min)": limit} for limit in (30, "31:00", None)]
    assert list(map(policy.head_start, jobs)) == [9500, 8500, 8500, 7000, 9000, 5000, 1000, 5000]


def test_a_policy_of_levels():
    policy = ir.load_policy(V2 / "levels_policy.json")
    assert (policy.patience, policy.levels) == (None, 2)
    assert [policy.job_class({"task": x}).level for x in ("report", "7", "mail")] == [2, 2, 1]


def test_a_guarded_policy_by_age_with_a_tree():
    policy = ir.load_policy(V2 / "guarded_age_policy.toml")
    jobs = [{"team": "chat"}, {"team": "chat"}, {"team": "new"}]
    assert policy.patience == 30
    assert policy.rank([0, 5, 0], jobs, waited=[1, 2, 3]).values.tolist() == [91, 42, 23]


@settings(max_examples=15)
@given(random_policies())
def test_what_is_saved_is_loaded(tmp_path, policy):
    for name in ("policy.toml", "policy.json"):
        ir.save_policy(policy, tmp_path / name)
        assert ir.load_policy(tmp_path / name) == policy


@pytest.mark.parametrize("name", ["policy.toml", "policy.json"])
def test_the_smallest_and_the_deepest_trees(tmp_path, name):
    smallest = HeadStartPolicy(ClassTree(), [JobClass("all", 1, 1, 0)])
    llm = dataclasses.replace(smallest, system="llm", capacity={"step_time": (0.008, 6e-5, 7e-8)})
    for policy in (smallest, llm, by_label("x", dict.fromkeys(range(100), 1))):
        ir.save_policy(policy, tmp_path / name)
        assert ir.load_policy(tmp_path / name) == policy


@pytest.mark.parametrize(
    "old", sorted(V2.with_name("v1").glob("*policy*")), ids=lambda path: path.name
)
def test_what_format_1_can_hold_is_written_in_it(tmp_path, old):
    ir.save_policy(ir.load_policy(old), tmp_path / "policy.toml")
    assert (tmp_path / "policy.toml").read_text().startswith("format = 1\n")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 2", "format = 1", "needs format 2"),
        ("patience = 7200.0", "patience = 0", "above 0"),
        ("patience =", "patients =", "did you mean 'patience'?"),
        ("processors = 100", "processors = 'all'", "capacity.processors is 'all'"),
        ('kind = "number"', 'kind = "integer"', "features[2].kind is 'integer'"),
        ("[classes.3]", "[classes.4]", "number its entries from 1 to 3"),
        ("head_start = 5000.0", "", "classes.2.head_start is missing"),
        ("head_start = 5000.0", "head_start = nan", "classes.2: head_start is nan"),
        ("head_start = 5000.0", "head_start = 1\nlevel = 1", "only some classes have a level"),
        ("edges = [1.0, 16.0]", "edges = [1.0]", "classes.1: there are 1 edges"),
        ('step_feature = "ReqCPUS"', "", "step_feature must name"),
        ('step_feature = "ReqCPUS"', 'step_feature = "User"', "is a label"),
        ('no = "class 3"', 'no = "split 1"', "splits.2.no is 'split 1', which is reached twice"),
        ('no = "class 3"', 'no = "class 9"', "which is not in the file"),
        ('no = "class 3"', 'no = "3"', "like 'split 2' or 'class 3'"),
        ('no = "split 2"', 'no = "class 2"', "no split leads to split 2"),
        ("at_most = 1800.0", "", "splits.2: the split on 'limit (min)' needs either"),
        ('feature = "User"', 'feature = "user"', "'user' is not one of the features"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    text = (V2 / "cluster_policy.toml").read_text()
    (tmp_path / "bad.toml").write_text(text.replace(old, new))
    with pytest.raises(ir.ModelError, match=f"bad.toml: .*{re.escape(message)}"):
        ir.load_policy(tmp_path / "bad.toml")
