"""The policies under which a trace is replayed. A new one is one more entry in `POLICIES`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from indexrule.runtime.arrays import Floats
from indexrule.simulation.replay.pausing.replays import PausingServers
from indexrule.simulation.replay.policy import PolicyText
from indexrule.simulation.replay.runner import Replay
from indexrule.simulation.replay.systems.queue import Priorities, by_key
from indexrule.simulation.replay.systems.system import Workload


class Known(NamedTuple):
    """The jobs, the work that their classes predict, and the work that they really need."""

    jobs: Workload
    predicted: Floats
    actual: Floats


@dataclass(frozen=True)
class JobPolicy:
    """A policy, and how to replay it on each kind of system that has it.

    A policy with neither way is fitted to the trace, and its replay comes from the fit.

    Attributes
    ----------
    pausing
        Gives its replay on servers that can pause a job.
    priorities
        Gives the jobs' priorities on the other systems, or None if the trace lacks what it needs.
    only_on
        The one system to which `priorities` applies, if it does not apply to all.
    """

    text: PolicyText
    pausing: Callable[[PausingServers], Replay] | None = None
    priorities: Callable[[Known], Priorities | None] | None = None
    only_on: str | None = None


def _by_limit(jobs: Workload, factor: Floats | float) -> Priorities | None:
    return None if np.isnan(jobs.limits).any() else by_key(jobs.limits * factor)


POLICIES = {
    "index": JobPolicy(PolicyText("index rule", "Follow the index rule")),
    "fifo": JobPolicy(
        PolicyText("first-come-first-served", "Serve the jobs in order of arrival"),
        pausing=PausingServers.first_come,
        priorities=lambda known: by_key(known.jobs.arrivals),
    ),
    "unguarded": JobPolicy(
        PolicyText("index rule, no guard", "Follow the index rule with no guard", eligible=False)
    ),
    "full_index": JobPolicy(
        PolicyText("index rule, unlimited levels", "Follow the index rule", needs="more levels")
    ),
    "least_attained": JobPolicy(
        PolicyText("least attained service", "Always serve the job that has had the least service"),
        pausing=PausingServers.least_attained,
    ),
    "processor_sharing": JobPolicy(
        PolicyText("processor sharing", "Share the server equally among the jobs"),
        pausing=PausingServers.processor_sharing,
    ),
    "highest_response_ratio": JobPolicy(
        PolicyText(
            "highest response ratio",
            "Start the job whose wait so far is largest in proportion to its predicted work",
        ),
        priorities=lambda known: Priorities(known.jobs.arrivals, 1 / known.predicted),
    ),
    "shortest_prompt": JobPolicy(
        PolicyText("shortest prompt", "Admit the request with the shortest prompt first"),
        priorities=lambda known: by_key(known.jobs.demands),
        only_on="llm",
    ),
    "shortest_limit": JobPolicy(
        PolicyText("shortest limit", "Start the job with the shortest time limit first"),
        priorities=lambda known: _by_limit(known.jobs, 1.0),
        only_on="cluster",
    ),
    "least_limit_times_width": JobPolicy(
        PolicyText(
            "least limit times width", "Start the job with the least time limit times width first"
        ),
        priorities=lambda known: _by_limit(known.jobs, known.jobs.demands),
        only_on="cluster",
    ),
    "shortest_remaining": JobPolicy(
        PolicyText("shortest remaining", "Serve the job with the least work left", "known sizes"),
        pausing=PausingServers.shortest_remaining,
    ),
    "known_sizes": JobPolicy(
        PolicyText("least work first", "Start the job with the least work first", "known sizes"),
        priorities=lambda known: by_key(known.actual),
    ),
}
