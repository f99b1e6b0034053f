"""The traffic equations of a network, and whether its servers can keep up."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from indexrule.models.checks import check_memory
from indexrule.models.errors import ModelError, some
from indexrule.models.network import QueueNetwork
from indexrule.runtime.arrays import Floats, Ints

_ROUNDING = 1e-14  # a load this near 1 may be 1, as ten classes of 0.1 are


class NoSteadyStateError(ModelError):
    """The queues have no finite long-run mean. The network's order is good all the same."""


@dataclass(frozen=True, eq=False)
class Levels:
    """``I - P = L U``, with the classes in priority order and 1 on the diagonal of ``U``.

    The leading blocks of ``L`` and ``U`` are the factors for the highest n classes, for every n.
    ``(L^-1 m)[n]`` is the work from a job's entering class n until it falls below n or leaves, and
    ``U^-1[i, n]`` is the chance that a job in class i enters n before any lower class.

    LAPACK would exchange rows where rounding favoured it. Shrinking each row of ``(I - P)'`` by
    `grades`, a little more than the row above, makes the diagonal the strict choice.
    """

    packed: Floats
    grades: Floats

    def upper_t_solve(self, x: Floats) -> Floats:
        """Return ``U^-T x``, for a vector or for each column of a matrix."""
        graded = (x.T * self.grades).T
        solved = solve_triangular(
            self.packed, graded, lower=True, unit_diagonal=True, check_finite=False
        )
        return np.asarray((solved.T / self.grades).T, dtype=np.float64)

    def upper_t_times(self, x: Floats) -> Floats:
        """Return ``U' x``."""
        product: Floats = blas.dtrmv(self.packed, x * self.grades, lower=1, diag=1)
        return product / self.grades

    def lower_solve(self, x: Floats) -> Floats:
        """Return ``L^-1 x``."""
        solved = solve_triangular(self.packed, x, trans="T", check_finite=False)
        return np.asarray(solved * self.grades, dtype=np.float64)

    def flows(self, rates: Floats) -> Floats:
        """Return ``(I - P')^-1 rates``: the services per unit of time in each class."""
        flows: Floats = lapack.dgetrs(self.packed, np.arange(len(rates)), rates * self.grades)[0]
        return flows

    def totals(self, amounts: Floats) -> Floats:
        """Return ``(I - P)^-1 amounts``: what a job in each class gathers before it leaves."""
        totals: Floats = lapack.dgetrs(self.packed, np.arange(len(amounts)), amounts, trans=1)[0]
        return totals * self.grades


def factorise(network: QueueNetwork, ranking: Ints, max_memory: float | None) -> Levels:
    """Return the factors of ``I - P`` for a priority order."""
    size = len(ranking)
    check_memory(8 * size**2, f"the traffic equations of {size:,} classes", max_memory)
    if isinstance(network.routing, np.ndarray):
        matrix = network.routing[np.ix_(ranking, ranking)]
    else:
        matrix = network.routing[ranking][:, ranking].toarray()
    grades = np.exp(-min(0.1, 100 / size) * np.arange(size))
    np.fill_diagonal(matrix, 0)
    leaving = matrix.sum(axis=1) + network.exits[ranking]
    matrix *= -grades
    np.fill_diagonal(matrix, leaving * grades)
    packed, pivots, singular = lapack.dgetrf(matrix.T, overwrite_a=True)
    flawed = (pivots != np.arange(size)) | ~(packed.diagonal() > 1e-13 * leaving * grades)
    if singular or flawed.any():
        raise ModelError(
            f"jobs in class {network.names[ranking[flawed.argmax()]]!r} are so unlikely to leave "
            "that their visits cannot be counted in double precision; check the routing"
        )
    return Levels(packed, grades)


def in_class_order(values: Floats, ranking: Ints) -> Floats:
    """Put figures that are in priority order back in the network's order."""
    restored = np.empty_like(values)
    restored[ranking] = values
    return restored


def class_flows(network: QueueNetwork, max_memory: float | None = None) -> Floats:
    """Return the services per unit of time that each class needs, at any load."""
    as_given = np.arange(len(network.names))
    return factorise(network, as_given, max_memory).flows(network.arrival_rates)


def load_of(network: QueueNetwork, flows: Floats, servers: int = 1) -> float:
    """Return the work that arrives per unit of time and per server."""
    return math.fsum(flows * network.mean_services) / servers


def residual_work(network: QueueNetwork, flows: Floats) -> float:
    """Return ``F . m2 / 2``, the mean time that the service in progress still needs."""
    visited = np.flatnonzero(flows)
    return math.fsum(flows[k] * network.services[k].second_moment for k in visited) / 2


def check_steady(network: QueueNetwork, flows: Floats, servers: int = 1) -> None:
    """Refuse a network whose queues have no finite long-run mean."""
    if not network.arrival_rates.any():
        raise NoSteadyStateError(
            "no jobs arrive, so there is no steady state; give a class an arrival rate, or find "
            "the cost of clearing a backlog instead"
        )
    if (load := load_of(network, flows, servers)) >= 1 - _ROUNDING:
        raise NoSteadyStateError(
            f"the load is {load:.4g}{f' on each of {servers} servers' if servers > 1 else ''}, and "
            f"at 1 or more the queues grow without end; most of it comes from "
            f"{_heaviest(network, flows / servers)}; cut arrivals, service times or rework"
        )
    wild = [k for k in np.flatnonzero(flows) if network.services[k].second_moment == math.inf]
    if wild:
        raise NoSteadyStateError(
            f"the service time of class {some(network.names[k] for k in wild)} has an infinite "
            "second moment, which makes the mean wait for a server infinite; truncate it, or "
            "use a lighter tail"
        )


def _heaviest(network: QueueNetwork, flows: Floats) -> str:
    """Name the fewest classes that bring over half of the load, with the load of each."""
    loads = flows * network.mean_services
    largest = np.argsort(-loads, kind="stable")
    count = int(np.searchsorted(loads[largest].cumsum(), loads.sum() / 2, "right")) + 1
    named = ", ".join(f"{network.names[k]!r} ({loads[k]:.3g})" for k in largest[: min(count, 5)])
    return named + (f" and {count - 5:,} more" if count > 5 else "")
