"""From an event log, in a file or a DataFrame, to where its time goes and a tested order."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import PurePath
from typing import Any, Unpack, cast

from indexrule.fitting.logs.decision import LogComparison, decide
from indexrule.fitting.logs.held_out import Contest
from indexrule.fitting.logs.networks import compacted, network_of, service_times, step_costs
from indexrule.fitting.logs.process import ProcessSummary, summarize
from indexrule.fitting.logs.timeline import Timeline
from indexrule.fitting.pacing import HOLDOUT, split
from indexrule.io.documents.reading import within
from indexrule.io.logs.reader import LogOptions, read_event_log
from indexrule.io.logs.step_costs import StepCosts, read_step_costs
from indexrule.io.reading import TableSource
from indexrule.io.tables.table import Table
from indexrule.models.errors import ModelError
from indexrule.models.network import QueueNetwork
from indexrule.models.records.event_log import EventLog
from indexrule.simulation.replay.cases.rivals import with_rivals
from indexrule.simulation.replay.rivals import Rival

_OF_REPLAYS = ("costs", "holdout", "load", "servers", "rivals")
_OF_COST_TABLES = ("encoding", "decimal", "max_file_size")


def summarize_log(log: "EventLog | TableSource", **options: Unpack[LogOptions]) -> ProcessSummary:
    """Show where the time of a process goes: by step, hand-over, rework loop and worker.

    It works on any log. One timestamp a step gives the routing, the rework and the time between
    steps. Starts and ends add the service. Workers split the waiting into queue and outside delay.

    Parameters
    ----------
    log
        What `read_event_log` returns, or a file or a DataFrame for it to read.
    **options
        Those of `read_event_log`, such as ``resource=`` and ``working_hours=``.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame(
    ...     [["a", "check", 0, 1, "Ann"], ["b", "pay", 1, 4, "Bo"], ["a", "pay", 6, 7, "Bo"]],
    ...     columns=["case", "activity", "start", "end", "worker"],
    ... )
    >>> ir.summarize_log(log)
    <ProcessSummary: 2 cases, 2 kinds of step, service 50.0%, queue 30.0%, outside 20.0%>
    """
    return summarize(Timeline(_read(log, options)), PurePath(_path(log)).name)


def fit_network(
    log: "EventLog | TableSource",
    *,
    costs: "StepCosts | None" = None,
    compact: bool = False,
    **options: Unpack[LogOptions],
) -> QueueNetwork:
    """Fit a network to all the cases of an event log; `klimov_index` then ranks its steps.

    Each kind of step is a class. Its chances of going on are the shares that were counted, and its
    service time is the times that were observed. Arrival rates are at the log's own pace, which
    may be more than one server can handle. Times are seconds, if the log has dates.

    Parameters
    ----------
    log
        What `read_event_log` returns, or a file or a DataFrame for it to read.
    costs
        What a case costs per unit of time at a step: a mapping, or a table with the columns
        ``step`` and ``cost``. A step that is not listed costs 1.
    compact
        Replace each step's observations with the gamma distribution of the same mean and variance,
        so that `save_model` writes a file that is short enough to edit. The indices and the exact
        waiting times depend on nothing else.
    **options
        Those of `read_event_log`, such as ``activity=`` and ``service_times=``.

    Raises
    ------
    ModelError
        If the log has one timestamp a step, and was read without ``service_times``.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame(
    ...     [["a", "check", 0, 2], ["a", "repair", 2, 8], ["b", "check", 10, 14]],
    ...     columns=["case", "activity", "start", "end"],
    ... )
    >>> network = ir.fit_network(log)
    >>> network.mean_services.tolist(), network.routing.tolist()
    ([3.0, 6.0], [[0.0, 0.5], [0.0, 0.0]])
    """
    read = _read(log, options)
    network = network_of(read, step_costs(read, _read_costs(costs, options)))
    return compacted(network) if compact else network


def compare_on_log(
    log: "EventLog | TableSource",
    *,
    costs: "StepCosts | None" = None,
    holdout: float = HOLDOUT,
    load: float | None = None,
    servers: int | None = None,
    rivals: Mapping[str, Rival] | None = None,
    max_memory: float | None = None,
    **options: Unpack[LogOptions],
) -> LogComparison:
    """Fit orders of work on the earlier cases of a log, and test them on the later ones.

    The cases are replayed with their own steps and times under ``"index"``, ``"fifo"`` (longest at
    its present step), ``"oldest_case"`` and ``"shortest_step"``. The two rules that order the steps
    take the oldest case among those at one step, and put last a kind of step that the earlier cases
    lack. A step is never interrupted.

    There are two replays. In the recorded one, each step keeps its worker and its outside delay,
    and each team has its own order. In the pooled one, anyone can do any step and nothing else
    delays a case. The recommendation follows the recorded replay if the log names workers and
    neither `load` nor `servers` is given.

    Parameters
    ----------
    log, costs, **options
        As for `fit_network`. With costs, policies are judged by cost and not by time.
    holdout
        The share of the cases to test on, the latest to arrive.
    load
        Pool the work on one server, with the gaps between arrivals scaled so that the work is this
        share of their span; 0.8 by default.
    servers
        Pool the work on this many servers at the log's own pace, instead.
    rivals
        Your own rules by name, to race in both replays. Each is a function from a ready step to a
        number or a tuple, and the least goes first. The step is a read-only mapping with the keys
        ``"step"``, ``"case"``, ``"arrival"`` (of the case, on the replay's clock), ``"worker"``
        (None if it has none) and ``"done"`` (the names of the case's earlier steps).
    max_memory
        The bytes that the elimination may allocate.

    Raises
    ------
    ModelError
        If the log has one timestamp a step, and was read without ``service_times``. Use
        `summarize_log` for such a log, or `solve`, which chooses between the two.

    References
    ----------
    Klimov (1974), *Time-sharing service systems I*; Varaiya, Walrand and Buyukkoc (1983), §5.

    Examples
    --------
    >>> result = ir.compare_on_log("lab_log.csv")
    >>> result.basis, result.verdict, result.recommended
    ('recorded', 'switch', 'index')
    >>> newest = {"newest first": lambda step: -step["arrival"]}
    >>> ir.compare_on_log("lab_log.csv", rivals=newest).recommended
    'index'
    """
    policies = with_rivals(rivals)
    read, given = _read(log, options), _read_costs(costs, options)
    service_times(read)  # refuses a log that has none, before any other complaint
    cases = len(read.cases)
    fitted = min(split(max(cases, 2), holdout, "cases"), cases - 1)  # 0 if there is only one case
    contest = Contest(Timeline(read), step_costs(read, given), given, fitted, policies, max_memory)
    return decide(contest, load=load, servers=servers, name=PurePath(_path(log)).name)


def solve_log(source: "EventLog | TableSource", **options: Any) -> LogComparison | ProcessSummary:
    """Return the most that a log can show: a comparison if it has service times, else a summary.

    The options are those of `compare_on_log`.
    """
    others = {key: options.pop(key) for key in (*_OF_REPLAYS, "max_memory") if key in options}
    log, name = _read(source, cast("LogOptions", options)), PurePath(_path(source)).name
    if log.service is None and not any(key in others for key in _OF_REPLAYS):
        return summarize(Timeline(log), name)
    others["costs"] = _read_costs(others.get("costs"), options)
    with within(_path(source)) if name else nullcontext():
        result = compare_on_log(log, **others)
    return replace(result, process=replace(result.process, name=name))


def _path(log: object) -> str:
    """Return the path that a log is read from, or the empty text."""
    source = log.name if isinstance(log, Table) else log
    return os.fspath(source) if isinstance(source, str | os.PathLike) else ""


def _read(log: "EventLog | TableSource", options: LogOptions) -> EventLog:
    if not isinstance(log, EventLog):
        return read_event_log(log, **options)
    if options:
        name = next(iter(options))
        if name not in LogOptions.__annotations__:
            raise TypeError(f"unexpected keyword argument {name!r}")
        raise ModelError(f"the log has been read already; pass {name}= to read_event_log")
    return log


def _read_costs(costs: "StepCosts | None", options: Mapping[str, Any]) -> dict[str, float] | None:
    reading = {key: options[key] for key in _OF_COST_TABLES if key in options}
    return None if costs is None else read_step_costs(costs, **reading)
