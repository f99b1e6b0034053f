"""Replays of the same jobs under several policies, side by side."""

from collections.abc import Callable, Mapping
from threading import BoundedSemaphore
from typing import NamedTuple, TypeAlias

from indexrule.runtime import budget
from indexrule.runtime.arrays import Bools, Floats
from indexrule.runtime.threads import Progress, run_all

_MOST_AT_ONCE = 4  # a running replay holds up to 200 bytes a job, so this bounds the memory


class Timings(NamedTuple):
    """For each job, its wait (on an LLM server, until its first token) and its time in system."""

    waits: Floats
    times: Floats


Replay: TypeAlias = Callable[[Bools], Timings]
"""Serves the jobs under one policy. It gives up, with any result, once its flag is raised."""


def run_replays(
    replays: Mapping[str, Replay], progress: Progress | None = None
) -> dict[str, Timings]:
    """Run replays side by side, while this thread stays open to Ctrl-C."""
    done, room = {}, BoundedSemaphore(_MOST_AT_ONCE)

    def run(key: str, stop: Bools) -> int:
        with room, budget.effort(0):  # judge by the arguments, unless the replay states more
            done[key] = replays[key](stop)
        return 1

    run_all(run, replays, progress=progress, total=len(replays))
    return {key: done[key] for key in replays}
