"""The exact steady state of Klimov's network under any priority order.

Let ``A_n`` be the work that a job still needs before it leaves the n highest classes. The mean
numbers waiting, ``N``, obey one conservation law for each n::

    A_n . N = rho_n / (1 - rho_n) * (F . m2 / 2 + A_n . P' (F m)),      rho_n = A_n . rates

where ``F`` holds the flows, and ``m`` and ``m2`` the moments of service. With ``I - P = L U``,
``A_n . x`` is the sum of the first n terms of ``(L^-1 m) (U^-T x)``, so the difference of two
successive laws gives ``U^-T N``. We take that difference by hand. The factor ``L^-1 m`` then
cancels, which is why classes with no service time need no special case.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.models.checks import Immutable, frozen
from indexrule.models.labels import Labels
from indexrule.models.network import QueueNetwork
from indexrule.queues.network.orders import as_ranking
from indexrule.queues.network.traffic import (
    check_steady,
    factorise,
    in_class_order,
    load_of,
    residual_work,
)
from indexrule.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class QueuePerformance(Immutable):
    """Long-run means of a network with one server. Arrays are in the order of `names`.

    Attributes
    ----------
    names, order
        The classes, and the same from first served to last.
    optimal
        Whether the order follows Klimov's index, and so has the least cost (Theorem 5.1).
    load
        The share of the time for which the server is busy.
    flows
        Services per unit of time in each class, rework included.
    waiting
        The mean number waiting in each class. The job in service is not counted.
    waits
        The mean wait before one service in each class; for a class that no job visits, the wait
        that a rare arrival would have.
    time_in_system
        The mean time from a job's arrival to its leaving.
    cost
        The waiting cost per unit of time (5.1): ``costs . waiting``.
    """

    names: Labels
    order: tuple[Any, ...]
    optimal: bool
    load: float
    flows: Floats
    waiting: Floats
    waits: Floats
    time_in_system: float
    cost: float

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with the columns ``class``, ``flow``, ``waiting`` and ``wait``."""
        return class_frame(self.names, self.flows, self.waiting, self.waits)


def class_frame(names: Labels, flows: Floats, waiting: Floats, waits: Floats) -> "pd.DataFrame":
    """Return the figures of each class as a table."""
    import pandas as pd

    return pd.DataFrame({"class": list(names), "flow": flows, "waiting": waiting, "wait": waits})


def queue_performance(
    network: QueueNetwork, order: Any = None, *, max_memory: float | None = None
) -> QueuePerformance:
    """Return the exact long-run means of a network under a priority order (§5).

    Parameters
    ----------
    network
        Its load must be below 1, and its service times must have finite second moments.
    order
        All the classes, first served first; or an `Indices`; or one of the rules ``"index"``
        (Klimov's, the default), ``"c_mu"`` and ``"shortest_step"``.
    max_memory
        The bytes that may be allocated. K classes take ``8 K^2``.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), §5.

    Examples
    --------
    >>> network = ir.QueueNetwork([0.2, 0.3], services=[2, 1], names=["slow", "quick"])
    >>> round(ir.queue_performance(network).cost, 3)
    0.76
    >>> round(ir.queue_performance(network, ["slow", "quick"]).cost, 3)
    1.1
    """
    ranking, optimal = as_ranking(network, order, max_memory)
    levels = factorise(network, ranking, max_memory)
    rates, means = network.arrival_rates[ranking], network.mean_services
    flows = in_class_order(levels.flows(rates), ranking)
    check_steady(network, flows)
    load = load_of(network, flows)

    work = levels.lower_solve(means[ranking])
    arriving = levels.upper_t_solve(rates)
    fed_back = levels.upper_t_solve(np.asarray((flows * means) @ network.routing)[ranking])
    down_to = np.minimum(np.cumsum(work * arriving), load)
    above = np.append(0.0, down_to[:-1])
    ahead = residual_work(network, flows) + np.cumsum(work * fed_back)
    first_wait = ahead / ((1 - down_to) * (1 - above))
    waiting = levels.upper_t_times(arriving * first_wait + fed_back * above / (1 - above))

    waiting = in_class_order(np.maximum(waiting, 0.0), ranking)
    waits = np.divide(waiting, flows, out=in_class_order(first_wait, ranking), where=flows > 0)
    return QueuePerformance(
        names=network.names,
        order=tuple(network.names[k] for k in ranking),
        optimal=optimal,
        load=load,
        flows=frozen(flows),
        waiting=frozen(waiting),
        waits=frozen(waits),
        time_in_system=(math.fsum(waiting) + load) / math.fsum(rates),
        cost=math.fsum(network.costs * waiting),
    )
