"""Whether the order of the steps depends on service times that were only guessed."""

import numpy as np

from indexrule.fitting.logs.networks import with_services
from indexrule.models.indices import Indices
from indexrule.models.network import QueueNetwork
from indexrule.queues.network.klimov import klimov_index
from indexrule.runtime.arrays import Ints

MOST_CHECKED = 100
"""Each check is two eliminations, so past this many kinds only the commonest steps are checked."""

_TIE = 1e-9


def sensitive_steps(
    network: QueueNetwork, indices: Indices, counts: Ints, max_memory: float | None
) -> tuple[str, ...]:
    """Return the steps whose time, if it alone is halved or doubled, changes the best order.

    Scaling all the times together never does. The commonest step by `counts` comes first.
    """

    def changes_order(kind: int, factor: float) -> bool:
        means = network.mean_services.copy()
        means[kind] *= factor
        changed = klimov_index(with_services(network, means.tolist()), max_memory=max_memory)
        values = changed.values[indices.ranking]
        return bool((values[1:] > values[:-1] * (1 + _TIE * np.sign(values[:-1]))).any())

    checked = np.argsort(-counts, kind="stable")[:MOST_CHECKED].tolist()
    return tuple(
        network.names[kind]
        for kind in checked
        if changes_order(kind, 0.5) or changes_order(kind, 2)
    )
