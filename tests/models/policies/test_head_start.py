import copy
import dataclasses
import datetime as dt
import enum
import math
import pickle
import time
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from indexrule import load_policy
from indexrule.models.errors import ModelError
from indexrule.models.policies.class_tree import ClassTree, Split
from indexrule.models.policies.features import Feature
from indexrule.models.policies.head_start import HeadStartPolicy, JobClass
from tests.deploy.policies import by_label, head_start_by_walking, random_jobs, random_policies


class Hostile:
    def __float__(self):
        raise ZeroDivisionError

    __str__ = __float__


class Team(enum.Enum):
    SEVEN = 7


def cut_at(feature, at_most):
    """Head start 1 up to the threshold, 2 above it, and 3 for a missing value."""
    known = Split(feature.name, 0, 1, at_most=at_most)
    root = Split(feature.name, known, 2, at_most=1e300)
    return HeadStartPolicy(ClassTree([feature], root), [JobClass("", 1, 1, k) for k in (1, 2, 3)])


@given(random_policies(), st.lists(random_jobs, min_size=8, max_size=8))
def test_the_key_is_the_arrival_less_the_head_start_at_the_end_of_the_tree(policy, jobs):
    for job in jobs:
        assert policy.priority(job, 1e6) == 1e6 - head_start_by_walking(policy, job)
        assert policy.head_start(job) == head_start_by_walking(policy, job)
        found = policy.job_class(job)
        assert policy.head_start(job) in (found.head_start, *found.head_starts)


@pytest.mark.parametrize(
    "value",
    [7, 7.0, "7", " 7.0 ", b"7", np.int8(7), np.float32(7), np.str_("7"), Decimal(7), Team.SEVEN],
)
def test_a_label_is_the_same_in_any_type(value):
    assert by_label("team", {7: 5.0}).head_start({"team": value}) == 5


def test_labels_that_differ_stay_apart():
    policy = by_label("team", {"007": 4, "1.10": 3, "True": 2, "e\u0301": 1})
    values = ["007", 7, "1.10", 1.1, True, "true", 1, "é"]
    assert [policy.head_start({"team": x}) for x in values] == [4, 0, 3, 0, 2, 2, 0, 1]


@pytest.mark.parametrize(
    "value",
    [
        *(30, 30.0, "30", "30:00", "00:30:00", "0-00:30:00", "0.5 h", "PT30M"),
        *(dt.timedelta(minutes=30), pd.Timedelta("30min"), np.timedelta64(30, "m")),
    ],
)
def test_a_length_of_time_in_any_form(value):
    minutes = Feature("limit", "duration", unit=60)
    assert cut_at(minutes, 1800).head_start({"limit": value}) == 1
    assert cut_at(minutes, 1799).head_start({"limit": value}) == 2


@pytest.mark.parametrize("kind", ["number", "duration"])
@pytest.mark.parametrize(
    "value",
    [
        *(None, math.nan, "", "UNLIMITED", pd.NA, pd.NaT, np.timedelta64("NaT"), [1], {}),
        *(np.ones(3), np.ones(3, "m8[s]"), np.timedelta64(1, "Y"), 1j, Hostile()),
    ],
)
def test_an_unreadable_value_is_missing(kind, value):
    assert cut_at(Feature("x", kind), 5).head_start({"x": value}) == 3
    assert by_label("x", {"a": 1}).head_start({"x": value}) == 0


@pytest.mark.parametrize("value", [None, math.nan, "", " ", pd.NA, pd.NaT, Hostile()])
def test_a_missing_label_takes_its_own_side(value):
    policy = by_label("x", {"": 1})
    assert (policy.head_start({"x": value}), policy.head_start({"x": "new"})) == (1, 0)


