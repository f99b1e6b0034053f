"""The total waiting cost of clearing a backlog, with no further arrivals (Theorem 5.2)."""

from typing import Any

import numpy as np

from indexrule.bandits.reduction import tax_rewards
from indexrule.models.errors import ModelError
from indexrule.models.network import QueueNetwork, per_class
from indexrule.queues.network.orders import as_ranking
from indexrule.queues.network.traffic import factorise

_BLOCK = 256  # classes whose jobs are followed at a time


def backlog_cost(
    network: QueueNetwork, backlog: Any, order: Any = None, *, max_memory: float | None = None
) -> float:
    """Return the expected waiting cost of the jobs now present, until the last has left.

    The network's arrivals are ignored. Under Klimov's order this is the least cost (Theorem 5.2).

    A priority order clears the classes from the highest down. While it clears class n, job a takes
    the time ``t[a, n]``, and another job b costs what it did before that stage or after it, as it
    is behind a or ahead. Jobs move independently, so the total is::

        sum over n, and over a != b, of  t[a, n] * (cost of b before n + cost of b after n) / 2

    Parameters
    ----------
    network
        The classes, their services, routing and costs.
    backlog
        How many jobs wait in each class. A mapping may leave out the classes with none.
    order
        A priority order, as for `queue_performance`; Klimov's by default.
    max_memory
        The bytes that may be allocated. K classes take ``8 K^2``.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), Theorem 5.2.

    Examples
    --------
    The quick job goes first, so the slow one waits for 1.

    >>> network = ir.QueueNetwork([0.2, 0.3], services=[2, 1], names=["slow", "quick"])
    >>> ir.backlog_cost(network, {"slow": 1, "quick": 1})
    1.0
    """
    ranking, _ = as_ranking(network, order, max_memory)
    counts = per_class(backlog, "backlog", network.names)
    if len(split := np.flatnonzero((counts % 1 != 0) | (counts > 2**53))):
        raise ModelError(
            f"entry {network.names[split[0]]!r} of backlog is {counts[split[0]]:g}; "
            "it must be a whole number of jobs, at most 2**53"
        )
    counts, size = counts[ranking], len(ranking)
    levels = factorise(network, ranking, max_memory)
    work = levels.lower_solve(network.mean_services[ranking])
    fall = tax_rewards(network.routing, np.ones(size), network.exits, network.costs)
    shed = levels.lower_solve(fall[ranking])

    total, earlier_time, earlier_cost = 0.0, np.zeros(size), np.zeros(size)
    occupied = np.flatnonzero(counts)
    for first in range(0, len(occupied), _BLOCK):
        block = occupied[first : first + _BLOCK]
        reached = levels.upper_t_solve(np.equal.outer(np.arange(size), block).astype(np.float64)).T
        for count, time, drop in zip(counts[block], reached * work, reached * shed, strict=True):
            cost = drop[::-1].cumsum()[::-1] - drop / 2
            total += count * (time @ earlier_cost + earlier_time @ cost + (count - 1) * time @ cost)
            earlier_time += count * time
            earlier_cost += count * cost
    return max(float(total), 0.0)
