"""A trace on a system that takes each job's priority once: the head starts, and their test.

The replay's clock is that of the deployed system, so the head starts are in its seconds. A job
runs for its size over the speed. To reach a load, the gaps between arrivals are scaled.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property, partial

import numpy as np

from indexrule.fitting.pacing import LOAD, Pace
from indexrule.fitting.traces.classes.rules import columns_asked
from indexrule.fitting.traces.settings import Settings
from indexrule.fitting.traces.study import Study, check_clock, listed
from indexrule.fitting.traces.unpaused.capacity import jobs_that_fit, size_system, with_widths
from indexrule.fitting.traces.unpaused.head_starts import (
    WorkModel,
    cell_head_starts,
    demands_of,
    find_cells,
    fit_work,
    known_on_arrival,
)
from indexrule.models.errors import ModelError
from indexrule.models.notes import Caveat
from indexrule.models.policies.head_start import HeadStartPolicy
from indexrule.models.records.trace import Trace, with_prompt_as_feature
from indexrule.runtime.arrays import Floats, Ints
from indexrule.simulation.replay.job_policies import POLICIES, Known
from indexrule.simulation.replay.policy import PolicyText
from indexrule.simulation.replay.runner import Replay
from indexrule.simulation.replay.systems.llm import LlmServer
from indexrule.simulation.replay.systems.queue import Priorities, by_key
from indexrule.simulation.replay.systems.system import Workload

_BRIEF = 0.05  # seconds; against a shorter job, a round trip to a broker is a real cost


class UnpausedStudy(Study):
    """See `Study`."""

    def __init__(self, trace: Trace, settings: Settings) -> None:
        trace, assumed = with_widths(trace, settings)
        self.system, self._real_size, notes = size_system(trace, settings)
        self._size_notes = [*assumed, *notes]
        self.judged_by_wait, self.demand = self.system.judged_by_wait, self.system.demand
        self.tick = trace.arrival_unit or 1.0
        self._timed_arrivals = trace.arrivals_in_seconds or trace.arrival_unit is not None
        self._sized_in_time = "speed" in self.system.options
        if not self._sized_in_time:
            if trace.sizes_in_seconds:
                raise ModelError(
                    f"{trace.size_column!r} holds times, but on the system {settings.system!r} a "
                    "size is the number of tokens generated; name that column with size="
                )
            trace = with_prompt_as_feature(trace)
        super().__init__(jobs_that_fit(trace, self.system), settings)

    @property
    def at_own_pace(self) -> bool:
        """Whether the size of the real system is known, and no load was asked for."""
        return self._real_size and self.settings.load is None and self.trace.arrivals is not None

    @property
    def in_seconds(self) -> bool:
        """Whether anything ties the clock to seconds."""
        return self._speed_is_known or self._timed_arrivals

    @property
    def _speed_is_known(self) -> bool:
        return bool(not self._sized_in_time or self.settings.speed or self.trace.sizes_in_seconds)

    @property
    def title(self) -> str:
        """What the jobs are replayed on."""
        return self.system.title

    @property
    def capacity(self) -> Mapping[str, object]:
        """The fields of the system."""
        return asdict(self.system)

    @cached_property
    def _speed(self) -> float:
        """The size that a server does in a second.

        If only the arrivals are in seconds, it is the speed that gives them the load asked for.
        """
        if self._speed_is_known or self.at_own_pace or not self.in_seconds:
            return self.settings.speed or 1.0
        early, span = self.parts.early.jobs, self.parts.early_arrivals[-1]
        work = self.system.work(early.sizes, demands_of(early, self.system.demand)).sum()
        return float(work / span / (self.settings.load or LOAD)) if span else 1.0

    def texts(self) -> Mapping[str, PolicyText]:
        """Word the index rule for the columns that it used."""
        texts, used = dict(super().texts()), self.columns_tested()
        known = f" by its {listed(used)}" if used else ""
        instruction = (
            f"Give each job a head start{known}, and start the job whose arrival time less head "
            "start is earliest"
        )
        if self.settings.levels:
            instruction = f"Give each job a priority level{known}, and serve the top level first"
        elif self.patience is None:
            instruction = f"Predict each job's work{known}, and start the job with the least"
        texts["index"] = replace(texts["index"], instruction=instruction)
        texts["full_index"] = replace(
            texts["full_index"], title="index rule, with a guard", needs="head starts"
        )
        return texts

    def columns_tested(self) -> list[str]:
        """Return the columns that the tree asks about, and that of the steps."""
        steps = [self._early.step_feature] if self._early.step_feature else []
        return list(dict.fromkeys([*columns_asked(self._early.tree), *steps]))

    def policy(self) -> HeadStartPolicy:
        """Return the head starts for all the jobs."""
        return self._rule(fit_work(*self.whole, self.system, self._speed, self.settings.classes))

    def _rule(self, model: WorkModel) -> HeadStartPolicy:
        if self.settings.levels is not None:
            early = self._earlier
            load = _load(self._work(early), early.arrivals)
            return model.in_levels(self.settings.levels, load)
        return model.unguarded() if self.patience is None else model.guarded(self.patience)

    @cached_property
    def _early(self) -> WorkModel:
        return fit_work(*self.parts.early, self.system, self._speed, self.settings.classes)

    @cached_property
    def tested_policy(self) -> HeadStartPolicy:
        """The rule that is fitted on the earlier jobs, and replayed."""
        return self._rule(self._early)

    @cached_property
    def _cells(self) -> tuple[Ints, Ints]:
        late = self.parts.late
        return find_cells(self.tested_policy, known_on_arrival(late, self.system), len(late.sizes))

    def _work(self, jobs: Workload) -> Floats:
        return self.system.work(jobs.sizes, jobs.demands)

    def _workload(self, trace: Trace, arrivals: Floats) -> Workload:
        """Return some jobs at the pace of the replay. One with no limit gets the longest."""
        limits = np.full(len(arrivals), np.nan) if trace.limits is None else trace.limits
        limits = np.where(limits > 0, limits, np.fmax.reduce(limits) or np.nan) / self._speed
        demands = np.array(demands_of(trace, self.system.demand))
        jobs = Workload(arrivals, trace.sizes / self._speed, demands, limits)
        if self.at_own_pace or not arrivals[-1]:
            return jobs
        scale = _load(self._work(jobs), arrivals) / (self.settings.load or LOAD)
        return replace(jobs, arrivals=arrivals * scale)

    @cached_property
    def _earlier(self) -> Workload:
        return self._workload(self.parts.early.jobs, self.parts.early_arrivals)

    @cached_property
    def _later(self) -> Workload:
        jobs = self._workload(self.parts.late, self.parts.late_arrivals)
        if self.settings.load is not None and len(jobs.sizes) > 1 and not jobs.arrivals[-1]:
            raise ModelError("the held-out jobs all arrive at once; leave out load=")
        if self._sized_in_time:
            check_clock(jobs.arrivals, jobs.sizes)
        return jobs

    def later_work(self) -> Floats:
        """Return the time for which each later job occupies the whole system."""
        return self._work(self._later)

    def pace(self) -> Pace:
        """Return when the later jobs arrive."""
        arrivals, own = self._later.arrivals, self.parts.late_arrivals
        keyword, count = next(iter(asdict(self.system).items()))
        real, load = _load(self.later_work(), own), self.settings.load or LOAD
        if math.isinf(real):
            note = f"The held-out jobs all arrive at once, at {self.title}."
            return Pace(arrivals, count, real, note, "give jobs that arrive at different times")
        if self.at_own_pace:
            note = f"The jobs were replayed at their own pace, which is a load of {real:.3g}."
            enough = f"it takes {keyword}={math.floor(real * count) + 1} or more to keep up"
            return Pace(arrivals, count, real, note, f"{enough}, or give load={LOAD:g}")
        note = (
            f"The gaps between arrivals were multiplied by {real / load:.3g} to make the load "
            f"{load:g}, so trust the shares more than the times."
        )
        if self.trace.arrivals is None:
            note = f"The trace has no arrival times; Poisson arrivals give a load of {load:g}."
        elif self._speed_is_known and self._timed_arrivals:
            note += f" At their own pace the load would be {real:.3g}."
        return Pace(arrivals, count, load, note, f"give a lighter load, such as load={LOAD:g}")

    def _by_priorities(self, priorities: Priorities) -> Replay:
        return partial(self.system.replay, self._later, priorities)

    def by_keys(self, keys: Floats) -> Replay:
        """Return the replay in which the waiting job of least key starts first."""
        return self._by_priorities(by_key(keys))

    def _by_policy(self, policy: HeadStartPolicy) -> Replay:
        """Return the replay of a policy from the earlier jobs. All of them have the same cells."""
        return self.by_keys(self._later.arrivals - cell_head_starts(policy)[self._cells[1]])

    def with_patience(self, patience: float) -> Replay:
        """Return the replay of the head starts for a patience."""
        return self._by_policy(self._early.guarded(patience))

    def replays(self) -> dict[str, Replay]:
        """Return the replays of the index rule and of what operators use."""
        known = Known(self._later, self._early.mean_work()[self._cells[1]], self.later_work())
        replays = {
            "index": self._by_policy(self.tested_policy),
            "unguarded": self._by_policy(self._early.unguarded()),
        }
        if self.settings.levels is not None:
            replays["full_index"] = self.with_patience(self.automatic_patience)
        for key, each in POLICIES.items():
            applies = each.only_on in (None, self.system.name)
            if applies and each.priorities and (priorities := each.priorities(known)):
                replays[key] = self._by_priorities(priorities)
        return replays

    def earlier_first_come(self) -> Replay:
        """Return the replay of the earlier jobs, at the pace that was asked for."""
        return partial(self.system.replay, self._earlier, by_key(self._earlier.arrivals))

    def later_classes(self) -> tuple[Ints, list[str]]:
        """Return each later job's class, and the classes' rules."""
        return self._cells[0], [each.rule for each in self.tested_policy.classes]

    def notes(self) -> list[str]:
        """Return what was assumed about the system and its clock."""
        notes = [*self._size_notes, *self._speed_notes()]
        if isinstance(server := self.system, LlmServer):
            a, b, c = server.step_time
            note = (
                f"The server has {server.slots:,} slots, {server.kv_tokens:,} tokens of KV cache "
                f"and {server.batch_tokens:,} tokens a step. A step takes {a * 1e3:g} ms, plus "
                f"{b * 1e6:g} µs a prompt token and {c * 1e6:g} µs a cached token."
            )
            if "step_time" not in self.settings.capacity:
                note = Caveat(
                    f"{note} The defaults are estimates for a model of 8 billion parameters on one "
                    "A100, not measurements; give your own with step_time=."
                )
            notes.append(note)
        if "limit" in self.system.options and np.isnan(self._later.limits).any():
            notes.append(
                Caveat(
                    "The trace has no time limits, so backfilling was told each job's true run "
                    "time, which no real scheduler knows; name their column with limit=."
                )
            )
        if self.settings.levels and self._speed_is_known and self._later.sizes.mean() < _BRIEF:
            notes.append(
                Caveat(
                    f"These jobs take under {_BRIEF * 1e3:g} ms on average. In Celery, priorities "
                    "turn prefetching off, which adds some milliseconds to each task. On busy "
                    "workers that can cost more than the order saves, so measure it there."
                )
            )
        return [
            *notes,
            "Head starts are proven best only for the far tail of one server with Poisson arrivals "
            "and light-tailed sizes, at one patience; here they are a heuristic.",
        ]

    def _speed_notes(self) -> list[str]:
        size = repr(self.trace.size_column)
        if self._speed_is_known:
            return []
        if self.in_seconds and not self.at_own_pace:
            note = (
                f"{size} has no known unit, so a server is taken to do {self._speed:.3g} of it a "
                f"second, which makes the load {self.settings.load or LOAD:g} at the trace's own "
                "pace. The head starts rest on that; give the real rate as speed=."
            )
        else:
            note = (
                f"{size} has no known unit, and the head starts take 1 of it to be 1 second; if a "
                "server does more or less in a second, give that as speed=."
            )
        return [Caveat(note)]


def _load(work: Floats, arrivals: Floats) -> float:
    return float(work.sum() / arrivals[-1]) if arrivals[-1] else math.inf
