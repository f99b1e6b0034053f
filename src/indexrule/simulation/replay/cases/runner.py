"""The same cases under several policies, side by side."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.threads import thread_pool
from indexrule.simulation.networks.non_preemptive import start_times


class Pool(NamedTuple):
    """Servers that can each do any step, and cases that wait for nothing else.

    Case c arrives at ``arrivals[c]``, and its steps are ``bounds[c]`` up to ``bounds[c + 1]``.
    """

    arrivals: Floats
    bounds: Ints
    service: Floats
    servers: int


def replay_pool(pool: Pool, keys: Floats) -> Floats:
    """Return when each step ends."""
    return start_times(pool.arrivals, pool.bounds, pool.service, keys, pool.servers) + pool.service


def replay_each(
    replay: Callable[[Floats], Floats], keys: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Run a replay with each policy's keys, on as many threads as there are cores."""
    with thread_pool() as pool:
        return dict(zip(keys, pool.map(replay, keys.values()), strict=True))
