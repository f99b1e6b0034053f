"""The head start of a job that is never paused.

If waiting a time t costs ``exp(t / P)``, the index of the tax problem puts jobs in the order of
their arrival time less

    P * log(E[exp(S / P)] / (E[exp(S / P)] - 1)),

where ``P`` is the patience and ``S`` the time for which the job will occupy the whole system (Yu
and Scully, "Strongly tail-optimal scheduling in the light-tailed M/G/1", 2024). As ``P`` grows,
this becomes the order of ``E[S]``. ``S`` depends on the size, which the job's class predicts, and
on its width or prompt, which is known. So a class has a head start for each step of the latter.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import islice
from typing import Any

import numpy as np

from indexrule.fitting.traces.classes.rules import Condition, conditions, rules
from indexrule.fitting.traces.classes.tree import classes_of, describe, learn_tree
from indexrule.fitting.traces.levels import levels_of_classes
from indexrule.fitting.traces.sizes import Sample, class_samples, condensed
from indexrule.models.policies.class_tree import ClassTree
from indexrule.models.policies.head_start import STRICT, HeadStartPolicy, JobClass
from indexrule.models.records.feature import Feature
from indexrule.models.records.trace import Trace
from indexrule.queues.jobs.cells import by_class
from indexrule.runtime.arrays import Floats, Ints
from indexrule.simulation.replay.systems.system import System

_STEPS_IN_A_DOUBLING = 6
_MOST_STEPS = 120
_BEYOND_THE_LARGEST = 4  # the steps go on to this many times the largest width or prompt seen
_LEAST_WORK = 1e-15  # as a share of the patience; it caps the head start of a class with no work


@dataclass(frozen=True, eq=False)
class _Class:
    """``work[step, k]`` is the work of size k of the `sample`; `shares` are the jobs by step."""

    rule: str
    sample: Sample
    edges: Floats
    work: Floats
    shares: Floats

    def expected(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return the mean of a function of the work in each of the class's cells."""
        means = np.average(function(self.work), axis=1, weights=self.sample.weights)
        used = self.shares > 0
        return np.append(means, means[used] @ self.shares[used]) if len(self.edges) else means


@dataclass(frozen=True, eq=False)
class WorkModel:
    """The classes of a trace, with the distribution of their work. Policies follow from it.

    Jobs with the same head start share a cell. A class has a cell for each of its steps, if it has
    any, and a last one for the jobs that lack the `step_feature`.
    """

    system: System
    tree: ClassTree
    classes: Sequence[_Class]
    step_feature: str | None
    size_column: str
    in_seconds: bool

    def mean_work(self) -> Floats:
        """Return the expected work in each cell."""
        return np.concatenate([each.expected(lambda work: work) for each in self.classes])

    def guarded(self, patience: float) -> HeadStartPolicy:
        """Return the policy in which waiting jobs age."""
        with np.errstate(over="ignore"):
            growth = [each.expected(lambda s: np.expm1(s / patience)) for each in self.classes]
        head_starts = patience * np.log1p(1 / np.maximum(np.concatenate(growth), _LEAST_WORK))
        return self._policy(np.round(head_starts, 7 - math.ceil(math.log10(patience))), patience)

    def unguarded(self) -> HeadStartPolicy:
        """Return the policy that always starts the job of least expected work."""
        _, ranks = np.unique(-self.mean_work(), return_inverse=True)
        return self._policy(ranks.astype(float) * self._longer_than_any_wait(), None)

    def in_levels(self, levels: int, load: float) -> HeadStartPolicy:
        """Return the best policy with so many fixed priorities, for a system that has no steps."""
        means = np.array([each.sample.mean for each in self.classes])
        jobs = np.array([each.sample.weights.sum() for each in self.classes])
        chosen = levels_of_classes(means, jobs, levels, load)
        head_starts = (chosen.max() - chosen).astype(float) * self._longer_than_any_wait()
        return self._policy(head_starts, None, chosen.tolist())

    def _longer_than_any_wait(self) -> float:
        work = sum(x.sample.jobs * x.expected(lambda work: work)[-1] for x in self.classes)
        return max(STRICT, 10.0 ** math.ceil(math.log10(work)))

    def _policy(
        self, head_starts: Floats, patience: float | None, levels: list[int] | None = None
    ) -> HeadStartPolicy:
        classes, left = [], iter(head_starts.tolist())
        for position, each in enumerate(self.classes):
            steps = list(islice(left, len(each.edges) + 1)) if len(each.edges) else []
            level = levels[position] if levels else None
            about = each.rule, each.sample.jobs, each.sample.mean
            classes.append(JobClass(*about, next(left), level, each.edges.tolist(), steps))
        return HeadStartPolicy(
            self.tree,
            classes,
            system=self.system.name,
            capacity=asdict(self.system),
            patience=patience,
            step_feature=self.step_feature,
            size=self.size_column,
            in_seconds=self.in_seconds,
        )


