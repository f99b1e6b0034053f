"""The classes of a tree, as rules that a person can read."""

import math
from dataclasses import dataclass, replace

import numpy as np

from indexrule.models.policies.class_tree import ClassTree, Node, Split
from indexrule.models.policies.features import Feature
from indexrule.models.records.feature import Feature as Column
from indexrule.models.records.trace import Trace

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
    """Return each class in words. Blanks are mentioned for features that have any in `trace`."""
    with_blanks = {name for name, feature in trace.features.items() if _has_blanks(feature)}
    return [
        "; ".join(
            _in_words(feature, path[feature.name], feature.name in with_blanks)
            for feature in tree.features
            if feature.name in path
        )
        or ALL_JOBS
        for path in conditions(tree)
    ]


def _has_blanks(feature: Column) -> bool:
    if feature.labels is None:
        return bool(np.isnan(feature.values).any())
    return "" in feature.labels and bool((feature.values == feature.labels.index("")).any())


def _in_words(feature: Feature, condition: Condition, has_blanks: bool) -> str:
    blank = has_blanks and condition.blank
    if condition.among == frozenset() or condition.low >= condition.high:
        return f"{feature.name} is blank"
    if condition.among is not None:
        values = f"is {_listed(condition.among)}"
    elif feature.kind == "label":
        no_blank = ["blank"] * (has_blanks and not blank)
        return f"{feature.name} is not {_listed(condition.excluded.union(no_blank))}"
    else:
        low, high = (
            _number(x, feature.kind == "duration") for x in (condition.low, condition.high)
        )
        values = (
            f"over {low} to {high}" if low and high else f"over {low}" if low else f"up to {high}"
        )
    return f"{feature.name} {values}{' or blank' * blank}"


def _listed(labels: frozenset[str]) -> str:
    ordered = sorted(labels, key=lambda label: (len(label) * label.isdigit(), label))
    if len(ordered) > _MOST_LABELS + 1:
        ordered[_MOST_LABELS:] = [f"{len(ordered) - _MOST_LABELS:,} others"]
    return " or ".join(filter(None, [", ".join(ordered[:-1]), *ordered[-1:]]))


def _number(value: float, in_seconds: bool) -> str:
    if math.isinf(value):
        return ""
    units = (each for each in _TIME_UNITS if value >= 2 * each[1] and not value % each[1])
    unit, length = next(units, ("s", 1)) if in_seconds else ("", 1)
    return f"{value / length:,.15g} {unit}".rstrip()
