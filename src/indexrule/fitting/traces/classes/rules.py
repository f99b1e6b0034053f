"""The classes of a tree, as rules that a person can read."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from indexrule.models.policies.class_tree import ClassTree, Node, Split
from indexrule.models.policies.features import Feature, as_label
from indexrule.models.records.feature import Feature as Column
from indexrule.models.records.trace import Trace
from indexrule.runtime.arrays import Floats

ALL_JOBS = "all jobs"

_MOST_LABELS = 3
_TIME_UNITS = (("days", 86400), ("h", 3600), ("min", 60))


@dataclass(frozen=True)
class Condition:
    """The values of one feature that lead to a class.

    They are the numbers above `low` and up to `high`; or the labels `among`, if that is set; or
    else all labels but those `excluded`. `blank` says whether a missing value leads there too.
    """

    low: float = -math.inf
    high: float = math.inf
    among: frozenset[str] | None = None
    excluded: frozenset[str] = frozenset()
    blank: bool = True

    def narrowed(self, split: Split, yes: bool) -> "Condition":
        """Return what is left on one side of a split."""
        kept = replace(self, blank=self.blank and split.missing == yes)
        if split.at_most is not None:
            if yes:
                return replace(kept, high=min(self.high, split.at_most))
            return replace(kept, low=max(self.low, split.at_most))
        labels = frozenset(split.among or ())
        if self.among is not None:
            return replace(kept, among=self.among & labels if yes else self.among - labels)
        if yes:
            return replace(kept, among=labels - self.excluded)
        return replace(kept, excluded=self.excluded | labels)


def conditions(tree: ClassTree) -> list[dict[str, Condition]]:
    """Return for each class the condition on each feature that its path asks about."""
    found: dict[int, dict[str, Condition]] = {}

    def visit(node: Node, path: dict[str, Condition]) -> None:
        if not isinstance(node, Split):
            found[node] = path
            return
        so_far = path.get(node.feature, Condition())
        for side, yes in ((node.yes, True), (node.no, False)):
            visit(side, {**path, node.feature: so_far.narrowed(node, yes)})

    visit(tree.root, {})
    return [found[position] for position in range(len(found))]


def columns_asked(tree: ClassTree) -> list[str]:
    """Return the features on which a tree splits."""
    asked = {node.feature for node in tree.nodes() if isinstance(node, Split)}
    return [feature.name for feature in tree.features if feature.name in asked]


def rules(tree: ClassTree, trace: Trace) -> list[str]:
    """Return each class in words, which mention only the labels and blanks that `trace` has."""
    seen = {name: _labels_seen(column) for name, column in trace.features.items()}
    return [
        "; ".join(
            _in_words(feature, path[feature.name], seen[feature.name])
            for feature in tree.features
            if feature.name in path
        )
        or ALL_JOBS
        for path in conditions(tree)
    ]


def range_rules(name: str, edges: Floats, *, in_seconds: bool) -> list[str]:
    """Return in words each class that `edges` cut a column of numbers into."""
    feature = Feature(name, "duration" if in_seconds else "number")
    ranges = pairwise([-math.inf, *edges.tolist(), math.inf])
    named = [_in_words(feature, Condition(low, high), frozenset()) for low, high in ranges]
    return named if len(edges) else [ALL_JOBS]


def _labels_seen(column: Column) -> frozenset[str]:
    """Return the labels that some job has. The empty one stands for a blank, also of numbers."""
    if column.labels is None:
        return frozenset([""] if np.isnan(column.values).any() else [])
    used = np.flatnonzero(np.bincount(column.values)).tolist()
    return frozenset(as_label(column.labels[code]) for code in used)


def _in_words(feature: Feature, condition: Condition, seen: frozenset[str]) -> str:
    blank = ["blank"] * ("" in seen and condition.blank)
    if condition.among == frozenset() or condition.low >= condition.high:
        return f"{feature.name} is blank"
    if condition.among is not None:
        return f"{feature.name} is {_listed(condition.among, *blank)}"
    if feature.kind == "label":
        if len(rest := seen - condition.excluded - {""}) <= max(
            len(condition.excluded), _MOST_LABELS
        ):
            return f"{feature.name} is {_listed(rest, *blank, 'a new one')}"
        not_blank = ["blank"] * ("" in seen and not blank)
        return f"{feature.name} is not {_listed(condition.excluded, *not_blank)}"
    low, high = (_number(x, feature.kind == "duration") for x in (condition.low, condition.high))
    values = f"over {low} to {high}" if low and high else f"over {low}" if low else f"up to {high}"
    return " or ".join([f"{feature.name} {values}", *blank])


def _listed(labels: frozenset[str], *more: str) -> str:
    ordered = sorted(labels, key=lambda label: (len(label) * label.isdigit(), label))
    if len(ordered) > _MOST_LABELS + 1:
        ordered[_MOST_LABELS:] = [f"{len(ordered) - _MOST_LABELS:,} others"]
    ordered += more
    return " or ".join(filter(None, [", ".join(ordered[:-1]), *ordered[-1:]]))


def _number(value: float, in_seconds: bool) -> str:
    if math.isinf(value):
        return ""
    units = (each for each in _TIME_UNITS if value >= 2 * each[1] and not value % each[1])
    unit, length = next(units, ("s", 1)) if in_seconds else ("", 1)
    return f"{value / length:,.15g} {unit}".rstrip()
