"""Klimov's index: the order in which one server should take the classes of a network (§5)."""

import numpy as np

from indexrule.bandits.ranking import rank
from indexrule.bandits.reduction import tax_rewards
from indexrule.engine.problem import Reduced
from indexrule.models.indices import Indices
from indexrule.models.network import QueueNetwork, check_network


def klimov_index(network: QueueNetwork, *, max_memory: float | None = None) -> Indices:
    """Return each class's index (5.2): the fastest rate at which service can cut a job's cost.

    ::

        index[i] = max over stopping times of  E (cost at i - cost at the stop) / E (time served)

    A job that has left costs 0. For one server that never rests while jobs wait, serving the class
    with the largest index minimises the long-run waiting cost (Theorem 5.1), and without arrivals
    the total waiting cost (Theorem 5.2). The index depends on neither the arrival rates nor the
    variances, so it exists at any load. A class that lowers the cost in no time has an infinite
    index.

    Parameters
    ----------
    network
        The classes, their services, routing and costs.
    max_memory
        The bytes that the elimination may allocate.

    References
    ----------
    Klimov (1974), Time-sharing service systems I.

    Varaiya, Walrand and Buyukkoc (1983), §5.

    Examples
    --------
    >>> network = ir.QueueNetwork([0.2, 0.3], services=[2, 1], names=["slow", "quick"])
    >>> dict(ir.klimov_index(network))
    {'slow': 0.5, 'quick': 1.0}
    """
    check_network(network)
    undiscounted = np.ones(len(network.names))
    fall = tax_rewards(network.routing, undiscounted, network.exits, network.costs)
    reduced = Reduced(network.routing, undiscounted, fall, network.mean_services, network.exits)
    return rank(reduced, network.names, max_memory)
