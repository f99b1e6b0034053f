"""The system that a trace is replayed on: its size, and the jobs that it can run."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indexrule.fitting.traces.settings import Settings
from indexrule.fitting.traces.unpaused.head_starts import demands_of
from indexrule.models.errors import ModelError
from indexrule.models.notes import Caveat
from indexrule.models.records.trace import Trace
from indexrule.runtime.arrays import Bools, Floats
from indexrule.simulation.replay.systems import SYSTEMS
from indexrule.simulation.replay.systems.system import System

TOO_LARGE = "could never fit"
"""The reason under which jobs that are too large for the system are set aside."""

_COUNTED_BY = {"workers": "servers", "cluster": "processors"}


class Sized(NamedTuple):
    """A system, whether its size is that of the real one, and what was assumed."""

    system: System
    real: bool
    notes: list[str]


def with_widths(trace: Trace, settings: Settings) -> tuple[Trace, list[str]]:
    """Give one processor to each job of a cluster's log that does not say how many it took."""
    if trace.widths is not None or not settings.system == trace.system == "cluster":
        return trace, []
    note = (
        "The trace does not give the jobs' widths, so each is taken to need one processor; add a "
        "column of them, such as sacct's ReqCPUS, or name one with width=."
    )
    return replace(trace, widths=np.ones(len(trace.sizes))), [Caveat(note)]


def size_system(trace: Trace, settings: Settings) -> Sized:
    """Return the system of the size that was given, or else of the size that the trace shows."""
    kind = SYSTEMS[settings.system]
    demands = demands_of(trace, kind.demand)
    if demands is None:
        raise ModelError(
            f"the system {kind.name!r} needs each job's {kind.demand}, and the trace has no such "
            f"column; name it with {kind.demand}=, or use system='workers'"
        )
    keyword = _COUNTED_BY.get(kind.name)
    of_another = kind.demand is None and trace.system not in (None, kind.name)
    if settings.capacity or keyword is None or of_another:
        return Sized(kind(**settings.capacity), bool(settings.capacity), [])
    if trace.capacity is not None:
        note = f"The file gives the number of {keyword}, {trace.capacity:,}; {keyword}= sets it."
        return Sized(kind(**{keyword: trace.capacity}), True, [note])
    widest = int(np.ceil(np.nanmax(demands, initial=1)))
    if (busiest := _most_in_use(trace, demands)) is not None:
        count = max(busiest, widest)
        note = (
            f"The number of {keyword} is taken to be {count:,}, the most that the trace shows in "
            f"use at once; if the real number differs, give it as {keyword}=."
        )
        return Sized(kind(**{keyword: count}), True, [Caveat(note)])
    note = (
        f"The trace does not show the number of {keyword}, so the replay has {widest:,}, the "
        f"fewest that can run every job; give the real number as {keyword}=."
    )
    return Sized(kind(**{keyword: widest}), False, [Caveat(note)])


def _most_in_use(trace: Trace, demands: Floats) -> int | None:
    """Return the most servers or processors that were busy at once, if the trace shows it."""
    if trace.arrivals is None or trace.waits is None:
        return None
    if trace.sizes_in_seconds != trace.arrivals_in_seconds:
        return None
    known = ~np.isnan(trace.waits + demands)
    if not known.any():
        return None
    starts = (trace.arrivals + trace.waits)[known]
    # Ends come first, and a little early, so that a job which takes over from another counts once.
    times = np.append(starts + trace.sizes[known] * (1 - 1e-6), starts)
    changes = np.append(-demands[known], demands[known])[np.argsort(times, kind="stable")]
    return int(np.ceil(np.cumsum(changes).max().round(6)))


def jobs_that_fit(trace: Trace, system: System) -> Trace:
    """Return the trace without the jobs that the system cannot run, which it counts."""
    unknown, too_large = _faults(trace, system)
    if not (unknown | too_large).any():
        return trace
    reasons = Counter({f"no {system.demand}": int(unknown.sum()), TOO_LARGE: int(too_large.sum())})
    if (unknown | too_large).all():
        why = "; ".join(f"{reason}: {count:,}" for reason, count in (+reasons).items())
        raise ModelError(
            f"no job of the trace can run on {system.title} ({why}); correct the column of "
            f"{system.demand}=, or make the system larger"
        )
    kept = trace.take(~(unknown | too_large))
    set_aside = Counter(trace.set_aside) + reasons
    return replace(kept, set_aside=set_aside, unfinished=trace.unfinished, sample=trace.sample)


def _faults(trace: Trace, system: System) -> tuple[Bools, Bools]:
    demands = np.asarray(demands_of(trace, system.demand))
    unknown = np.isnan(demands) | (system.work(trace.sizes, demands) == 0)
    return unknown, ~unknown & ~system.fits(trace.sizes, demands)
