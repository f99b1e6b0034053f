"""Where the elapsed time of each case went: to service, to a worker's queue, or outside both.

A step is *ready* when all the earlier steps of its case have ended. Its wait from then is *queue*
while its worker was busy with other steps, and *outside* for the rest. *Service* is the time in
which the case was worked on. Time that a step was suspended, or that lies outside the working
hours, is outside too. The three add up to the time from the case's first start to its last end.
"""

from functools import cached_property

import numpy as np

from indexrule.fitting.logs.networks import case_bounds
from indexrule.fitting.logs.workers import Rosters, Workload
from indexrule.models.records.event_log import EventLog
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel

_ROUNDING = 1e-7


class Timeline:
    """The times of a log's steps, with one entry for each step unless stated.

    Attributes
    ----------
    bounds
        Case c's steps are ``bounds[c]`` up to ``bounds[c + 1]``.
    arrivals
        For each case, the start of its first step.
    done
        When the step and all the earlier steps of its case had ended.
    elapsed
        What the step added to the elapsed time of its case.
    work_start, work_end, work_ready
        When it started, ended and was ready, on a clock that runs only in the working hours.
    """

    def __init__(self, log: EventLog) -> None:
        self.log = log
        self.bounds = case_bounds(log)
        self.arrivals = log.start[self.bounds[:-1]]
        self.done = _running_maximum(self.bounds, log.end)
        ready = ready_times(self.bounds, self.arrivals, self.done)
        self.elapsed = self.done - ready
        self.work_start, self.work_end, self.work_ready = map(
            log.to_working_time, (log.start, log.end, ready)
        )

    @cached_property
    def suspended(self) -> Floats:
        """The working time between a step's start and its end in which it was not worked on."""
        assert self.log.service is not None
        return np.maximum(self.work_end - self.work_start - self.log.service, 0)

    @cached_property
    def service(self) -> Floats | None:
        """The part of `elapsed` that was service, if the log measures it."""
        if not self.log.measured:
            return None
        alone = self.work_end - np.maximum(self.work_start, self.work_ready)
        return np.maximum(alone - self.suspended, 0)

    @cached_property
    def rosters(self) -> Rosters | None:
        """Each worker's steps, if the log names workers and measures their work.

        A log does not keep when a step was suspended, so its work is taken to come first.
        """
        log = self.log
        if log.worker is None or not log.measured:
            return None
        end = self.work_end - self.suspended
        return Rosters(log.worker, len(log.workers), self.work_ready, self.work_start, end)

    @cached_property
    def workload(self) -> Workload | None:
        """How the steps occupied the workers, if any step in progress makes its worker busy."""
        ones = np.ones(len(self.log.workers), np.int64)
        return None if self.rosters is None else self.rosters.workload(ones)

    @cached_property
    def loads(self) -> Floats | None:
        """For each worker, the share of the time from their first step to their last spent busy."""
        if self.rosters is None or self.workload is None:
            return None
        span = self.rosters.spans()
        return np.minimum(self.workload.full / np.where(span > 0, span, 1), 1)

    @cached_property
    def queue(self) -> Floats | None:
        """The part of `elapsed` that was spent in a worker's queue, if that can be known."""
        if self.workload is None:
            return None
        return np.maximum(self.work_start - self.work_ready, 0) - self.workload.free_wait


def rest_of(whole: Floats, part: Floats) -> Floats:
    """Return what is left of a time without a part of it, and 0 where only rounding is left."""
    rest = whole - part
    return np.where(rest > _ROUNDING * whole, rest, 0.0)


def ready_times(bounds: Ints, arrivals: Floats, done: Floats) -> Floats:
    """Return when each step was ready, given when each was `done`."""
    ready = np.roll(done, 1)
    ready[bounds[:-1]] = arrivals
    return ready


@kernel
def _running_maximum(bounds: Ints, ends: Floats) -> Floats:
    latest = ends.copy()
    for case in range(len(bounds) - 1):
        for step in range(bounds[case] + 1, bounds[case + 1]):
            latest[step] = max(latest[step], latest[step - 1])
    return latest
