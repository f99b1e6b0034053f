"""A trace on servers that can pause a job at no cost: the index by age, and its test."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from indexrule.fitting.pacing import LOAD, Pace, pace
from indexrule.fitting.traces.classes.column import (
    FEWEST_JOBS,
    NAMES,
    RANGES,
    common_names,
    quantile_edges,
)
from indexrule.fitting.traces.classes.rules import columns_asked, range_rules, rules
from indexrule.fitting.traces.classes.tree import classes_of, learn_tree
from indexrule.fitting.traces.levels import reduce_to_levels
from indexrule.fitting.traces.pausing.curves import fit_curve, fit_guarded_curve
from indexrule.fitting.traces.settings import Settings
from indexrule.fitting.traces.sizes import Sample, class_samples, kaplan_meier
from indexrule.fitting.traces.study import Part, Study, check_clock, listed
from indexrule.models.checks import as_count
from indexrule.models.errors import ModelError
from indexrule.models.policies.by_age import AgePolicy, class_positions, range_names
from indexrule.models.policies.class_tree import ClassTree
from indexrule.models.records.trace import Trace
from indexrule.runtime.arrays import Floats, Ints
from indexrule.simulation.replay.job_policies import POLICIES
from indexrule.simulation.replay.pausing.replays import PausingServers
from indexrule.simulation.replay.policy import PolicyText
from indexrule.simulation.replay.runner import Replay

MAX_TURNS = 10**9
"""The quanta of service that a replay may take, unless ``max_turns`` says otherwise."""

OTHERS = "(others)"
"""The name of the jobs that are ranked on the default curve."""

_LONGEST_QUANTUM = 1e100


class _Classes(NamedTuple):
    """The names of the classes, and how a job finds its own: see `AgePolicy`."""

    names: list[str]
    edges: Floats | None = None
    tree: ClassTree | None = None

    def of(self, trace: Trace) -> Ints:
        """Return each job's position among the names, or one past them if it has no class."""
        if self.tree is not None:
            return classes_of(self.tree, trace.features, len(trace.sizes))
        if not self.names:
            return np.zeros(len(trace.sizes), np.int64)
        (feature,) = trace.features.values()
        if feature.labels is None:
            return class_positions(feature.values, self.names, self.edges)
        return np.asarray(class_positions(feature.labels, self.names, None)[feature.values])


class _Fit(NamedTuple):
    """The classes of some jobs. Each has its `own` jobs, and a sample for its curve."""

    classes: _Classes
    own: list[Sample]
    samples: list[Sample]


def _fit_classes(part: Part, most: int | None) -> _Fit:
    trace, running = part.jobs, part.running or part.jobs.take(slice(0))
    classes = _Classes([])
    if len(trace.features) > 1:
        if len(tree := learn_tree(*part, most)) > 1:
            numbered = [f"{k}: {rule}" for k, rule in enumerate(rules(tree, trace), 1)]
            classes = _Classes(numbered, tree=tree)
    elif isinstance(trace.by, tuple):
        classes = _Classes(common_names(trace.by, most or NAMES))
    elif trace.by is not None and len(edges := quantile_edges(trace.by, most or RANGES)):
        classes = _Classes(range_names(edges), edges)
    count = len(classes.names) + 1
    own = class_samples(trace.sizes, classes.of(trace), running.sizes, classes.of(running), count)
    if count == 1 or own[-1].jobs >= FEWEST_JOBS:
        return _Fit(classes, own, own)
    return _Fit(classes, own, [*own[:-1], kaplan_meier(trace.sizes, running.sizes)])


def curves_of(trace: Trace, policy: AgePolicy) -> Ints:
    """Return the position in the policy's ``every_curve`` of each job's curve."""
    return _Classes(list(policy.curves), policy.edges, policy.tree).of(trace)


