"""The tree of classes, its rules, and the sizes of a class with unfinished jobs."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import indexrule as ir
from indexrule.fitting.traces.classes.rules import rules
from indexrule.fitting.traces.classes.tree import classes_of, learn_tree
from indexrule.fitting.traces.sizes import Sample, condensed, kaplan_meier
from indexrule.models.records.feature import Feature


def learnt(sizes, most=None, **features):
    trace = ir.Trace(sizes=sizes, features=features)
    tree = learn_tree(trace, None, most)
    return tree, classes_of(tree, trace.features, len(sizes)), rules(tree, trace)


def test_planted_classes_are_found_and_noise_is_not():
    rng = np.random.default_rng(0)
    user, limit = rng.choice(["ann", "bo", "cy"], 3000), rng.choice([60.0, 1800, 14400], 3000)
    sizes = np.where(user == "bo", 100, np.where(limit > 1800, 10, 1)) * rng.lognormal(0, 0.3, 3000)
    limits = Feature(limit, in_seconds=True)
    assert learnt(sizes, user=user, limit=limits, noise=rng.random(3000))[2] == [
        "user is ann, cy or a new one; limit up to 30 min",
        "user is ann, cy or a new one; limit over 30 min",
        "user is bo",
    ]


def test_a_tree_keeps_to_its_limits():
    values = np.arange(5000.0)
    counts = np.bincount(learnt(np.exp(values / 300), x=values)[1])
    assert (len(counts), counts.min() >= 40) == (48, True)
    assert len(learnt(np.exp(values / 300), 5, x=values)[0]) == 5


def test_a_name_that_differs_for_every_job_is_not_learnt_by_heart():
    sizes = np.random.default_rng(1).lognormal(0, 2, 2000)
    assert len(learnt(sizes, name=[f"job {k}" for k in range(2000)])[0]) == 1


def test_numbers_that_differ_only_past_single_precision_are_told_apart():
    assert learnt([1, 9] * 100, x=[2**40, 2**40 + 1] * 100)[1].tolist() == [0, 1] * 100


@pytest.mark.parametrize(("given", "blank"), [(3.5, np.nan), ("a", "")])
def test_blanks_can_be_a_class(given, blank):
    _, classes, words = learnt([1, 9] * 100, x=[given, blank] * 100)
    assert "blank" in words[classes[1]]
    assert "is blank" not in words[classes[0]]


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_the_classes_of_many_jobs_are_those_of_each_job(seed):
    rng = np.random.default_rng(seed)
    labels = np.array(["7", "7.0", " 7", "b", "", "True", "true", *"cdefg"])
    codes, number = rng.integers(0, 12, 900), rng.normal(0, 1, 900).round(rng.integers(1, 9))
    sizes = rng.lognormal(rng.normal(0, 1, 12)[codes] + np.sin(3 * number), 0.2)
    number[rng.random(900) < rng.choice([0, 0.2])] = np.nan
    trace = ir.Trace(sizes=sizes, features={"kind": labels[codes], "x": number})
    tree = learn_tree(trace.take((codes < 11) & (np.arange(900) < 600)), None)
    jobs = zip(labels[codes].tolist(), number.tolist(), strict=True)
    expected = [tree.classify({"kind": kind, "x": x}) for kind, x in jobs]
    assert classes_of(tree, trace.features, 900).tolist() == expected
    assert len(tree) > 2


@given(st.lists(st.tuples(st.integers(1, 9), st.booleans()), min_size=1, max_size=30))
def test_kaplan_meier_agrees_with_scipy(jobs):
    sizes, running = np.array(jobs, float).T
    running = running > 0
    sample = kaplan_meier(sizes[~running], sizes[running])
    survival = stats.ecdf(stats.CensoredData.right_censored(sizes, running)).sf
    ours = [sample.weights[sample.sizes > size].sum() / len(jobs) for size in sizes[~running]]
    assert ours == pytest.approx(survival.evaluate(sizes[~running]).tolist())
    assert sample.jobs == len(jobs)
    assert (np.diff(sample.sizes) >= 0).all()


@pytest.mark.parametrize("system", ["pausing", "workers"])
def test_unfinished_jobs_restore_the_sizes_that_a_trace_cuts_off(system):
    rng = np.random.default_rng(2)
    sizes, cut = rng.exponential(10, 20_000), rng.exponential(20, 20_000)
    trace = ir.Trace(sizes=np.minimum(sizes, cut), finished=sizes <= cut)
    policy = ir.fit_job_policy(trace, system=system)
    # The index of an exponential size is one over its mean, at every age.
    mean = (
        policy.classes[0].mean_size if system == "workers" else 1 / policy.default(range(20)).min()
    )
    assert trace.sizes.mean() < 7
    assert mean == pytest.approx(10, rel=0.08)


def test_a_condensed_sample_keeps_its_mean_and_nearly_its_spread():
    sizes = np.sort(np.random.default_rng(3).lognormal(0, 2, 50_000))
    short = condensed(Sample(sizes, np.ones(50_000)))
    assert len(short.sizes) <= 512
    assert (short.jobs, short.mean) == (50_000, pytest.approx(sizes.mean()))
    assert short.weights @ short.sizes**2 == pytest.approx(sizes @ sizes, rel=1e-3)


def test_scikit_learn_is_loaded_only_for_a_tree():
    code = (
        "import sys, indexrule as ir;"
        "ir.fit_job_policy(ir.Trace(sizes=[1, 2] * 99), system='workers', patience=5);"
        "sys.exit('sklearn' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