def fit_work(
    trace: Trace, running: Trace | None, system: System, speed: float, most_classes: int | None
) -> WorkModel:
    """Learn the classes of a trace and their work. `running` are its unfinished jobs."""
    tree, step = learn_tree(trace, running, most_classes), demand_column(trace, system)
    features = known_on_arrival(trace, system)
    if step is not None and step not in trace.features:
        tree = ClassTree([*tree.features, describe(step, features[step])], tree.root)
    running = running or trace.take(slice(0))
    found, theirs = (classes_of(tree, each.features, len(each.sizes)) for each in (trace, running))
    samples = class_samples(trace.sizes, found, running.sizes, theirs, len(tree))
    demands = np.ones(len(found)) if step is None else features[step].values
    edges, middles = _steps(demands) if step is not None else (np.empty(0), np.ones(1))
    classes = []
    for rule, path, sample, own in zip(
        rules(tree, trace),
        conditions(tree),
        samples,
        by_class(demands, found, len(tree)),
        strict=True,
    ):
        reach = path.get(step or "", Condition())
        low = int(np.searchsorted(edges, reach.low, side="right"))
        high = max(int(np.searchsorted(edges, reach.high)), low)
        sample, own = condensed(sample), own[~np.isnan(own)]
        counts = np.bincount(np.searchsorted(edges[low:high], own), minlength=high - low + 1)
        shares = counts / counts.sum() if counts.any() else np.full(len(counts), 1 / len(counts))
        work = system.work(sample.sizes / speed, middles[low : high + 1, None])
        classes.append(_Class(rule, sample, edges[low:high], work, shares))
    return WorkModel(system, tree, classes, step, trace.size_column, trace.sizes_in_seconds)


def _steps(demands: Floats) -> tuple[Floats, Floats]:
    """Return where to cut widths or prompts into steps of equal ratio, and each step's mean."""
    given = demands[demands > 0]
    if not len(given):
        return np.empty(0), np.zeros(1)
    whole = bool((given == np.round(given)).all())
    low, high = 1.0 if whole else given.min(), _BEYOND_THE_LARGEST * given.max()
    doublings = math.ceil(math.log2(high / low))
    each = min(_STEPS_IN_A_DOUBLING, _MOST_STEPS / doublings)
    edges = low * np.exp2(np.arange(math.ceil(doublings * each) + 1) / each)
    edges = np.unique(np.round(edges) if whole else [float(f"{edge:.3g}") for edge in edges])
    middles = np.sqrt(edges * np.append(edges[0], edges[:-1] + whole))  # for a step with no job
    steps = np.searchsorted(edges[:-1], given)
    counts, totals = (np.bincount(steps, weights, len(edges)) for weights in (None, given))
    return edges[:-1], np.where(counts > 0, totals / np.maximum(counts, 1), middles)


def demand_column(trace: Trace, system: System) -> str | None:
    """Return the name of the column of widths or prompts, if the system has such a thing."""
    return None if system.demand is None else str(trace.columns.get(system.demand, system.demand))


def demands_of(trace: Trace, role: str | None) -> Floats | None:
    """Return each job's width or prompt, or None if they are absent. With no role, return ones."""
    if role is None:
        return np.ones(len(trace.sizes))
    return {"width": trace.widths, "prompt": trace.prompts}[role]


def known_on_arrival(trace: Trace, system: System) -> dict[str, Feature]:
    """Return the features that a policy for this system reads."""
    step, demands = demand_column(trace, system), demands_of(trace, system.demand)
    if step is None or demands is None:
        return dict(trace.features)
    return {step: Feature(demands), **trace.features}


def find_cells(
    policy: HeadStartPolicy, features: Mapping[str, Feature], jobs: int
) -> tuple[Ints, Ints]:
    """Return each job's class, and its position in `cell_head_starts`."""
    classes = classes_of(policy.tree, features, jobs)
    last = np.cumsum([len(each.head_starts) + 1 for each in policy.classes]) - 1
    cells = last[classes]
    if policy.step_feature is not None:
        values = features[policy.step_feature].values
        members: list[Any] = by_class(np.arange(jobs), classes, len(last))  # type: ignore[arg-type]
        for each, rows in zip(policy.classes, members, strict=True):
            given = rows[~np.isnan(values[rows])]
            cells[given] += np.searchsorted(each.edges, values[given]) - len(each.head_starts)
    return classes, cells


def cell_head_starts(policy: HeadStartPolicy) -> Floats:
    """Return the head start in each cell of a policy; see `WorkModel`."""
    return np.array([x for each in policy.classes for x in (*each.head_starts, each.head_start)])
