"""Recorded jobs and cases, served again under another policy."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from indexrule.models.policies.by_age import AgePolicy, every_curve
from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.threads import Progress, run_all
from indexrule.simulation.networks.non_preemptive import start_times
from indexrule.simulation.replay.pausing.priority import (
    BY_AGE,
    BY_REMAINING,
    BY_TABLE,
    BY_TURN,
    Jobs,
    Rows,
    preempt_by_quantum,
    preempt_freely,
)
from indexrule.simulation.replay.pausing.sharing import share_among_all, share_among_youngest

Replay: TypeAlias = Callable[[Floats, Bools], None]
"""Fills in its first argument with finishing times, unless the flag in its second is raised."""


def as_jobs(arrivals: Floats, sizes: Floats, servers: int) -> Jobs:
    """Return jobs of positive size, in order of arrival from time 0, as the kernels take them."""
    return Jobs(np.array(arrivals, float), np.array(sizes, float), min(servers, len(sizes)))


def under_policy(jobs: Jobs, policy: AgePolicy, curves: Ints) -> Replay:
    """Return the replay of a priority table; `curves` are positions in its ``every_curve``."""
    every = every_curve(policy)
    rows = Rows(
        np.cumsum([0, *(len(curve.ages) for curve in every)])[curves],
        np.concatenate([np.append(curve.ages[1:], np.inf) for curve in every]),
        -np.concatenate([curve.values for curve in every]),
    )
    if policy.quantum is None:
        return partial(preempt_freely, jobs, rows, BY_TABLE)
    return partial(preempt_by_quantum, jobs, rows, BY_TABLE, policy.quantum)


def under_rivals(jobs: Jobs, quantum: float | None) -> dict[str, Replay]:
    """Return the replays of the usual policies. A quantum binds all but the bound."""
    flat = Rows(np.zeros(len(jobs.sizes), np.int64), np.array([np.inf]), np.zeros(1))
    youngest: Replay = partial(share_among_youngest, jobs)
    everyone: Replay = partial(share_among_all, jobs)
    if quantum is not None:
        youngest = partial(preempt_by_quantum, jobs, flat, BY_AGE, quantum)
        everyone = partial(preempt_by_quantum, jobs, flat, BY_TURN, quantum)
    return {
        "fifo": partial(preempt_freely, jobs, flat, BY_TABLE),
        "least_attained": youngest,
        "processor_sharing": everyone,
        "shortest_remaining": partial(preempt_freely, jobs, flat, BY_REMAINING),
    }


def under_keys(
    arrivals: Floats, bounds: Ints, durations: Floats, keys: Floats, servers: int
) -> Replay:
    """Return the replay of cases, as `start_times` takes them. It gives each step's end."""

    def replay(finish: Floats, _: Bools) -> None:
        np.add(start_times(arrivals, bounds, durations, keys, servers), durations, out=finish)

    return replay


def finishing_times(
    replays: Mapping[str, Replay], size: int, progress: Progress | None = None
) -> dict[str, Floats]:
    """Run replays of `size` items side by side, while this thread stays open to Ctrl-C."""
    finish = {key: np.full(size, np.nan) for key in replays}

    def run(key: str, halt: Bools) -> int:
        replays[key](finish[key], halt)
        return 1

    run_all(run, replays, progress=progress, total=len(replays))
    return finish