def test_the_deepest_trees_and_the_largest_numbers():
    labels = by_label("x", {k: k + 1 for k in range(100)})
    root = 0
    for k in range(100):
        root = Split("x", root, k + 1, at_most=k)
    classes = [JobClass("", 1, 1, k) for k in range(101)]
    numbers = HeadStartPolicy(ClassTree([Feature("x", "number")], root), classes)
    assert [labels.head_start({"x": k}) for k in (0, 99, 10**5000)] == [1, 100, 0]
    assert [numbers.head_start({"x": k}) for k in (0, 50, 10**5000)] == [0, 50, 100]


def test_the_arrival_is_now_or_as_given():
    policy, before = by_label("x", {"a": 10}), time.time()
    assert before - 10 <= policy.priority({"x": "a"}) <= time.time() - 10
    moment = dt.datetime(1970, 1, 1, 1, tzinfo=dt.UTC)
    for arrival in (3600, np.float32(3600), moment, pd.Timestamp(moment)):
        assert policy.priority({"x": "a"}, arrival) == 3590
    for arrival in ("noon", math.nan, pd.NaT):
        with pytest.raises(ModelError, match="give Unix seconds or a datetime"):
            policy.priority({}, arrival)


@settings(max_examples=10)
@given(random_policies(), random_jobs)
def test_a_policy_that_was_used_can_be_copied_and_not_changed(policy, job):
    key = policy.priority(job, 0)
    for again in (pickle.loads(pickle.dumps(policy)), copy.deepcopy(policy)):
        assert (again, hash(again), again.priority(job, 0)) == (policy, hash(policy), key)
        with pytest.raises(dataclasses.FrozenInstanceError):
            again.patience = 1
        with pytest.raises(TypeError):
            again.capacity["processors"] = 1


def test_what_a_policy_says_of_itself():
    policy = by_label("x", {"a": 10, "b": 4}, levels=True)
    assert (policy.levels, policy.longest_lead, policy.job_class({"x": "b"}).level) == (3, 10, 2)
    assert policy.to_frame()["head_start"].tolist() == [10, 4, 0]
    assert repr(policy) == "<HeadStartPolicy for workers: 3 classes by 'x'>"


X, ONE = Feature("x", "number"), JobClass("", 1, 1, 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Feature("x", "text"), "'label', 'number' or 'duration'"),
        (lambda: Feature("x", "number", 60), "only a duration has a unit"),
        (lambda: Split("x", 0, 1), "either at_most or among"),
        (lambda: Split("x", 0, 1, at_most=math.nan), "must be a finite number"),
        (lambda: Split("x", 0, 1, among="ab"), "a list of labels"),
        (lambda: ClassTree([X, X]), "listed twice"),
        (lambda: ClassTree([], Split("x", 0, 1, 5)), "not one of the features"),
        (lambda: ClassTree([X], Split("x", 0, 1, among=["a"])), "needs at_most"),
        (lambda: ClassTree([X], Split("x", 0, 0, 5)), "each of 0 to 1 exactly once"),
        (lambda: by_label("x", dict.fromkeys(range(101), 1)), "deeper than the limit of 100"),
        (lambda: JobClass("", 1, 1, math.inf), "head_start is inf"),
        (lambda: JobClass("", 1, 1, 0, edges=[2, 1], head_starts=[1, 2, 3]), "must rise"),
        (lambda: JobClass("", 1, 1, 0, edges=[2], head_starts=[1]), "one more head start"),
        (lambda: HeadStartPolicy(ClassTree(), []), "1 classes, but 0 are listed"),
        (lambda: HeadStartPolicy(ClassTree(), [ONE], patience=0), "above 0"),
        (lambda: HeadStartPolicy(ClassTree(), [ONE], system="pausing"), "workers, cluster, llm"),
        (lambda: HeadStartPolicy(ClassTree(), [ONE], step_feature="x"), "not one of the features"),
    ],
)
def test_a_policy_is_checked_when_it_is_made(make, message):
    with pytest.raises(ModelError, match=message):
        make()


def test_no_features_at_all_is_a_job_whose_values_are_missing(examples):
    policy = load_policy(examples / "service_policy.toml")
    assert policy.priority(None, 1000.0) == policy.priority({}, 1000.0) < 1000
