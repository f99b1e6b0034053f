"""What the study of a trace is on every system: earlier jobs to fit on, and later ones to test."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from indexrule.fitting.pacing import Pace, split
from indexrule.fitting.traces.settings import Settings
from indexrule.models.errors import ModelError
from indexrule.models.policies.by_age import AgePolicy
from indexrule.models.policies.head_start import HeadStartPolicy
from indexrule.models.records.trace import Trace
from indexrule.runtime.arrays import Floats, Ints
from indexrule.simulation.replay.job_policies import POLICIES
from indexrule.simulation.replay.policy import PolicyText
from indexrule.simulation.replay.runner import Replay, run_replays

JobPolicy: TypeAlias = AgePolicy | HeadStartPolicy

_SIZES = 1e-100, 1e100
_COARSEST_CLOCK = 1e11  # a typical size must keep a few digits when added to the last arrival


class Part(NamedTuple):
    """Some finished jobs, and the unfinished ones that arrived among them."""

    jobs: Trace
    running: Trace | None


class Parts(NamedTuple):
    """The earlier and the later jobs, and each one's arrivals: its own, or else Poisson ones."""

    early: Part
    late: Trace
    early_arrivals: Floats
    late_arrivals: Floats


class Study(ABC):
    """A trace on one system. Each step is taken when it is first needed, and kept.

    Nothing about a policy is chosen on the later jobs. Times are in seconds if `in_seconds`, and
    otherwise in the trace's own `unit`.
    """

    judged_by_wait = False
    demand: str | None = None  # as in `System`
    tick = 1.0  # what one unit of the trace's arrivals and waits is on the replay's clock

    def __init__(self, trace: Trace, settings: Settings) -> None:
        least, largest = float(trace.sizes.min()), float(trace.sizes.max())
        if not _SIZES[0] <= least <= largest <= _SIZES[1]:
            raise ModelError(
                f"the sizes in {trace.size_column!r} run from {least:g} to {largest:g}, but must "
                f"lie between {_SIZES[0]:g} and {_SIZES[1]:g}; correct them, or use another unit"
            )
        if settings.classes is not None and not trace.features:
            raise ModelError("classes= needs a column to take them from; name it with by=")
        if trace.size_column in trace.features:
            raise ModelError(
                f"{trace.size_column!r} holds the sizes, which are not known when a job arrives; "
                "give by= a column that is, such as a job's kind or the length of its prompt"
            )
        self.trace, self.settings = trace, settings
        self.whole = Part(trace, trace.unfinished)

    @cached_property
    def parts(self) -> Parts:
        """The split by arrival. Without arrivals it is random, as a file may be sorted by size."""
        trace, running = self.whole
        count = len(trace.sizes)
        fitted = split(count, self.settings.holdout, "jobs")
        early: Ints | slice
        late: Ints | slice
        if trace.arrivals is None:
            rng = np.random.default_rng(self.settings.seed)
            early, late = np.split(rng.permutation(count), [fitted])
            later, earlier = (rng.exponential(size=n).cumsum() for n in (count - fitted, fitted))
            before = rng.random(len(running.sizes) if running else 0) < fitted / count
        else:
            early, late = slice(fitted), slice(fitted, None)
            earlier, later = np.split(trace.arrivals, [fitted])
            before = np.zeros(0, np.bool_)
            if running is not None and running.arrivals is not None:
                before = running.arrivals < later[0]
        running = running.take(before) if running and before.any() else None
        return Parts(
            Part(trace.take(early), running),
            trace.take(late),
            (earlier - earlier[0]) * self.tick,
            (later - later[0]) * self.tick,
        )

    @cached_property
    def automatic_patience(self) -> float:
        """Half the 99th percentile of the earlier jobs' time in system, first come first."""
        times = run_replays({"": self.earlier_first_come()})[""].times
        return float(np.percentile(times, 99)) / 2

    @property
    def patience(self) -> float | None:
        """The patience of the rule that is tested and saved; None if it has no guard."""
        patience = self.settings.patience
        return self.automatic_patience if patience == "auto" else patience

    def texts(self) -> Mapping[str, PolicyText]:
        """Return how each built-in policy is presented."""
        return {key: policy.text for key, policy in POLICIES.items()}

    @property
    @abstractmethod
    def in_seconds(self) -> bool:
        """Whether times are known to be seconds."""

    @property
    def unit(self) -> str:
        """The unit of times that are not `in_seconds`."""
        return f"units of {self.trace.size_column}"

    @property
    @abstractmethod
    def title(self) -> str:
        """What the jobs are replayed on, such as ``"4 workers"``."""

    @property
    @abstractmethod
    def capacity(self) -> Mapping[str, object]:
        """The size of the system, by keyword."""

    @property
    @abstractmethod
    def at_own_pace(self) -> bool:
        """Whether the jobs arrive in the replay as they did in the trace."""

    @abstractmethod
    def pace(self) -> Pace:
        """Return when the later jobs arrive in the replay."""

    @abstractmethod
    def later_work(self) -> Floats:
        """Return the work of each of the later jobs."""

    @abstractmethod
    def policy(self) -> JobPolicy:
        """Return the policy that is fitted on all the jobs."""

    @abstractmethod
    def replays(self) -> dict[str, Replay]:
        """Return the replays of the later jobs under the index rule and the built-in rivals."""

    @abstractmethod
    def with_patience(self, patience: float) -> Replay:
        """Return the replay of the later jobs under the index rule with this patience."""

    @abstractmethod
    def by_keys(self, keys: Floats) -> Replay:
        """Return the replay of the later jobs in which the least key goes first."""

    @abstractmethod
    def earlier_first_come(self) -> Replay:
        """Return the replay of the earlier jobs in order of arrival."""

    @abstractmethod
    def columns_tested(self) -> list[str]:
        """Return the columns on which the priorities of the tested rule depend."""

    @abstractmethod
    def later_classes(self) -> tuple[Ints, list[str]]:
        """Return the class that the tested rule gives each of the later jobs, and their names."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Return what the replay assumed."""


def listed(columns: Sequence[str]) -> str:
    """Return names as ``'a', 'b' and 'c'``."""
    quoted = [repr(name) for name in columns]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def check_clock(arrivals: Floats, durations: Floats) -> None:
    """Refuse a replay whose jobs would be lost in the rounding of its clock."""
    if arrivals[-1] > _COARSEST_CLOCK * (mean := durations.mean()):
        raise ModelError(
            f"the arrivals span {arrivals[-1]:g}, and the mean size is only {mean:g}; correct "
            "speed=, or set the pace with load="
        )
