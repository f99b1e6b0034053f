"""Servers that can pause a job at no cost, under each kind of policy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from indexrule.models.policies.by_age import AgePolicy, every_curve
from indexrule.runtime import budget
from indexrule.runtime.arrays import Bools, Floats, Ints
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
from indexrule.simulation.replay.runner import Replay, Timings


@dataclass(frozen=True, eq=False)
class PausingServers:
    """Jobs, and the servers that serve them. Each method returns the replay of one policy.

    Attributes
    ----------
    arrivals, sizes
        Jobs of positive size in order of arrival, on a clock whose unit is one unit of size.
    quantum
        If set, a job is paused only when its age is a multiple of this.
    speed
        The units of size in one unit of time. Head starts and results are in units of time.
    """

    arrivals: Floats
    sizes: Floats
    servers: int = 1
    quantum: float | None = None
    speed: float = 1.0

    def by_policy(self, policy: AgePolicy, curves: Ints) -> Replay:
        """Follow a priority table; `curves` are the jobs' positions in its ``every_curve``."""
        every, guarded = every_curve(policy), policy.patience is not None
        rows = Rows(
            np.cumsum([0, *(len(curve.ages) for curve in every)])[curves],
            self.arrivals / self.speed if guarded else np.zeros(len(curves)),
            np.concatenate([np.append(curve.ages[1:], np.inf) for curve in every]),
            -np.concatenate([curve.values for curve in every]),
        )
        return self._by_rows(rows, BY_TABLE, self.quantum)

    def by_keys(self, keys: Floats) -> Replay:
        """Serve the jobs of least key, which never changes."""
        return self._by_rows(self._one_row(keys), BY_TABLE, self.quantum)

    def first_come(self) -> Replay:
        """Serve in order of arrival, which never pauses a job."""
        return self._by_rows(self._one_row(), BY_TABLE, None)

    def least_attained(self) -> Replay:
        """Serve the jobs that have had the least service."""
        if self.quantum is None:
            return self._timed(share_among_youngest)
        return self._by_rows(self._one_row(), BY_AGE, self.quantum)

    def processor_sharing(self) -> Replay:
        """Share the servers equally. With a quantum, this is round robin."""
        if self.quantum is None:
            return self._timed(share_among_all)
        return self._by_rows(self._one_row(), BY_TURN, self.quantum)

    def shortest_remaining(self) -> Replay:
        """Serve the jobs with the least work left. As a bound, it ignores the quantum."""
        return self._by_rows(self._one_row(), BY_REMAINING, None)

    def _one_row(self, keys: Floats | None = None) -> Rows:
        offsets = np.zeros(len(self.sizes)) if keys is None else np.array(keys, float)
        return Rows(np.zeros(len(offsets), np.int64), offsets, np.array([np.inf]), np.zeros(1))

    def _by_rows(self, rows: Rows, rule: int, quantum: float | None) -> Replay:
        if quantum is None:
            return self._timed(preempt_freely, rows, rule)
        return self._timed(preempt_by_quantum, rows, rule, quantum)

    def _timed(self, serve: Callable[..., None], *arguments: object) -> Replay:
        def replay(stop: Bools) -> Timings:
            arrivals, sizes = (
                np.require(x, float, ["C", "W"]) for x in (self.arrivals, self.sizes)
            )
            ends = np.full(len(sizes), np.nan)
            jobs = Jobs(arrivals, sizes, min(self.servers, len(sizes)))
            with budget.effort(50 * sizes.sum() / (self.quantum or np.inf)):
                serve(jobs, *arguments, ends, stop)
            times = np.maximum(ends - arrivals, sizes)
            return Timings((times - sizes) / self.speed, times / self.speed)

        return replay
