"""Priority orders: Klimov's, the rules of thumb that it is set beside, and the user's own."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from indexrule.models.errors import ModelError, some
from indexrule.models.indices import Indices
from indexrule.models.labels import as_labels
from indexrule.models.network import QueueNetwork
from indexrule.queues.network.klimov import klimov_index
from indexrule.runtime.arrays import Ints

FIRST_COME = ("fifo", "oldest_case")
"""The policies that go by time waited, and not by class."""


def c_mu_order(network: QueueNetwork) -> Ints:
    """Return the classes by cost over mean service time, which ignores where a job goes next."""
    means = network.mean_services
    ratio = np.divide(network.costs, means, out=np.full(len(means), np.inf), where=means > 0)
    return np.argsort(-ratio, kind="stable")


def shortest_step_order(network: QueueNetwork) -> Ints:
    """Return the classes by mean service time, shortest first."""
    return np.argsort(network.mean_services, kind="stable")


_RULES = {"c_mu": c_mu_order, "shortest_step": shortest_step_order}


def as_ranking(network: QueueNetwork, order: Any, max_memory: float | None) -> tuple[Ints, bool]:
    """Return the classes' positions, first served first, and whether they follow Klimov's index."""
    indices = klimov_index(network, max_memory=max_memory)
    if order is None or (isinstance(order, str) and order == "index"):
        return indices.ranking, True
    ranking = _named(network, order) if isinstance(order, str) else _listed(network, order)
    values = indices.values[ranking]
    return ranking, bool((values[:-1] >= values[1:]).all())


def _named(network: QueueNetwork, name: str) -> Ints:
    if name in _RULES:
        return _RULES[name](network)
    if name in FIRST_COME:
        raise ModelError(
            f"exact figures need a priority order, which {name!r} is not; use simulate_queue"
        )
    raise ModelError(
        f"order is {name!r}; it must be a list of all the classes, first served first, or one of "
        f"{some(['index', *_RULES, *FIRST_COME])}"
    )


def _listed(network: QueueNetwork, order: Iterable[Any]) -> Ints:
    listed = as_labels(order.order if isinstance(order, Indices) else order, None, "order")
    ranking = np.array([network.names.position(label, "class") for label in listed], np.int64)
    if len(listed) < len(network.names):
        missing = (name for name in network.names if name not in listed)
        raise ModelError(f"order leaves out class {some(missing)}; list every class once")
    return ranking
