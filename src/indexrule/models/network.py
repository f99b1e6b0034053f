"""Klimov's network: classes of jobs that share a server and feed one another (§5)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from indexrule.engine.reach import first_reached
from indexrule.models.checks import (
    Immutable,
    as_floats,
    as_vector,
    frozen,
    is_pandas,
    settle,
)
from indexrule.models.durations.duration import Duration, as_durations
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels, as_labels
from indexrule.models.matrices import as_transitions, from_mappings, is_nested, rounding
from indexrule.runtime.arrays import Floats, Matrix


@dataclass(frozen=True, eq=False, init=False, repr=False)
class QueueNetwork(Immutable):
    """Jobs that arrive in Poisson streams, pass from class to class, and wait for one server.

    A service is never interrupted. A job that is fed back joins its next queue before the server
    chooses again.

    Parameters
    ----------
    arrival_rates
        Jobs per unit of time that come into each class from outside. A mapping may leave out
        the classes that have none.
    services
        Each class's service time: a number, a frozen ``scipy.stats`` distribution, or observations.
    routing
        ``routing[i][j]`` is the chance that a job served in class i joins class j; with the chance
        that remains it leaves. A matrix, or nested mappings. By default every job leaves.
    costs
        What a job costs per unit of time while it waits in each class; 1 by default.
    names
        The classes' labels. By default, the keys of a mapping, Series or DataFrame among the
        other arguments, or else 0 to K - 1.

    Examples
    --------
    >>> ir.QueueNetwork({"check": 0.2}, {"check": 1, "fix": 3}, routing={"check": {"fix": 0.3}})
    <QueueNetwork with 2 classes: 'check', 'fix'>
    """

    arrival_rates: Floats
    services: tuple[Duration, ...]
    routing: Matrix
    costs: Floats
    names: Labels

    def __init__(
        self,
        arrival_rates: Any,
        services: Any,
        routing: Any = None,
        costs: Any = None,
        *,
        names: Iterable[Any] | None = None,
    ) -> None:
        labels = _names(names, arrival_rates, services, routing, costs)
        if routing is None or is_nested(routing):
            routing = from_mappings(routing or {}, "routing", labels, "class")
        elif len(shape := _shape(routing)) == 2 and shape[0] == shape[1] != len(labels):
            raise ModelError(f"routing has {shape[0]} rows, but there are {len(labels)} classes")
        costs = np.ones(len(labels)) if costs is None else costs
        settle(
            self,
            arrival_rates=per_class(arrival_rates, "arrival_rates", labels),
            services=as_durations(services, labels, "services"),
            routing=as_transitions(routing, "routing", labels, leaky=True)[0],
            costs=as_vector(costs, "costs", labels, at_least=0),
            names=labels,
        )
        self._check_that_jobs_finish()

    @cached_property
    def mean_services(self) -> Floats:
        """Each class's mean service time."""
        return frozen(np.array([service.mean for service in self.services]))

    @cached_property
    def exits(self) -> Floats:
        """The chance that a job leaves after a service in each class."""
        rest = 1 - np.asarray(self.routing.sum(axis=1))
        return frozen(np.where(rest > rounding(np.float64, len(rest)), rest, 0.0))

    def _check_that_jobs_finish(self) -> None:
        if len(endless := np.flatnonzero(self.mean_services == math.inf)):
            raise ModelError(
                f"the mean service time of class {some(self.names[k] for k in endless)} is "
                "infinite; give it a distribution with a lighter tail"
            )
        way_out = first_reached(self.routing, np.flatnonzero(self.exits))
        if len(trapped := np.flatnonzero(way_out < 0)):
            raise ModelError(
                f"jobs in class {some(self.names[k] for k in trapped)} can never leave; the chance "
                "of leaving is what a row of routing lacks of 1, so make one of theirs sum to less"
            )

    def __repr__(self) -> str:
        return f"<QueueNetwork with {len(self.names):,} classes: {some(self.names)}>"


def check_network(network: object) -> None:
    """Refuse anything but a network."""
    if not isinstance(network, QueueNetwork):
        raise ModelError(f"network is a {type(network).__name__}; it must be a QueueNetwork")


def per_class(values: Any, name: str, names: Labels) -> Floats:
    """Return an amount of at least 0 for each class; a mapping may leave out those with none."""
    if isinstance(values, Mapping):
        for label in values:
            names.position(label, f"class in {name},")
        values = [values.get(label, 0) for label in names]
    return as_vector(values, name, names, at_least=0)


def _keys(value: Any) -> list[Any] | None:
    if is_nested(value):
        return list(value)
    if is_pandas(value, "Series") or is_pandas(value, "DataFrame"):
        keys: list[Any] = value.index.tolist()
        return None if keys == list(range(len(keys))) else keys
    return None


def _shape(routing: Any) -> tuple[int, ...]:
    known = getattr(routing, "shape", None)
    return as_floats(routing, "routing", copy=False).shape if known is None else tuple(known)


def _names(names: Any, arrival_rates: Any, services: Any, routing: Any, costs: Any) -> Labels:
    whole_routing = None if is_nested(routing) else routing
    if names is None:
        names = _keys(services) or _keys(costs) or _keys(whole_routing) or _keys(arrival_rates)
    if names is None and not isinstance(arrival_rates, Mapping):
        rates = as_floats(arrival_rates, "arrival_rates")
        if rates.ndim != 1:
            raise ModelError(
                f"arrival_rates is {arrival_rates!r:.60}; give one rate for each class"
            )
        names = range(len(rates))
    if not (labels := as_labels(names, None, "names")):
        raise ModelError("the network has no classes; give arrival_rates an entry for each")
    return labels
