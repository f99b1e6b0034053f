"""The public interface as a whole: what it holds, and what every part of it promises."""

import copy
import dataclasses
import inspect
import pickle
import random
import re
import warnings
from collections.abc import Mapping, MutableMapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import indexrule as ir
from indexrule.fitting.comparison import fields_of

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = {name: getattr(ir, name) for name in ir.__all__}
P = np.array([[0.1, 0.6, 0.3], [0.2, 0.3, 0.5], [0.1, 0.1, 0.8]])
R = np.array([3, 1, 0.2])
SIZES = np.array([10.0, 1, 2, 1])


def make_all():
    """Return something of every public type of model and result."""
    arm, sequence = ir.MarkovArm(P, R), ir.MarkovArm.from_sequence(R)
    semi = ir.SemiMarkovArm(P, costs=R, durations=[1, stats.lognorm(1), SIZES])
    controlled, restless = ir.ControlledArm([P, P[::-1]], [R, R]), ir.RestlessArm(P, P, 0 * R, R)
    network = ir.QueueNetwork(R / 50, [1, stats.expon(), SIZES], P / 2, R)
    indices, arrivals = ir.gittins_index(arm, 0.9), ir.PoissonArrivals({0: 0.3})
    explored = ir.explore_arm(0, lambda n: (1, {n + 1: 1}), 3, reward_range=(0, 1))
    trace = ir.read_trace(pd.DataFrame({"size": np.tile(SIZES, 20), "arrival": range(80)}))
    log = pd.DataFrame({"case": range(8), "activity": "a", "start": range(8), "end": range(1, 9)})
    policy, comparison = ir.fit_job_policy(trace), ir.compare_on_trace(trace)
    results = ir.TrialResults(["a", "b"], [2, 1], [1, 1])
    heads = ir.fit_job_policy(trace, system="workers")
    return [
        *(results, ir.rank_trial(results, 0.9, block=2), ir.block_probabilities(R, R, 2, 0.9)),
        ir.simulate_trial([0.3, 0.6], 8, rule="equal", replications=20),
        ir.compare_designs([0.3, 0.6], 8, rules="thompson", replications=20),
        *(heads, ir.export_policy(heads, "vllm"), ir.Comparison(**fields_of(comparison))),
        *(ir.compare_on_log(log), ir.summarize_log(log)),
        *(ir.solve(arm, 0.9, at=[0, 1]), ir.solve(network, services=1000)),
        ir.simulate_restless([restless] * 2, 1, periods=8, seed=0),
        *(arm, sequence, semi, controlled, restless, network, indices, arrivals, explored),
        *(trace, policy, policy.default, comparison, comparison.outcomes["fifo"]),
        ir.read_event_log(log),
        ir.ContinuousArm(P - np.eye(3), R),
        ir.hidden_markov_arm(P, P, R, belief=P[0], depth=2),
        ir.BatchArrivals([(0.6, {}), (0.4, {0: 1})]),
        ir.Model(arms={"a": arm}),
        ir.StatePolicy(indices),
        ir.rank_waiting(indices, pd.DataFrame({"state": [2, 0]})),
        ir.tax_index(semi, 0.9, arrivals=arrivals),
        ir.whittle_index(restless, 1),
        ir.surplus_curve(arm, 0, 0.9),
        ir.dominates(arm, sequence, [0, 0], 0.9),
        ir.solve_superprocesses([controlled, arm], [0, 0], 0.9),
        ir.simulate_arms([arm, arm], [0, 1], 0.5, seed=1, replications=3),
        ir.queue_performance(network),
        ir.simulate_queue(network, services=1000, seed=1),
        ir.job_index(SIZES),
        ir.job_performance(SIZES, load=0.5),
        ir.pandora_rule([SIZES, 3], 1),
        ir.Indices(ir.bernoulli_index(R, 1, 0.9), tiebreak=ir.normal_index(0, R, 0.9)),
    ]


def parts(value, path=""):
    """Yield all that can be reached from a value by public fields, with the way to it."""
    yield path, value
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        inner = {name: getattr(value, name) for name in names}
    elif sparse.issparse(value):
        inner = {"data": value.data, "indices": value.indices}
    else:
        inner = dict(enumerate(value)) if isinstance(value, tuple) else value
    for key, part in inner.items() if isinstance(inner, Mapping) else ():
        yield from parts(part, f"{path or type(value).__name__}.{key}")


def contents(made):
    plain = np.ndarray | str | int | float
    return [part for each in made for _, part in parts(each) if isinstance(part, plain)]


