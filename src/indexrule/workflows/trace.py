"""From a trace, in a file or a DataFrame, to a policy for its system and that policy's test."""

import sys
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from indexrule.fitting.pacing import HOLDOUT
from indexrule.fitting.traces.classes.column import FEWEST_JOBS
from indexrule.fitting.traces.comparing import Source, TraceComparison, begin_study, compare
from indexrule.fitting.traces.settings import PAUSING, Patience, checked_settings
from indexrule.fitting.traces.study import JobPolicy, Study
from indexrule.io.reading import ReadOptions, TableSource
from indexrule.io.traces.columns import COLUMNS
from indexrule.io.traces.features import explained
from indexrule.io.traces.reader import read_trace
from indexrule.models.errors import ModelError
from indexrule.models.records.trace import Trace
from indexrule.runtime.threads import Progress
from indexrule.simulation.replay.rivals import Rival

_READING = {*ReadOptions.__annotations__, *(column.keyword for column in COLUMNS)}
_OF_A_SYSTEM = ("width", "limit", "prompt")
_HELPFUL = 0.2  # of the variance of the log sizes
_MOST_HINTS = 2


def fit_job_policy(
    trace: "Trace | TableSource",
    *,
    system: str = PAUSING,
    by: str | Sequence[str] | None = None,
    classes: int | None = None,
    patience: Patience | None = None,
    quantum: float | None = None,
    levels: int | None = None,
    load: float | None = None,
    servers: int | None = None,
    speed: float | None = None,
    processors: int | None = None,
    slots: int | None = None,
    kv_tokens: int | None = None,
    batch_tokens: int | None = None,
    step_time: Sequence[float] | None = None,
    **options: Any,
) -> JobPolicy:
    """Fit the index rule for a system to all the jobs of a trace.

    This is the ``policy`` of `compare_on_trace`, without the test. An option that does not apply to
    the system is refused.

    Parameters
    ----------
    trace
        What `read_trace` returns, or a file or a DataFrame for it to read.
    system
        ``"pausing"``: servers that can pause a job for free. ``"workers"``: a job takes one worker
        until it ends. ``"cluster"``: a batch cluster with EASY backfilling. ``"llm"``: an LLM
        server with continuous batching, where a size is the number of tokens generated.
    by
        One or more columns that are known on arrival, or ``"auto"`` for those of a known format.
        A regression tree turns them into classes. On ``"pausing"``, one column of numbers is cut
        into classes of equal count, and one of labels gives a class to each label with 30 jobs or
        more. For a `Trace`, give this to `read_trace` instead.
    classes
        The most classes. By default 48 for a tree; else 8 for numbers and 100 for labels.
    patience
        The guard against starving: a job's cost of waiting grows by the factor e in this time.
        Give seconds, text such as ``"10 min"``, ``"none"``, or ``"auto"``: half the 99th percentile
        of the time in system, when the earlier half of the jobs is served in order of arrival. The
        default is ``"none"`` on ``"pausing"`` or with `levels`, and otherwise ``"auto"``.
    quantum
        On ``"pausing"``: interrupt a job only when its age is a multiple of this.
    levels
        On ``"pausing"`` and ``"workers"``: use at most this many fixed priorities, with no guard.
    load
        Scale the gaps between arrivals so that the system is busy this share of the time. The
        default is the trace's own pace if the size of the system is known, and otherwise 0.8. On
        ``"pausing"`` it cannot be combined with `servers`.
    servers
        The number of servers, workers or LLM replicas.
    speed
        The size that one server gets through in a second, such as 50 tokens.
    processors
        On ``"cluster"``: the number of processors, if the file does not show it.
    slots, kv_tokens, batch_tokens
        On ``"llm"``: the most running requests (128), the tokens of KV cache (400,000) and the most
        tokens in a step (8,192).
    step_time
        On ``"llm"``: the seconds that a step takes, and that it takes more for each prompt token
        read and for each cached token. The default is ``(0.008, 6e-5, 7e-8)``.
    **options
        Those of `read_trace`, such as ``size=``, ``arrival=``, ``width=``, ``limit=``, ``prompt=``.

    Returns
    -------
    AgePolicy or HeadStartPolicy
        The first on ``"pausing"``, and the second on the other systems.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), §3.2; Yu and Scully, *Strongly tail-optimal scheduling in
    the light-tailed M/G/1* (2024); Harlev, Yu and Scully, *A Gittins policy for optimizing tail
    latency* (2025).

    Examples
    --------
    >>> import pandas as pd
    >>> ir.fit_job_policy(pd.DataFrame({"size": [2, 14]}), levels=2).to_frame()
       age     index  level
    0  0.0  0.250000      1
    1  2.0  0.083333      2
    >>> policy = ir.fit_job_policy("ci_jobs.csv", system="workers", servers=2, by="kind")
    >>> policy.head_start({"kind": "lint"}) > policy.head_start({"kind": "build"})
    True
    """
    return _begin(**locals()).policy()


