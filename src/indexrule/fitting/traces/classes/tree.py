"""Classes of jobs from several columns: one regression tree on the logarithm of the size.

Each column is first turned into small whole numbers, in an order along which the tree can cut.
Splits that chance could explain are pruned. The rest are written back in the column's own terms,
so that using the tree needs neither this code nor scikit-learn.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from indexrule.fitting.traces.classes.column import FEWEST_JOBS
from indexrule.fitting.traces.sizes import kaplan_meier
from indexrule.models.policies import features as policy_features
from indexrule.models.policies.class_tree import MAX_DEPTH, ClassTree, Node, Split
from indexrule.models.policies.features import as_label
from indexrule.models.records.feature import Feature
from indexrule.models.records.trace import Trace
from indexrule.runtime.arrays import Bools, Floats, Ints

LEAVES = 48
LEAF_JOBS = 40

_PSEUDO_JOBS = 3  # of average size, added to each label, so that a rare one stays near the average
_MOST_JOBS = 60_000  # that choose the splits; more would hardly move them
_MOST_THRESHOLDS = 1024


@dataclass(frozen=True)
class _Numbers:
    """A column of numbers. Code k is for the values above ``edges[k - 1]``, up to ``edges[k]``."""

    codes: Floats
    edges: Floats

    def test(self, threshold: float, blank_goes_left: bool) -> tuple[bool, Any]:
        """Return whether `yes` is the left side, and the keywords of the split."""
        edge = self.edges[int(min(threshold, len(self.edges) - 1))]
        return True, {"at_most": float(edge), "missing": blank_goes_left}

    def parts(self, threshold: float) -> tuple["_Numbers", "_Numbers"]:
        """Return the column as each side of a split sees it."""
        return self, self


@dataclass(frozen=True)
class _Labels:
    """A column of labels, coded by the rank of their mean log size. Unseen labels get `usual`."""

    codes: Floats
    labels: Mapping[str, int]
    usual: int

    def test(self, threshold: float, blank_goes_left: bool) -> tuple[bool, Any]:
        """Return whether `yes` is the left side, and the keywords of the split."""
        left = self.usual > threshold
        return left, {
            "among": [x for x, code in self.labels.items() if (code <= threshold) == left]
        }

    def parts(self, threshold: float) -> tuple["_Labels", "_Labels"]:
        """Return the column as each side of a split sees it: with only the labels that go there."""
        low = {label: code for label, code in self.labels.items() if code <= threshold}
        high = {label: code for label, code in self.labels.items() if code > threshold}
        return replace(self, labels=low), replace(self, labels=high)


def learn_tree(trace: Trace, running: Trace | None, most: int | None = None) -> ClassTree:
    """Return at most `most` classes of a trace's features; `running` are its unfinished jobs."""
    described = [describe(name, each) for name, each in trace.features.items()]
    parts = [trace] if running is None else [trace, running]
    logs = _log_sizes(trace, running)
    fewest = min(max(len(logs) // 4, FEWEST_JOBS), LEAF_JOBS)
    most = min(most or LEAVES, len(logs) // fewest)
    if not described or most < 2:
        return ClassTree(described)
    from sklearn.tree import DecisionTreeRegressor

    rows: Ints | slice = slice(None)
    if len(logs) > _MOST_JOBS:
        rows = np.random.default_rng(0).choice(len(logs), _MOST_JOBS, replace=False)
    columns: dict[str, _Numbers | _Labels] = {}
    for name, feature in trace.features.items():
        values = np.concatenate([part.features[name].values for part in parts])
        if feature.labels is None:
            columns[name] = _code_numbers(values[rows])
        else:
            columns[name] = _code_labels(values, feature.labels, logs, rows)
    model = DecisionTreeRegressor(
        max_leaf_nodes=most,
        min_samples_leaf=fewest,
        max_depth=MAX_DEPTH,
        min_impurity_decrease=1e-9,
        random_state=0,
    )
    model.fit(np.column_stack([column.codes for column in columns.values()]), logs[rows])
    return ClassTree(described, _written_back(model.tree_, columns))


def describe(name: str, feature: Feature) -> policy_features.Feature:
    """Return how a policy reads one of a trace's features."""
    if feature.labels is not None:
        return policy_features.Feature(name, "label")
    return policy_features.Feature(name, "duration" if feature.in_seconds else "number")


def _log_sizes(trace: Trace, running: Trace | None) -> Floats:
    """Return each job's log size. An unfinished job gets the mean of those that are larger."""
    if running is None:
        return np.log(trace.sizes)
    sizes, weights = kaplan_meier(trace.sizes, running.sizes)
    totals, counts = (np.cumsum(each[::-1])[::-1] for each in (weights * np.log(sizes), weights))
    larger = np.searchsorted(sizes, running.sizes)
    return np.append(np.log(trace.sizes), totals[larger] / counts[larger])


def _code_numbers(values: Floats) -> _Numbers:
    given = values[~np.isnan(values)]
    edges = np.unique(given)
    if len(edges) > _MOST_THRESHOLDS:
        edges = np.unique(np.quantile(given, np.linspace(0, 1, _MOST_THRESHOLDS), method="lower"))
    edges = _readable(edges)
    return _Numbers(np.where(np.isnan(values), np.nan, np.searchsorted(edges, values)), edges)


def _readable(edges: Floats) -> Floats:
    """Raise each edge to a number of few digits that is still below the next edge."""
    rounded = edges.copy()
    for place, (low, high) in enumerate(zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)):
        if not low.is_integer() and float(f"{low:.4g}") != low:
            tries = (float(f"{low / 2 + high / 2:.{digits}g}") for digits in range(1, 16))
            rounded[place] = next((each for each in tries if low <= each < high), low)
    return rounded


def _code_labels(codes: Ints, labels: tuple[str, ...], logs: Floats, rows: Any) -> _Labels:
    names, merged = np.unique(np.array([*map(as_label, labels)], object), return_inverse=True)
    codes = merged[codes]
    counts = np.bincount(codes, minlength=len(names))
    effects = np.bincount(codes, logs - logs.mean(), len(names)) / (counts + _PSEUDO_JOBS)
    # The mean of a label that is seen once or twice is little but those jobs' own sizes.
    known = counts >= _PSEUDO_JOBS
    _, ranks = np.unique(np.append(effects * known, 0.0), return_inverse=True)
    by_name = dict(zip(names[known].tolist(), ranks[:-1][known].tolist(), strict=True))
    return _Labels(ranks[codes[rows]].astype(float), by_name, int(ranks[-1]))


def _splits_worth_keeping(fitted: Any) -> Bools:
    """Return the nodes whose splits, with those below them, gain more than chance would.

    This is the Bayesian information criterion for normal log sizes: a split adds two parameters, a
    threshold and a mean. Children have higher numbers than their parent, so one pass from the end
    prunes the tree from the leaves up.
    """
    jobs, left, right = fitted.n_node_samples, fitted.children_left, fitted.children_right
    squares = jobs * np.maximum(fitted.impurity, 1e-12)
    worth = np.zeros(len(jobs))
    for node in np.flatnonzero(left >= 0)[::-1]:
        sides = [left[node], right[node]]
        gain = jobs[node] * np.log(squares[node] / squares[sides].sum())
        worth[node] = max(gain - 2 * np.log(jobs[node]) + worth[sides].sum(), 0)
    return worth > 0


def _written_back(fitted: Any, columns: Mapping[str, _Numbers | _Labels]) -> Node:
    """Return the root of a tree of scikit-learn in the columns' own terms."""
    names, leaves, kept = list(columns), itertools.count(), _splits_worth_keeping(fitted)

    def build(node: int, columns: Mapping[str, _Numbers | _Labels]) -> Node:
        left, right = fitted.children_left[node], fitted.children_right[node]
        if not kept[node]:
            return next(leaves)
        name, threshold = names[fitted.feature[node]], fitted.threshold[node]
        yes_is_left, test = columns[name].test(threshold, bool(fitted.missing_go_to_left[node]))
        low, high = columns[name].parts(threshold)
        sides = build(left, {**columns, name: low}), build(right, {**columns, name: high})
        return Split(name, *(sides if yes_is_left else sides[::-1]), **test)

    return build(0, columns)


def classes_of(tree: ClassTree, features: Mapping[str, Feature], jobs: int) -> Ints:
    """Return the class of each job, exactly as ``tree.classify`` gives it for one."""
    classes = np.empty(jobs, np.int64)
    labels = {
        name: [*map(as_label, feature.labels)]
        for name, feature in features.items()
        if feature.labels is not None
    }

    def answers(split: Split, rows: Ints) -> Bools:
        values = features[split.feature].values[rows]
        if split.among is None:
            return np.asarray(
                ~(values > split.at_most) if split.missing else values <= split.at_most
            )
        among = {*split.among, ""} if split.missing else split.among
        return np.asarray(np.array([label in among for label in labels[split.feature]])[values])

    pending = [(tree.root, np.arange(jobs))]
    while pending:
        node, rows = pending.pop()
        if isinstance(node, Split):
            yes = answers(node, rows)
            pending += [(node.yes, rows[yes]), (node.no, rows[~yes])]
        else:
            classes[rows] = node
    return classes