def changeable(part):
    writeable = isinstance(part, np.ndarray) and part.flags.writeable
    return writeable or isinstance(part, list | MutableMapping)


@pytest.fixture(scope="module")
def made():
    return make_all()


def test_every_public_type_is_among_those_tested(made):
    assert {type(each) for each in made} == set(filter(dataclasses.is_dataclass, PUBLIC.values()))


@pytest.mark.parametrize(
    "copied", [lambda x: x, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_models_and_results_are_immutable_and_so_are_their_copies(made, copied):
    copies = list(map(copied, made))
    np.testing.assert_equal(contents(copies), contents(made))
    assert [path for each in copies for path, part in parts(each) if changeable(part)] == []
    for each in copies:
        with pytest.raises(dataclasses.FrozenInstanceError):
            each.anything = 1


def test_no_arm_can_be_made_half_explored():
    with pytest.raises(TypeError, match="explore_arm"):
        ir.ExploredArm(P, R)


def test_threads_agree_and_leave_inputs_and_global_state_alone(made):
    def state():
        inputs = [(each.copy(), each.flags.writeable) for each in (P, R, SIZES)]
        legacy = np.random.get_state()  # noqa: NPY002
        return inputs, np.geterr(), legacy, random.getstate(), list(warnings.filters)

    before = state()
    with ThreadPoolExecutor(3) as pool:
        runs = [pool.submit(make_all) for _ in range(3)]
        for again in (make_all(), *(run.result() for run in runs)):
            np.testing.assert_equal(contents(again), contents(made))
    np.testing.assert_equal(state(), before)
    assert all(writeable for _, writeable in before[0])


def test_the_manual_lists_every_name_with_its_real_arguments():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in PUBLIC if not re.search(rf"`{name}[`(]", page)] == []
    for name, listed in re.findall(r"`(\w+)\(([\w, =]+)\)`", page):
        real, listed = list(inspect.signature(PUBLIC[name]).parameters), listed.split(", ")
        positional = [each for each in listed if not each.endswith("=")]
        assert real[: len(positional)] == positional, name
        assert {each.rstrip("=") for each in listed} <= set(real), name


def test_the_methods_and_properties_are_the_intended_ones():
    types = {name: each for name, each in PUBLIC.items() if dataclasses.is_dataclass(each)}
    found = {
        f"{name}.{member}"
        for name, each in types.items()
        for member in vars(each)
        if member[0] != "_" and member not in each.__dataclass_fields__
    }
    assert found == {
        *("AgePolicy.level", "AgePolicy.rank", "AgePolicy.to_frame", "StatePolicy.rank"),
        *("WorkList.order", "WorkList.to_frame", "Comparison.share", "Comparison.to_frame"),
        *("Indices.keys", "Indices.order", "Indices.plot", "Indices.ranking", "Indices.to_frame"),
        *("MarkovArm.from_sequence", "MarkovArm.from_tree", "HiddenMarkovArm.state_after"),
        *("ControlledArm.with_policy", "BatchArrivals.batches", "SurplusCurve.index"),
        *("QueueNetwork.exits", "QueueNetwork.mean_services", "PandoraRule.next"),
        *("QueuePerformance.to_frame", "QueueSimulation.to_frame"),
        *("ArmSolution.policy", "ArmSolution.to_frame", "ArmSolution.value", "Trace.take"),
        *(
            f"NetworkSolution.{x}"
            for x in ("optimal", "load", "cost", "saving", "policy", "to_frame")
        ),
        *("LogComparison.model", "LogComparison.policy"),
        *("EventLog.to_working_time", "EventLog.from_working_time", "ProcessSummary.to_frame"),
        *(f"HeadStartPolicy.{x}" for x in ("priority", "head_start", "job_class", "to_frame")),
        *(f"HeadStartPolicy.{x}" for x in ("features", "levels", "longest_lead")),
        *("HeadStartPolicy.distinct_head_starts", "PolicyExport.to_frame", "Model.declared_copies"),
        *("BlockProbabilities.exact", "BlockProbabilities.to_frame", "DesignComparison.to_frame"),
        *("TrialRanking.next", "TrialRanking.to_frame", "TrialResults.to_frame"),
        *("TrialSimulation.to_frame", "RestlessSimulation.to_frame"),
    }


def test_a_limit_that_a_refusal_names_can_be_raised_where_it_was_met():
    arm = ir.MarkovArm(np.full((40, 40), 1 / 40), range(40))
    with pytest.raises(ir.ModelError, match="max_memory="):
        ir.simulate_arms([arm], [0], 0.9, seed=1, max_memory=100)
