"""The jobs of a trace."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field
from typing import Any

import numpy as np

from indexrule.models.checks import Immutable, as_count, frozen, settle
from indexrule.models.errors import ModelError
from indexrule.models.records.feature import Feature, as_feature, as_numbers
from indexrule.runtime.arrays import Bools, Floats, Ints

NOT_FINISHED = "not finished"
"""The reason under which unfinished jobs are counted in `Trace.set_aside`."""

_PER_JOB = ("sizes", "arrivals", "widths", "limits", "prompts", "waits")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trace(Immutable):
    """Finished jobs, in order of arrival, and then in the order given.

    `read_trace` makes one from a file. To make one yourself, give lists, arrays or Series with an
    entry for each job. They are checked and sorted as a file's rows are: a job with no size, a size
    of 0 or no arrival is counted in `set_aside`, and a negative size is refused. Pass ``finished=``
    with False for each job that is still running, to move it to `unfinished`.

    Attributes
    ----------
    sizes : ndarray of float
        The work that each job needed; positive.
    arrivals : ndarray of float or None
        When each job arrived, the first at 0. None if the trace does not say.
    by : ndarray of float, tuple of str, or None
        If there is exactly one feature, its values: numbers if the whole column is numeric, else
        text. A blank is NaN or the empty text.
    size_column, arrival_column, by_column : str or None
        The columns that these came from, as the file spells them.
    sizes_in_seconds, arrivals_in_seconds : bool
        Whether each is known to be seconds. If not, it is in its column's own unit.
    set_aside : mapping of str to int
        How many rows were not used as finished jobs, by reason.
    notes : tuple of str
        What was assumed in reading, a sentence each.
    features : mapping of str to Feature
        What was known of each job on arrival, by the name of its column.
    widths, limits, prompts, waits : ndarray of float or None
        The processors that each job held, its time limit (in the unit of the sizes), the tokens in
        its prompt, and its recorded wait (in the unit of the arrivals). NaN where one is not known,
        and for a job that had no limit.
    unfinished : Trace or None
        The jobs that had begun but not ended. Their sizes are the work so far, a lower bound. Their
        arrivals are on this trace's clock, so they may be negative.
    arrival_unit : float or None
        The seconds in one unit of arrivals that are not in seconds, if the format defines it.
    capacity : int or None
        The number of processors, if the file states it.
    source : str
        The kind of file: ``"table"``, ``"swf"``, ``"sacct"``, ``"pbs"``, ``"vllm"`` and so on.
    system : {"cluster", "llm", "workers", None}
        The system that the columns point to.
    columns : mapping of str to str or tuple of str
        The columns that were used, by their role.
    sample : Trace or None
        With no features: some of the jobs, whose features are all the other columns that could be
        known on arrival. It shows whether one of those would help.

    Examples
    --------
    >>> trace = ir.Trace(sizes=[5, 2, 9], arrivals=[14, 10, 20], finished=[True, True, False])
    >>> trace.sizes.tolist(), trace.arrivals.tolist(), trace.unfinished.sizes.tolist()
    ([2.0, 5.0], [0.0, 4.0], [9.0])
    """

    sizes: Floats
    arrivals: Floats | None = None
    by: Floats | tuple[str, ...] | None = None
    size_column: str = "size"
    arrival_column: str | None = None
    by_column: str | None = None
    sizes_in_seconds: bool = False
    arrivals_in_seconds: bool = False
    set_aside: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    features: Mapping[str, Feature] = field(default_factory=dict)
    widths: Floats | None = None
    limits: Floats | None = None
    prompts: Floats | None = None
    waits: Floats | None = None
    unfinished: "Trace | None" = None
    arrival_unit: float | None = None
    capacity: int | None = None
    source: str = "table"
    system: str | None = None
    columns: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    sample: "Trace | None" = None
    finished: InitVar[Any] = None

    def __post_init__(self, finished: Any) -> None:
        self._convert()
        reasons = Counter(self.set_aside)
        done, running = self._sort_out(finished, reasons)
        start = 0.0 if self.arrivals is None else float(self.arrivals[done][0])
        unfinished = self.take(running) if len(running) else self.unfinished
        if unfinished is not None:
            unfinished = unfinished._starting_at(start)
        others = {"unfinished": unfinished, "sample": self.sample, "set_aside": dict(+reasons)}
        settle(self, **vars(self.take(done)._starting_at(start)) | others)

    def _convert(self) -> None:
        """Turn what was given into arrays of one length."""
        features = {name: as_feature(each, name) for name, each in self.features.items()}
        if self.by is not None:
            name = self.by_column or "by"
            timed = name in features and features[name].in_seconds
            given = as_feature(self.by, "by")
            features[name] = Feature(given.values, given.labels, given.in_seconds or timed)
        elif len(features) == 1:
            settle(self, by_column=next(iter(features)))
        lengths = {name: len(each) for name, each in features.items()}
        for name in _PER_JOB:
            if name == "sizes" or getattr(self, name) is not None:
                values, timed = _checked(getattr(self, name), name)
                lengths[name] = len(values)
                settle(self, **{name: values})
                if timed and name in ("sizes", "arrivals"):
                    settle(self, **{f"{name}_in_seconds": True})
        for name, length in lengths.items():
            _check_length(name, length, lengths["sizes"])
        capacity = self.capacity
        settle(
            self,
            features=features,
            capacity=None if capacity is None else as_count(capacity, "capacity", at_least=1),
            columns=dict(self.columns),
            notes=(self.notes,) if isinstance(self.notes, str) else tuple(self.notes),
        )

    def _sort_out(self, finished: Any, reasons: Counter[str]) -> tuple[Ints | slice, Ints]:
        """Return the finished and the running jobs in order, and count all but the finished."""
        running = np.zeros(len(self.sizes), dtype=bool)
        if finished is not None:
            flags = as_numbers(finished, "finished")[0]
            _check_length("finished", len(flags), len(running))
            running = flags != 1
        faults = {"no size": np.isnan(self.sizes), "size 0": self.sizes == 0}
        if self.arrivals is not None:
            faults["no arrival time"] = np.isnan(self.arrivals)
        reasons[NOT_FINISHED] += int(running.sum())
        usable = np.ones(len(running), dtype=bool)
        for reason, rows in faults.items():
            reasons[reason] += int((rows & usable & ~running).sum())
            usable &= ~rows
        in_order = self.arrivals is None or (self.arrivals[1:] >= self.arrivals[:-1]).all()
        if len(usable) and in_order and usable.all() and not running.any():
            return slice(None), np.arange(0)  # the usual case, which needs no copy
        jobs = np.flatnonzero(usable)
        if self.arrivals is not None:
            jobs = jobs[np.argsort(self.arrivals[jobs], kind="stable")]
        if running[jobs].all():
            why = "; ".join(f"{count:,} for {reason}" for reason, count in (+reasons).items())
            raise ModelError(f"the trace has no finished job{f' (set aside: {why})' * bool(why)}")
        return jobs[~running[jobs]], jobs[running[jobs]]

    def _with(self, **fields: object) -> "Trace":
        """Return a copy with other fields, which are not checked."""
        copy = object.__new__(Trace)
        settle(copy, **vars(self) | fields)
        return copy

    def _with_features(self, features: dict[str, Feature]) -> "Trace":
        if len(features) != 1:
            return self._with(features=features, by=None, by_column=None)
        return self._with(features=features, by=next(iter(features.values())).plain())

    def _starting_at(self, start: float) -> "Trace":
        if self.arrivals is None or not start:
            return self
        return self._with(arrivals=frozen(self.arrivals - start))

    def take(self, jobs: Ints | Bools | slice) -> "Trace":
        """Return some of the finished jobs, in the order given and on the same clock.

        The result has no `unfinished` jobs and no `sample`.

        Examples
        --------
        >>> ir.Trace(sizes=[5, 2, 9], arrivals=[0, 4, 6]).take(slice(1, None)).arrivals.tolist()
        [4.0, 6.0]
        """
        arrays = {name: getattr(self, name) for name in _PER_JOB}
        taken = {name: frozen(each[jobs]) for name, each in arrays.items() if each is not None}
        features = {name: each.take(jobs) for name, each in self.features.items()}
        return self._with(**taken, unfinished=None, sample=None)._with_features(features)

    def __repr__(self) -> str:
        return (
            f"<Trace: {len(self.sizes):,} jobs sized by {self.size_column!r}, "
            f"{sum(self.set_aside.values()):,} rows set aside>"
        )


def with_prompt_as_feature(trace: Trace) -> Trace:
    """Return the trace with the length of the prompt among its features, if it has prompts."""
    name = str(trace.columns.get("prompt", "prompt"))
    if trace.prompts is None or name in trace.features:
        return trace
    features = {**trace.features, name: Feature(trace.prompts)}
    return trace._with(
        by_column=name,
        columns={**trace.columns, "by": tuple(features)},
        unfinished=trace.unfinished and with_prompt_as_feature(trace.unfinished),
    )._with_features(features)


def _checked(given: Any, name: str) -> tuple[Floats, bool]:
    values, timed = as_numbers(given, name)
    if name == "limits":
        values[values == np.inf] = np.nan
    wrong = np.isinf(values) if name == "arrivals" else np.isinf(values) | (values < 0)
    if wrong.any():
        raise ModelError(
            f"entry {wrong.argmax()} of {name} is {values[wrong.argmax()]:g}; it must be finite"
            f"{' and not negative' * (name != 'arrivals')}, or NaN if it is not known"
        )
    return values, timed


def _check_length(name: str, length: int, jobs: int) -> None:
    if length != jobs:
        raise ModelError(
            f"{name} has {length:,} entries, but sizes has {jobs:,}; give one for each job"
        )