class PausingStudy(Study):
    """See `Study`."""

    def __init__(self, trace: Trace, settings: Settings) -> None:
        super().__init__(trace, settings)
        quantum, largest = settings.quantum, float(trace.sizes.max())
        if quantum is not None and not largest / 1e12 <= quantum <= _LONGEST_QUANTUM:
            raise ModelError(
                f"quantum is {quantum:g}, out of scale with sizes of up to {largest:g}; give it in "
                f"the unit of {trace.size_column!r}, or leave out quantum="
            )
        if settings.speed is not None and not self.at_own_pace:
            raise ModelError("speed= matters only at the trace's own pace; give servers= too")
        if self.at_own_pace and trace.arrivals is None:
            raise ModelError(
                "servers= replays the jobs at their own pace, but the trace has no arrival times; "
                "name their column with arrival=, or give load= instead"
            )
        self._servers = as_count(settings.capacity.get("servers", 1), "servers", at_least=1)
        self._speed = settings.speed or 1.0

    @property
    def at_own_pace(self) -> bool:
        """Whether the servers were given."""
        return "servers" in self.settings.capacity

    @property
    def in_seconds(self) -> bool:
        """Times are on the clock of the arrivals at their own pace, and else on that of sizes."""
        return self.trace.arrivals_in_seconds if self.at_own_pace else self.trace.sizes_in_seconds

    @property
    def unit(self) -> str:
        """The unit of times that are not seconds."""
        return f"units of {self.trace.arrival_column}" if self.at_own_pace else super().unit

    @property
    def title(self) -> str:
        """What the jobs are replayed on."""
        servers = "one server" if self._servers == 1 else f"{self._servers:,} servers"
        return f"{servers} that can pause a job for free"

    @property
    def capacity(self) -> Mapping[str, object]:
        """The number of servers."""
        return {"servers": self._servers}

    def texts(self) -> Mapping[str, PolicyText]:
        """Word the index rule for the columns that it used, and the rivals for the limits."""
        texts, settings = dict(super().texts()), self.settings
        first = "on the top level" if settings.levels else "of highest index"
        if self.patience is not None:
            first = "whose time since arrival plus head start is largest"
        known = f" and its {listed(used)}" if (used := self.columns_tested()) else ""
        instruction = f"Serve the job {first}, given the service it has had{known}"
        texts["index"] = replace(texts["index"], instruction=instruction)
        if settings.quantum is not None:
            in_turn = "Serve the jobs in turn, a quantum each"
            texts["processor_sharing"] = replace(texts["processor_sharing"], instruction=in_turn)
        if settings.levels is not None:
            texts["least_attained"] = replace(texts["least_attained"], needs="more levels")
        return texts

    def policy(self) -> AgePolicy:
        """Return the priority table for all the jobs."""
        fit = _fit_classes(self.whole, self.settings.classes)
        return self._table(fit, self.patience, self.settings.levels)

    def _table(self, fit: _Fit, patience: float | None, levels: int | None = None) -> AgePolicy:
        quantum, (names, edges, tree) = self.settings.quantum, fit.classes
        horizon = max(float(sample.sizes[-1]) for sample in (*fit.samples, *fit.own) if sample.jobs)
        curves = [
            fit_curve(sample, quantum, horizon)
            if patience is None
            else fit_guarded_curve(sample, quantum, horizon, patience, self._speed * self._servers)
            for sample in fit.samples
        ]
        if levels is not None:
            curves = reduce_to_levels(curves, fit.own, levels, self.settings.load or LOAD)
        return AgePolicy(
            curves[-1],
            dict(zip(names, curves[:-1], strict=True)),
            by=self.trace.by_column if names else None,
            edges=edges,
            tree=tree,
            quantum=quantum,
            levels=levels,
            patience=patience,
            size=self.trace.size_column,
            in_seconds=self.trace.sizes_in_seconds,
        )

    @cached_property
    def _early(self) -> _Fit:
        return _fit_classes(self.parts.early, self.settings.classes)

    @cached_property
    def _curves(self) -> Ints:
        return self._early.classes.of(self.parts.late)

    def _paced(self, arrivals: Floats, sizes: Floats, load: float | None) -> Pace:
        """Return the arrivals on a clock whose unit is the time to do one unit of size."""
        servers = self.settings.capacity.get("servers")
        return pace(arrivals * self._speed, float(sizes.sum()), load=load, servers=servers)

    @cached_property
    def _pace(self) -> Pace:
        late, drawn = self.parts.late, self.trace.arrivals is None
        alone = len(late.sizes) == 1
        load = None if drawn and alone else self.settings.load
        paced = self._paced(self.parts.late_arrivals, late.sizes, load)
        return paced if alone else replace(paced, **self._words_for(paced))

    def _words_for(self, paced: Pace) -> dict[str, Any]:
        trace, size = self.trace, repr(self.trace.size_column)
        if trace.arrivals is None:
            return {
                "note": "The trace has no arrival times, so the jobs were replayed on one server "
                f"with Poisson arrivals drawn for a load of {paced.load:g}."
            }
        if not paced.arrivals[-1]:
            column = trace.arrival_column
            return {
                "suggestion": f"without the column {column!r}, arrivals would be drawn at random"
            }
        if trace.sizes_in_seconds and trace.arrivals_in_seconds and self.settings.speed is None:
            return {}
        if not self.at_own_pace:  # the real load is unknown, since sizes need not be times
            unit = f" The unit of time is the time to do 1 of {size}."
            return {
                "note": "The jobs were replayed on one server, with the gaps between arrivals "
                f"scaled to make the load {paced.load:g}; servers= and speed= replay the real "
                f"pace.{unit * (not trace.sizes_in_seconds)}"
            }
        work = f"{self._speed:g} {'s ' * trace.sizes_in_seconds}of {size}"
        tick = "a second" if trace.arrivals_in_seconds else f"per unit of {trace.arrival_column!r}"
        return {
            "note": f"{paced.note} A server does {work} {tick}; speed= sets this.",
            "suggestion": f"{paced.suggestion}, or a higher speed=",
        }

    def pace(self) -> Pace:
        """Return when the later jobs arrive, on the clock of the results."""
        return replace(self._pace, arrivals=self._pace.arrivals / self._speed)

    def later_work(self) -> Floats:
        """Return the later jobs' sizes."""
        return self.parts.late.sizes / self._speed

    @cached_property
    def _later(self) -> PausingServers:
        sizes, quantum = self.parts.late.sizes, self.settings.quantum
        limit = self.settings.max_turns or MAX_TURNS
        if quantum is not None and (turns := np.ceil(sizes / quantum).sum()) > limit:
            raise ModelError(
                f"a quantum of {quantum:g} cuts the held-out jobs into {turns:,.0f} turns, past "
                f"the limit of {limit:,}; lengthen quantum=, leave it out, or raise the limit "
                "with max_turns="
            )
        check_clock(self._pace.arrivals, sizes)
        return PausingServers(self._pace.arrivals, sizes, self._servers, quantum, self._speed)

    def replays(self) -> dict[str, Replay]:
        """Return the replays of the index rule and of the usual policies."""
        later, levels = self._later, self.settings.levels
        tables = {"index": self._table(self._early, self.patience, levels)}
        if self.patience is not None or levels is not None:
            tables["full_index" if levels else "unguarded"] = self._table(self._early, None)
        return {
            **{key: later.by_policy(table, self._curves) for key, table in tables.items()},
            **{key: each.pausing(later) for key, each in POLICIES.items() if each.pausing},
        }

    def with_patience(self, patience: float) -> Replay:
        """Return the replay of the guarded index by age."""
        return self._later.by_policy(self._table(self._early, patience), self._curves)

    def by_keys(self, keys: Floats) -> Replay:
        """Return the replay in which a job of lesser key interrupts the others."""
        return self._later.by_keys(keys)

    def earlier_first_come(self) -> Replay:
        """Return the replay of the earlier jobs, at the pace that was asked for."""
        arrivals, sizes = self.parts.early_arrivals, self.parts.early.jobs.sizes
        if arrivals[-1]:
            arrivals = self._paced(arrivals, sizes, self.settings.load).arrivals
        return PausingServers(arrivals, sizes, self._servers, speed=self._speed).first_come()

    def columns_tested(self) -> list[str]:
        """Return the columns that gave classes."""
        names, _, tree = self._early.classes
        return columns_asked(tree) if tree else list(self.trace.features) * bool(names)

    def later_classes(self) -> tuple[Ints, list[str]]:
        """Return each later job's curve, and the curves' names."""
        names, edges, tree = self._early.classes
        if tree is not None:
            return self._curves, [name.partition(": ")[2] for name in names]
        column = str(self.trace.by_column)
        if edges is not None:
            in_seconds = self.trace.features[column].in_seconds
            return self._curves, [*range_rules(column, edges, in_seconds=in_seconds), OTHERS]
        return self._curves, [*(f"{column} is {name}" for name in names), OTHERS]

    def notes(self) -> list[str]:
        """Return what the model assumes, and which later jobs the fit had not seen the like of."""
        when, classed = "at any moment", bool(self._early.classes.names)
        if (quantum := self.settings.quantum) is not None:
            size = self.trace.size_column
            when = f"after each {quantum:g} "
            when += "s of service" if self.trace.sizes_in_seconds else f"of {size!r}"
        notes = [
            f"A server works on one job at a time, and a job can be paused {when} and resumed at "
            "no cost. The index rule is proven optimal only for one server, Poisson arrivals, "
            "independent sizes of known distribution and no guard; on real data it is a heuristic."
        ]
        largest = np.array([sample.sizes[-1] for sample in self._early.samples])
        if outlived := int((self.parts.late.sizes > largest[self._curves]).sum()):
            notes.append(
                f"Held-out jobs that outlived every job fitted{' in their class' * classed}: "
                f"{outlived:,}. Such a job is taken to need as much again as it has had."
            )
        if classed and (strays := int((self._curves == len(largest) - 1).sum())):
            notes.append(
                "Held-out jobs whose class was rare, new or blank, ranked on the default curve: "
                f"{strays:,}."
            )
        return notes
