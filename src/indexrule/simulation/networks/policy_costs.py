"""The usual policies of a network side by side: simulated on the same jobs, and exact if known."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from indexrule.models.checks import Immutable
from indexrule.models.network import QueueNetwork
from indexrule.queues.network.performance import QueuePerformance, queue_performance
from indexrule.runtime.arrays import Floats
from indexrule.simulation.intervals import Saving, mean_interval
from indexrule.simulation.networks.simulator import QueueSimulation, Scale, simulate_queue

POLICIES = ("index", "c_mu", "fifo", "oldest_case")
BY_CLASS = ("index", "c_mu")
_FEWEST_SERVICES, _MOST_SERVICES = 10**6, 2 * 10**7
NEGLIGIBLE = 0.01
"""A share of the cost, or of a wait, too small to act on."""


@dataclass(frozen=True, eq=False)
class PolicyCosts(Immutable):
    """Every policy's simulation on the same jobs, and the exact figures of those that have them."""

    simulated: Mapping[str, QueueSimulation]
    exact: Mapping[str, QueuePerformance]

    def best_known(self, policy: str) -> QueuePerformance | QueueSimulation:
        """Return a policy's exact figures, or else its simulated ones."""
        return self.exact.get(policy) or self.simulated[policy]

    def saving(self, policy: str, over: str) -> Saving:
        """Return what `policy` saves: exactly, or from the replications taken pair by pair."""
        if policy in self.exact and over in self.exact:
            base = self.exact[over].cost
            share = 1 - self.exact[policy].cost / base if base else 0.0
            return Saving(share, share, share)
        ours, theirs = self.simulated[policy].cost_samples, self.simulated[over].cost_samples
        if not (base := float(theirs.mean())):
            share = -math.inf if ours.any() else 0.0
            return Saving(share, share, share)
        ratio = float(ours.mean()) / base
        low, high = mean_interval((ours - ratio * theirs) / base)  # the delta method
        return Saving(1 - ratio, 1 - ratio - high, min(1 - ratio - low, 1.0))

    def cost(self, policy: str) -> tuple[float, tuple[float, float] | None]:
        """Return a policy's cost, and its 95% interval unless it is exact.

        Where the index order's cost is exact, a rival's is that times their simulated ratio. The
        luck that they share cancels, so the interval is narrower, and agrees with the saving.
        """
        if policy in self.exact:
            return self.exact[policy].cost, None
        run = self.simulated[policy]
        if not (self.exact and self.simulated["index"].cost):
            return run.cost, run.cost_interval
        least, saving = self.exact["index"].cost, self.saving(policy, "index")
        return least * (1 - saving.share), (least * (1 - saving.high), least * (1 - saving.low))

    def time_in_system(self, policy: str) -> float:
        """Return a policy's mean time in system, found as its `cost` is."""
        time, run = self.best_known(policy).time_in_system, self.simulated["index"]
        if policy in self.exact or not (self.exact and run.time_in_system):
            return time
        return time * self.exact["index"].time_in_system / run.time_in_system

    def miss(self) -> float:
        """Return the relative error of the index order's simulated cost, or 0 if that is noise."""
        run, exact = self.simulated["index"], self.best_known("index").cost
        low, high = run.cost_interval
        error = run.cost - exact
        return error / exact if exact and abs(error) > max(high - low, NEGLIGIBLE * exact) else 0.0

    def slowed(self) -> list[int]:
        """Return the classes that clearly wait longer under the index, the worst hit first."""
        ours, theirs = self.simulated["index"], self.simulated["fifo"]
        least = self.exact["index"].waiting if self.exact else ours.waiting_interval[0]
        clear = (least > theirs.waiting_interval[1]) & (theirs.waits >= 0)
        clear &= ours.waiting > (1 + NEGLIGIBLE) * theirs.waiting
        added: Floats = self.best_known("index").waits - theirs.waits
        return sorted(np.flatnonzero(clear & (added > 0)).tolist(), key=lambda k: -added[k])


def usual_services(scale: Scale, replications: int) -> int:
    """Return a run that is long enough for its intervals, unless that would take minutes."""
    wanted = max(scale.services_needed(replications), _FEWEST_SERVICES)
    return max(min(wanted, _MOST_SERVICES), replications)


def simulate_policies(
    network: QueueNetwork,
    *,
    services: int,
    seed: int,
    replications: int,
    executor: Executor | None,
    servers: int,
    progress: Callable[[float, float], object] | None,
    max_memory: float | None,
) -> PolicyCosts:
    """Simulate every policy on the same jobs, and with one server solve the priority orders."""
    simulated: dict[str, QueueSimulation] = {}

    def advance(done: float, total: float) -> None:
        if progress is not None:
            progress(len(simulated) + done / total, len(POLICIES))

    for policy in POLICIES:
        simulated[policy] = simulate_queue(
            network,
            policy,
            services=services,
            seed=seed,
            replications=replications,
            executor=executor,
            servers=servers,
            progress=advance,
            max_memory=max_memory,
        )
    solved = BY_CLASS if servers == 1 else ()
    exact = {policy: queue_performance(network, policy, max_memory=max_memory) for policy in solved}
    return PolicyCosts(simulated, exact)
