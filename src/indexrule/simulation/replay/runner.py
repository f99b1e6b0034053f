"""Replays of the same jobs under several policies, side by side."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.threads import Progress, run_all
from indexrule.simulation.networks.non_preemptive import start_times


class Timings(NamedTuple):
    """For each job, its wait (on an LLM server, until its first token) and its time in system."""

    waits: Floats
    times: Floats


Replay: TypeAlias = Callable[[Bools], Timings]
"""Serves the jobs under one policy. It gives up, with any result, once its flag is raised."""


def run_replays(
    replays: Mapping[str, Replay], progress: Progress | None = None
) -> dict[str, Timings]:
    """Run replays on all cores, while this thread stays open to Ctrl-C."""
    done = {}

    def run(key: str, stop: Bools) -> int:
        done[key] = replays[key](stop)
        return 1

    run_all(run, replays, progress=progress, total=len(replays))
    return {key: done[key] for key in replays}


def under_keys(
    arrivals: Floats, bounds: Ints, durations: Floats, keys: Floats, servers: int
) -> Callable[[Floats, Bools], None]:
    """Return the replay of cases, as `start_times` takes them. It gives each step's end."""

    def replay(finish: Floats, _: Bools) -> None:
        np.add(start_times(arrivals, bounds, durations, keys, servers), durations, out=finish)

    return replay


def finishing_times(
    replays: Mapping[str, Callable[[Floats, Bools], None]],
    size: int,
    progress: Progress | None = None,
) -> dict[str, Floats]:
    """Run replays of `size` items side by side, while this thread stays open to Ctrl-C."""
    finish = {key: np.full(size, np.nan) for key in replays}

    def run(key: str, halt: Bools) -> int:
        replays[key](finish[key], halt)
        return 1

    run_all(run, replays, progress=progress, total=len(replays))
    return finish
