"""From a trace, in a file or a DataFrame, to a priority table and its test."""

from typing import Unpack

from indexrule.fitting.comparison import HOLDOUT, Comparison
from indexrule.fitting.traces.pausing import Scheduling, compare_held_out, fit_policy
from indexrule.io.reading import ReadOptions, TableSource
from indexrule.io.traces.reader import read_trace
from indexrule.models.errors import ModelError
from indexrule.models.policies.by_age import AgePolicy
from indexrule.models.records.trace import Trace
from indexrule.runtime.threads import Progress


class TraceOptions(ReadOptions, total=False):
    """The options of `read_trace`, besides ``by``."""

    size: str | None
    arrival: str | None


def fit_job_policy(
    trace: "Trace | TableSource",
    *,
    by: str | None = None,
    classes: int | None = None,
    quantum: float | None = None,
    levels: int | None = None,
    load: float | None = None,
    **options: Unpack[TraceOptions],
) -> AgePolicy:
    """Fit the index by age to all the jobs of a trace, as a table of about 100 rows a class.

    Parameters
    ----------
    trace
        What `read_trace` returns, or a file or a DataFrame for it to read.
    by
        A column that is known on arrival; each of its classes gets a curve. Numbers are cut into
        classes of about equal count. Blanks, and names with fewer than 30 jobs, share the default
        curve. For a `Trace`, give this to `read_trace` instead.
    classes
        The most classes: by default 8 for numbers, and 100 for names.
    quantum
        Interrupt a job only when its age is a multiple of this.
    levels
        Use at most this many priorities. A job then only ever moves down.
    load
        The load that the levels are chosen for; 0.8 by default. The index does not depend on it.
    **options
        Those of `read_trace`, such as ``size=`` and ``arrival=``.

    Examples
    --------
    >>> import pandas as pd
    >>> ir.fit_job_policy(pd.DataFrame({"size": [2, 14]}), levels=2).to_frame()
       age     index  level
    0  0.0  0.250000      1
    1  2.0  0.083333      2
    """
    scheduling = Scheduling(classes, quantum, levels, load)
    return fit_policy(_read(trace, by, options), scheduling)


def compare_on_trace(
    trace: "Trace | TableSource",
    *,
    by: str | None = None,
    classes: int | None = None,
    quantum: float | None = None,
    levels: int | None = None,
    holdout: float = HOLDOUT,
    load: float | None = None,
    servers: int | None = None,
    speed: float | None = None,
    seed: int = 0,
    max_turns: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[TraceOptions],
) -> Comparison:
    """Fit the index rule on the earlier jobs of a trace, and test it on the later ones.

    The later jobs are replayed under ``"index"``, ``"fifo"``, ``"least_attained"`` and
    ``"processor_sharing"``, and under ``"shortest_remaining"``, a bound that needs known sizes.

    Parameters
    ----------
    trace, by, classes, **options
        As for `fit_job_policy`.
    quantum
        Binds the rivals too, except the bound; processor sharing becomes round robin.
    levels
        Adds ``"full_index"``, the rule without this limit, to show what the limit costs. Neither
        that nor least attained service can then be recommended.
    holdout
        The share of the jobs to replay, the latest to arrive.
    load
        Replay on one server, with the gaps between arrivals scaled so that the work is this share
        of their span; 0.8 by default.
    servers
        Replay at the trace's own pace on this many servers, instead.
    speed
        With `servers`: the size that a server gets through per unit of the arrival times, such as
        tokens a second; 1 by default. With `servers` the result's times are in the unit of the
        arrivals, and otherwise in that of the sizes.
    seed
        A trace without arrival times is split at random, and is given Poisson arrivals.
    max_turns
        The limit on the quanta of service in one replay; a thousand million by default.
    progress
        Called with the number of replays done, and their total.
    """
    scheduling = Scheduling(classes, quantum, levels, load)
    return compare_held_out(
        _read(trace, by, options),
        scheduling,
        holdout=holdout,
        servers=servers,
        speed=speed,
        seed=seed,
        max_turns=max_turns,
        progress=progress,
    )


def _read(trace: "Trace | TableSource", by: str | None, options: TraceOptions) -> Trace:
    if not isinstance(trace, Trace):
        return read_trace(trace, by=by, **options)
    if options:
        name = next(iter(options))
        if name not in TraceOptions.__annotations__:
            raise TypeError(f"unexpected keyword argument {name!r}")
        raise ModelError(f"the trace has been read already; pass {name}= to read_trace")
    if by not in (None, trace.by_column):
        raise ModelError(f"the trace was read without column {by!r}; pass by={by!r} to read_trace")
    return trace
