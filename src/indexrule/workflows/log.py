"""From an event log, in a file or a DataFrame, to a network and a tested policy."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, Unpack

from indexrule.fitting.comparison import HOLDOUT, Comparison, fields_of
from indexrule.fitting.logs.networks import network_of, step_costs
from indexrule.fitting.logs.pooled import compare_cases
from indexrule.io.documents.reading import within
from indexrule.io.logs.reader import read_event_log
from indexrule.io.logs.service_times import ServiceTimes
from indexrule.io.logs.step_costs import StepCosts, read_step_costs
from indexrule.io.reading import ReadOptions, TableSource
from indexrule.models.errors import ModelError
from indexrule.models.indices import Indices
from indexrule.models.model import Model
from indexrule.models.network import QueueNetwork
from indexrule.models.policies.by_state import StatePolicy
from indexrule.models.records.event_log import EventLog
from indexrule.queues.network.klimov import klimov_index


class LogOptions(ReadOptions, total=False):
    """The options of `read_event_log`."""

    case: str | None
    activity: str | None
    start: str | None
    end: str | None
    lifecycle: str | None
    service_times: "ServiceTimes | None"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogComparison(Comparison):
    """A `Comparison` on an event log, with the network and the order refitted on all its cases."""

    log: EventLog
    costs: Mapping[str, float] | None
    network: QueueNetwork
    indices: Indices
    source: str

    @property
    def policy(self) -> StatePolicy:
        """The order of the steps, for `save_policy` and `rank_waiting`."""
        return StatePolicy(self.indices, "step")

    @property
    def model(self) -> Model:
        """The fitted network in a form that is short enough to edit, for `save_model`."""
        network = fit_network(self.log, costs=self.costs, compact=True)
        return Model(network=network, time_unit="second" if self.log.in_seconds else None)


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
    may be more than one server can bear. Times are seconds, if the log has dates.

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
    ...     [["a", "check", 0, 2], ["a", "mend", 2, 8], ["b", "check", 10, 14]],
    ...     columns=["case", "activity", "start", "end"],
    ... )
    >>> network = ir.fit_network(log)
    >>> network.mean_services.tolist(), network.routing.tolist()
    ([3.0, 6.0], [[0.0, 0.5], [0.0, 0.0]])
    """
    read, rates = _read(log, costs, options)
    return network_of(read, step_costs(read, rates), compact=compact)


def compare_on_log(
    log: "EventLog | TableSource",
    *,
    costs: "StepCosts | None" = None,
    holdout: float = HOLDOUT,
    load: float | None = None,
    servers: int | None = None,
    max_memory: float | None = None,
    **options: Unpack[LogOptions],
) -> LogComparison:
    """Fit the index rule on the earlier cases of a log, and test it on the later ones.

    The later cases are replayed with their own steps and times under ``"index"``, ``"fifo"``
    (longest at its present step), ``"oldest_case"`` and ``"shortest_step"``. The two rules that
    order the steps take the oldest case among those at one step, and put last a kind of step that
    the earlier cases lack. A step is never interrupted.

    Parameters
    ----------
    log, costs, **options
        As for `fit_network`. With costs, policies are judged by cost and not by time.
    holdout
        The share of the cases to replay, the latest to arrive.
    load
        Replay on one server, with the gaps between arrivals scaled so that the work is this share
        of their span; 0.8 by default.
    servers
        Replay at the log's own pace on this many servers, instead.
    max_memory
        The bytes that the elimination may allocate.
    """
    read, rates = _read(log, costs, options)
    source = getattr(log, "name", log) if not hasattr(log, "iloc") else None
    with within(os.fspath(source)) if isinstance(source, str | os.PathLike) else nullcontext():
        network = network_of(read, step_costs(read, rates))
    comparison = compare_cases(
        read, network.costs, holdout=holdout, load=load, servers=servers, max_memory=max_memory
    )
    return LogComparison(
        **fields_of(comparison),
        log=read,
        costs=rates,
        network=network,
        indices=klimov_index(network, max_memory=max_memory),
        source=PurePath(source).name if isinstance(source, str | os.PathLike) else "the log",
    )


def _read(
    log: "EventLog | TableSource", costs: "StepCosts | None", options: LogOptions
) -> tuple[EventLog, dict[str, float] | None]:
    if not isinstance(log, EventLog):
        log = read_event_log(log, **options)
    elif options:
        name = next(iter(options))
        if name not in LogOptions.__annotations__:
            raise TypeError(f"unexpected keyword argument {name!r}")
        raise ModelError(f"the log has been read already; pass {name}= to read_event_log")
    reading: Any = {
        k: v for k, v in options.items() if k in ("encoding", "decimal", "max_file_size")
    }
    return log, None if costs is None else read_step_costs(costs, **reading)
