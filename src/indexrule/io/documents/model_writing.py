"""A model as the keys of its file. A dense matrix becomes lists, and a sparse one tables."""

from functools import singledispatch
from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse

from indexrule.io.documents.labelled_arrays import Axis
from indexrule.io.documents.reading import within
from indexrule.io.documents.writing import Inline
from indexrule.io.documents.written_durations import written_duration
from indexrule.models.arms.arrivals import Arrivals, PoissonArrivals
from indexrule.models.arms.classical import (
    Arm,
    ContinuousArm,
    MarkovArm,
    SemiMarkovArm,
    moves_of,
    one_payoff,
)
from indexrule.models.arms.controlled import ControlledArm
from indexrule.models.arms.exploration import ExploredArm
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.model import Model, all_states
from indexrule.models.network import QueueNetwork
from indexrule.models.text.spelt_labels import spell, spelt


def written_model(model: Model) -> dict[str, Any]:
    """Return the document that reads back as this model."""
    if model.network is not None:
        return {"kind": "network", "time_unit": model.time_unit, **_written(model.network)}
    if model.start or model.arrivals is not None:
        spelt(all_states(model.arm, model.arms))
    problem = {
        "discount": model.discount,
        "discount_rate": model.discount_rate,
        "start": _start(model),
    }
    arrivals = {"arrivals": None if model.arrivals is None else _arrivals(model.arrivals)}
    if model.arms is None:
        arm = _written(model.arm)
        return {"kind": arm["kind"], "copies": model.copies, **problem, **arm, **arrivals}
    arms = {}
    for name, each in model.arms.items():
        with within(f"arm {name!r}"):
            arms[name] = {"kind": None, "copies": model.declared_copies.get(name), **_written(each)}
    return {**problem, "arms": arms, **arrivals}


def format_of(model: Model) -> int:
    """Return the earliest format that can express a model."""
    return 2 if model.declared_copies else 1


def _start(model: Model) -> Any:
    """Return the start as a list, or as a table of counts where that keeps the machines' order."""
    texts = [spell(state) for state in model.start]
    counts = [(text, len(list(run))) for text, run in groupby(texts)]
    if format_of(model) > 1 and len(set(texts)) == len(counts) < len(texts):
        return Inline(counts)
    return texts or None


def _arrivals(arrivals: Arrivals) -> dict[str, Any]:
    if isinstance(arrivals, PoissonArrivals):
        return {"rates": Inline(Axis(arrivals.states).written(arrivals.rates, tables=True))}
    return {
        "batches": [
            Inline(probability=probability, counts=Inline({spell(s): n for s, n in arms.items()}))
            for probability, arms in arrivals.batches
        ]
    }


@singledispatch
def _written(part: object) -> dict[str, Any]:
    raise TypeError(f"no file holds a {type(part).__name__}")


def _machine(arm: Arm, kind: str, moves: str, **each: Any) -> dict[str, Any]:
    axis, tables = Axis(arm.states), sparse.issparse(moves_of(arm))
    each = dict([one_payoff(arm.rewards, arm.costs)], **each)
    return {
        "kind": kind,
        "states": axis.listed(tables=tables),
        **{name: axis.written(values, tables=tables) for name, values in each.items()},
        moves: axis.written_rows(moves_of(arm)),
    }


@_written.register
def _markov(arm: MarkovArm) -> dict[str, Any]:
    return _machine(arm, "markov", "transitions")


@_written.register
def _explored(arm: ExploredArm) -> dict[str, Any]:
    frontier = [spell(arm.states[position]) for position in np.flatnonzero(arm.frontier)]
    return _markov(arm) | {"frontier": frontier, "payoff_range": arm.payoff_range}


@_written.register
def _semi_markov(arm: SemiMarkovArm) -> dict[str, Any]:
    durations = map(written_duration, arm.durations)
    return _machine(arm, "semi-markov", "transitions", durations=durations)


@_written.register
def _continuous(arm: ContinuousArm) -> dict[str, Any]:
    return _machine(arm, "continuous", "generator")


@_written.register
def _controlled(arm: ControlledArm) -> dict[str, Any]:
    axis, actions = Axis(arm.states), Axis(arm.actions)
    transitions, rewards = {}, {}
    for k, action in enumerate(actions.keys):
        rows = axis.written_rows(sparse.csr_array(arm.transitions[k]))
        transitions[action] = {state: row for state, row in dict(rows).items() if row}
        if arm.rewards is not None:
            earned = dict(axis.written(arm.rewards[k], tables=True))
            rewards[action] = Inline({state: earned[state] for state in transitions[action]})
    return {
        "kind": "controlled",
        "states": axis.listed(tables=False) or list(arm.states),
        "actions": actions.listed(tables=True),
        "rewards": rewards or None,
        "costs": None if arm.costs is None else axis.written(arm.costs, tables=True),
        "transitions": transitions,
    }


@_written.register
def _restless(arm: RestlessArm) -> dict[str, Any]:
    axis = Axis(arm.states)
    tables = sparse.issparse(arm.passive_transitions) and sparse.issparse(arm.active_transitions)
    return {
        "kind": "restless",
        "states": axis.listed(tables=tables),
        "passive_rewards": axis.written(arm.passive_rewards, tables=tables),
        "active_rewards": axis.written(arm.active_rewards, tables=tables),
        "passive_transitions": axis.written_rows(arm.passive_transitions),
        "active_transitions": axis.written_rows(arm.active_transitions),
    }


@_written.register
def _network(network: QueueNetwork) -> dict[str, Any]:
    # Always tables: a fitted network is written so that a person can edit it.
    axis = Axis(network.names)
    return {
        "kind": "network",
        "names": axis.listed(tables=True),
        "arrival_rates": axis.written(network.arrival_rates, tables=True),
        "costs": axis.written(network.costs, tables=True),
        "routing": axis.written_rows(sparse.csr_array(network.routing)),
        "services": axis.written(map(written_duration, network.services), tables=True),
    }
