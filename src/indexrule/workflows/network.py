"""A network of queues, solved: the order of its steps, and what that saves."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from indexrule.models.checks import Immutable, as_count, as_number, frozen
from indexrule.models.errors import ModelError, some
from indexrule.models.indices import Indices
from indexrule.models.model import Model
from indexrule.models.network import QueueNetwork
from indexrule.models.notebook import ShownAsTable
from indexrule.models.notes import Caveat
from indexrule.models.policies.by_state import StatePolicy
from indexrule.models.text.spelt_labels import spelt
from indexrule.queues.network.backlog import backlog_cost
from indexrule.queues.network.klimov import klimov_index
from indexrule.queues.network.performance import QueuePerformance
from indexrule.queues.network.traffic import NoSteadyStateError, class_flows, load_of
from indexrule.runtime.arrays import Floats
from indexrule.simulation.intervals import Saving
from indexrule.simulation.networks.policy_costs import (
    BY_CLASS,
    PolicyCosts,
    simulate_policies,
    usual_services,
)
from indexrule.simulation.networks.simulator import REPLICATIONS, QueueSimulation, scale_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkSolution(Immutable, ShownAsTable):
    """What `solve` finds for a network.

    Attributes
    ----------
    network, servers, time_unit
        What was solved. With ``load=``, the network has the scaled arrival rates.
    indices
        Klimov's index of each step.
    flows
        The services of each step per unit of time, rework included.
    simulated, exact
        By policy, a `QueueSimulation` of the same jobs, and with one server the exact
        `QueuePerformance` of ``"index"`` and ``"c_mu"``. Empty if there is no steady state.
    refused
        Why there is no steady state, or None.
    backlog_cost
        With ``backlog=``, the expected cost of clearing it under ``"index"`` and ``"c_mu"``.
    seed
        That of the simulations.
    notes
        What was assumed, a sentence each.
    name
        The name of the model's file.
    """

    network: QueueNetwork
    servers: int
    time_unit: str | None
    indices: Indices
    flows: Floats
    simulated: Mapping[str, QueueSimulation]
    exact: Mapping[str, QueuePerformance]
    refused: str | None
    backlog_cost: Mapping[str, float]
    seed: int
    notes: tuple[str, ...]
    name: str

    @property
    def optimal(self) -> bool:
        """Whether the order is proven optimal: with one server, and a steady state."""
        return "index" in self.exact and self.exact["index"].optimal

    @property
    def load(self) -> float:
        """The work that arrives per server and unit of time."""
        return math.fsum(self.flows * self.network.mean_services / self.servers)

    @property
    def cost(self) -> float | None:
        """The waiting cost per unit of time under the index rule."""
        return None if self.refused else policy_costs(self).cost("index")[0]

    @property
    def saving(self) -> Saving | None:
        """The ``share`` of first-come-first-served's cost saved, between ``low`` and ``high``."""
        return None if self.refused else policy_costs(self).saving("index", "fifo")

    @property
    def policy(self) -> StatePolicy:
        """The order, for `save_policy` and `rank_waiting`."""
        return StatePolicy(self.indices, "step")

    def to_frame(self) -> "pd.DataFrame":
        """Return the steps, best first, with their indices and flows."""
        frame = self.indices.to_frame().rename(columns={"state": "step"})
        return frame.assign(flow=self.flows[self.indices.ranking])

    def __repr__(self) -> str:
        steps = f"{len(self.indices):,} steps, best first {some(self.indices.order)}"
        return f"<NetworkSolution: {steps}>"


def policy_costs(solution: NetworkSolution) -> PolicyCosts:
    """Return the solution's policies side by side."""
    return PolicyCosts(solution.simulated, solution.exact)


def solve_network(
    model: Model,
    source: str,
    *,
    load: float | None = None,
    servers: int = 1,
    backlog: Mapping[Any, int] | Iterable[str] | None = None,
    services: float | None = None,
    replications: int = REPLICATIONS,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Callable[[float, float], object] | None = None,
    max_memory: float | None = None,
) -> NetworkSolution:
    """Return the order of the steps, and its cost beside that of other policies; see `solve`."""
    assert model.network is not None
    network, notes = model.network, [Caveat(note) for note in model.notes]
    servers, seed = as_count(servers, "servers=", at_least=1), as_count(seed, "seed=", at_least=0)
    replications = as_count(replications, "replications=", at_least=2)
    length = 0 if services is None else as_count(services, "services=", at_least=replications)
    if load is not None:
        network, factor = _at_load(network, load, servers, max_memory)
        notes.append(Caveat(f"Arrival rates were multiplied by {factor:.4g} for the load {load}."))
    indices = klimov_index(network, max_memory=max_memory)
    clearing = {} if backlog is None else _clearing_costs(network, backlog, servers, max_memory)
    costs, refused = PolicyCosts({}, {}), None
    try:
        scale = scale_of(network, servers, max_memory)
    except NoSteadyStateError as reason:
        refused = str(reason)
    else:
        costs = simulate_policies(
            network,
            services=length or usual_services(scale, replications),
            seed=seed,
            replications=replications,
            executor=executor,
            servers=servers,
            progress=progress,
            max_memory=max_memory,
        )
    return NetworkSolution(
        network=network,
        servers=servers,
        time_unit=model.time_unit,
        indices=indices,
        flows=frozen(class_flows(network, max_memory)),
        simulated=costs.simulated,
        exact=costs.exact,
        refused=refused,
        backlog_cost=clearing,
        seed=seed,
        notes=tuple(notes),
        name=PurePath(source).name,
    )


def _at_load(
    network: QueueNetwork, load: float, servers: int, max_memory: float | None
) -> tuple[QueueNetwork, float]:
    """Return the network with its arrivals scaled to a load on each server, and the factor."""
    if not 0 < as_number(load, "load=") < 1:
        raise ModelError(f"load= is {load:g}; it must lie between 0 and 1, such as 0.8")
    if not (present := load_of(network, class_flows(network, max_memory), servers)):
        raise ModelError("no work arrives, so there is nothing to scale; leave out load=")
    factor = load / present
    parts = network.services, network.routing, network.costs
    return QueueNetwork(network.arrival_rates * factor, *parts, names=network.names), factor


def _clearing_costs(
    network: QueueNetwork,
    backlog: Mapping[Any, int] | Iterable[str],
    servers: int,
    max_memory: float | None,
) -> dict[str, float]:
    """Return what each priority order pays to clear some jobs: a mapping, or ``STEP=N`` texts."""
    if servers > 1:
        raise ModelError("backlog= is worked out for one server; leave out servers=")
    counts = backlog if isinstance(backlog, Mapping) else _counts(network, backlog)
    return {each: backlog_cost(network, counts, each, max_memory=max_memory) for each in BY_CLASS}


def _counts(network: QueueNetwork, entries: Iterable[str]) -> list[int]:
    texts, counts = spelt(network.names), [0] * len(network.names)
    for entry in [entries] if isinstance(entries, str) else entries:
        step, _, count = (part.strip() for part in str(entry).rpartition("="))
        if not (step and count.isdecimal() and len(count) < 16):
            raise ModelError(
                f"backlog= is {entry!r}; write a step and a whole number of jobs, "
                f"such as {texts[0] + '=3'!r}"
            )
        counts[texts.position(step, "step")] += int(count)
    return counts
