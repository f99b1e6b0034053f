"""A scenario tree as a chain on its nodes (§2.2)."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from indexrule.models.checks import MAX_STATES, as_count, as_number, check_states
from indexrule.models.errors import ModelError, some
from indexrule.runtime.threads import Progress

PLAIN_NUMBERS = frozenset({float, int, np.float64})
"""Types that need only a check of their range. `as_number` takes many times as long."""

REPORT_EVERY = 1024
"""The states between two calls of ``progress``."""

_LARGEST = sys.float_info.max
_LISTS = (list, tuple)
_MAPPINGS = (dict, Mapping)  # the test for a dict is much quicker


def state_limit(max_states: int | None) -> int:
    """Return the most states that a tree or an explored arm may have."""
    return MAX_STATES if max_states is None else as_count(max_states, "max_states", at_least=1)


def flatten_tree(
    tree: Mapping[str, Any], max_states: int | None, progress: Progress | None
) -> dict[str, Any]:
    """Return the arguments of the `MarkovArm` whose states are the tree's nodes, in preorder."""
    size = _count_nodes(tree, state_limit(max_states), progress)
    check_states(size, "the tree", max_states)
    payoff = "cost" if isinstance(tree, Mapping) and "cost" in tree else "reward"
    allowed = {payoff, "probability", "state", "next"}
    labels: list[Any] = []
    payoffs: list[float] = []
    moves: list[tuple[float, int, int]] = []
    waiting: list[tuple[Any, int]] = [(tree, -1)]
    for number in range(size):
        if progress is not None and not number % REPORT_EVERY:
            progress(number, size)
        node, parent = waiting.pop()
        usual = number and type(node) is dict and payoff in node and "probability" in node
        if not (usual and allowed.issuperset(node)):
            _check_keys(node, number, payoff)
        label = node.get("state", number)
        labels.append(label)
        payoffs.append(_number_in(node, payoff, label))
        if number:
            moves.append((_number_in(node, "probability", label), parent, number))
        if not (children := node.get("next")):
            moves.append((1.0, number, number))
        elif isinstance(children, _LISTS):
            waiting += [(child, number) for child in reversed(children)]
        else:
            raise ModelError(f"'next' of node {label!r} must be a list of nodes")
    if progress is not None:
        progress(size, size)
    chances, sources, targets = np.array(moves).T
    places = sources.astype(np.int64), targets.astype(np.int64)
    transitions = sparse.csr_array((chances, places), shape=(size, size))
    return {"transitions": transitions, f"{payoff}s": payoffs, "states": labels}


def _count_nodes(tree: Any, limit: int, progress: Progress | None) -> int:
    """Count the nodes until they pass the limit. This checks nothing, so it is quick."""
    nodes = [tree]
    for done, node in enumerate(nodes, 1):  # the list grows as it is read
        if isinstance(node, _MAPPINGS) and isinstance(children := node.get("next"), _LISTS):
            nodes += children
            if len(nodes) > limit:
                break
        if progress is not None and not done % REPORT_EVERY:
            progress(len(nodes), limit)
    return len(nodes)


def _number_in(node: Mapping[str, Any], key: str, label: Any) -> float:
    value: float = node[key]
    if type(value) in PLAIN_NUMBERS and -_LARGEST <= value <= _LARGEST:
        return value
    return as_number(value, f"the {key} of node {label!r}")


def _check_keys(node: Any, number: int, payoff: str) -> None:
    if not isinstance(node, Mapping):
        raise ModelError(f"node {number} of the tree is {node!r:.60}; it must be a mapping")
    label = node.get("state", number)
    if ("reward" if payoff == "cost" else "cost") in node:
        raise ModelError(f"node {label!r} mixes rewards with costs; a tree has one or the other")
    needed = [payoff, "probability"] if number else [payoff]
    if missing := [key for key in needed if key not in node]:
        raise ModelError(f"node {label!r} of the tree needs {some(missing)}")
    if unknown := [key for key in node if key not in (*needed, "state", "next")]:
        raise ModelError(
            f"node {label!r} of the tree has the key {some(unknown)}; "
            f"it can have {some([*needed, 'state', 'next'])}"
        )
