"""A scenario tree as a chain on its nodes (§2.2)."""

from collections.abc import Mapping
from typing import Any

from scipy import sparse

from indexrule.models.checks import as_number, check_states
from indexrule.models.errors import ModelError, some


def flatten_tree(tree: Mapping[str, Any], max_states: int | None) -> dict[str, Any]:
    """Return the arguments of the `MarkovArm` whose states are the tree's nodes, in preorder."""
    payoff = "cost" if isinstance(tree, Mapping) and "cost" in tree else "reward"
    labels: list[Any] = []
    payoffs: list[float] = []
    moves: list[tuple[float, int, int]] = []
    waiting: list[tuple[Any, int | None]] = [(tree, None)]
    while waiting:
        node, parent = waiting.pop()
        number = len(labels)
        check_states(number + 1, "the tree", max_states)
        label = _checked_label(node, number, payoff, is_root=parent is None)
        labels.append(label)
        payoffs.append(as_number(node[payoff], f"the {payoff} of node {label!r}"))
        if parent is not None:
            chance = as_number(node["probability"], f"the probability of node {label!r}")
            moves.append((chance, parent, number))
        children = node.get("next") or ()
        if not isinstance(children, list | tuple):
            raise ModelError(f"'next' of node {label!r} must be a list of nodes")
        waiting.extend((child, number) for child in reversed(children))
        if not children:
            moves.append((1.0, number, number))
    chances, sources, targets = zip(*moves, strict=True)
    transitions = sparse.csr_array((chances, (sources, targets)), shape=(len(labels),) * 2)
    return {"transitions": transitions, f"{payoff}s": payoffs, "states": labels}


def _checked_label(node: Any, number: int, payoff: str, *, is_root: bool) -> Any:
    if not isinstance(node, Mapping):
        raise ModelError(f"node {number} of the tree is {node!r:.60}; it must be a mapping")
    label = node.get("state", number)
    if ("reward" if payoff == "cost" else "cost") in node:
        raise ModelError(f"node {label!r} mixes rewards with costs; a tree has one or the other")
    needed = [payoff] if is_root else [payoff, "probability"]
    if missing := [key for key in needed if key not in node]:
        raise ModelError(f"node {label!r} of the tree needs {some(missing)}")
    if unknown := [key for key in node if key not in (*needed, "state", "next")]:
        raise ModelError(
            f"node {label!r} of the tree has the key {some(unknown)}; "
            f"it can have {some([*needed, 'state', 'next'])}"
        )
    return label