def compare_on_trace(
    trace: "Trace | TableSource",
    *,
    system: str = PAUSING,
    by: str | Sequence[str] | None = None,
    classes: int | None = None,
    patience: Patience | None = None,
    quantum: float | None = None,
    levels: int | None = None,
    holdout: float = HOLDOUT,
    load: float | None = None,
    servers: int | None = None,
    speed: float | None = None,
    processors: int | None = None,
    slots: int | None = None,
    kv_tokens: int | None = None,
    batch_tokens: int | None = None,
    step_time: Sequence[float] | None = None,
    rivals: Mapping[str, Rival] | None = None,
    seed: int = 0,
    max_turns: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> TraceComparison:
    """Fit the index rule on the earlier jobs of a trace, and test it on the later ones.

    The later jobs are replayed on a model of the `system` under ``"index"``, under ``"fifo"``,
    under the rules that are usual on that system, and under a bound that needs known sizes.
    ``"unguarded"`` is the index rule without its guard. With `levels`, ``"full_index"`` is the rule
    without that limit.

    Parameters
    ----------
    trace, system, by, classes, patience, levels, load, servers, speed, **options
        As for `fit_job_policy`.
    processors, slots, kv_tokens, batch_tokens, step_time
        As for `fit_job_policy`.
    quantum
        Binds the rivals too, except the bound; processor sharing becomes round robin.
    holdout
        The share of the jobs to replay, the latest to arrive.
    rivals
        Your own rules, by name. Each is a function that gets a job as a read-only mapping, and
        returns its key: a number, a text or a tuple. The least key goes first. The mapping holds
        the columns of `by`, ``"arrival"`` on the replay's clock, and ``"width"``, ``"limit"`` and
        ``"prompt"`` if the trace has them. It never holds the size.
    seed
        A trace without arrival times is split at random, and is given Poisson arrivals.
    max_turns
        The limit on the quanta of service in one replay; a thousand million by default.
    progress
        Called with the number of steps done, and their total.

    Examples
    --------
    >>> lint_first = {"lint first": lambda job: job["kind"] != "lint"}
    >>> result = ir.compare_on_trace(
    ...     "ci_jobs.csv", system="workers", servers=2, load=0.9, by="kind", rivals=lint_first
    ... )
    >>> result.verdict, result.share("index") < result.share("lint first") < 1
    ('switch', True)
    """
    given = dict(locals())
    del given["rivals"], given["progress"]
    study = _begin(**given)
    path = str(Path(trace)) if isinstance(trace, str | PathLike) else None
    source = Source(path, {"by": by, **options}, _helpful_columns(study.trace))
    return compare(study, source, rivals, progress)


def _begin(
    trace: "Trace | TableSource",
    by: str | Sequence[str] | None,
    options: Mapping[str, Any],
    **arguments: Any,
) -> Study:
    """Check the arguments, and only then read the trace."""
    if unknown := sorted(options.keys() - _READING):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    arguments |= {name: options.get(name) for name in _OF_A_SYSTEM}
    settings = checked_settings(**arguments)
    if not isinstance(trace, Trace):
        read = read_trace(trace, by=by, **options)
        if arrow := sys.modules.get("pyarrow"):  # it would keep the memory of the file's table
            arrow.default_memory_pool().release_unused()
        return begin_study(read, settings)
    if given := [name for name, value in options.items() if value is not None]:
        raise ModelError(f"the trace has been read already; pass {given[0]}= to read_trace")
    named = [by] if isinstance(by, str) else list(by or ())
    if named and set(named) != trace.features.keys() and not (named == ["auto"] and trace.features):
        raise ModelError(f"the trace was read with other columns; pass by={by!r} to read_trace")
    return begin_study(trace, settings)


def _helpful_columns(trace: Trace) -> list[str]:
    """Return the unused columns that say most about the sizes, if they say much."""
    if (sample := trace.sample) is None:
        return []
    logs = np.log(sample.sizes)
    unused = (name for name in sample.features if name not in trace.features)
    shares = {name: explained(sample.features[name], logs) for name in unused}
    best = sorted(shares, key=shares.__getitem__, reverse=True)[:_MOST_HINTS]
    return [name for name in best if shares[name] >= _HELPFUL and len(logs) >= 4 * FEWEST_JOBS]
