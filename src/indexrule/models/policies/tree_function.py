"""A tree of classes as one Python function of nested ``if`` statements.

A policy is consulted on every request, and this is about three times as fast as walking the tree.
The source holds only numbered names, such as ``x0 in value_3``. Their values, and so all text from
a policy file, stay outside it.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from sys import getsizeof
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from indexrule.models.policies.features import Feature, as_label

if TYPE_CHECKING:
    from indexrule.models.policies.class_tree import ClassTree, Features, Node

T = TypeVar("T")

Outcome: TypeAlias = tuple[T, Sequence[float], Sequence[T]]
"""What a class returns; and, if that is a step function of one feature, its edges and steps."""

_MOST_REMEMBERED, _LARGEST_REMEMBERED = 10_000, 256  # values, and bytes in one


class _Labels(dict[str | int, str]):
    """`as_label`, which remembers the first values that it meets."""

    def __missing__(self, value: str | int) -> str:
        label = as_label(value)
        if len(self) < _MOST_REMEMBERED and getsizeof(value) < _LARGEST_REMEMBERED:
            self[value] = label
        return label


def tree_function(
    tree: "ClassTree", outcomes: Sequence[Outcome[T]], step_feature: str | None = None
) -> "Callable[[Features], T]":
    """Return the function from a job's features to the outcome of its class."""
    names: dict[str, Any] = {"as_label": as_label, "bisect_left": bisect_left}
    used = {split.feature for split in tree.splits()} | {step_feature}
    variables = {each.name: f"x{k}" for k, each in enumerate(tree.features) if each.name in used}

    def bind(value: object) -> str:
        names[name := f"value_{len(names)}"] = value
        return name

    def branch(node: "Node") -> list[str]:
        if isinstance(node, int):
            default, edges, steps = outcomes[node]
            if not steps or step_feature is None:
                return [f"return {bind(default)}"]
            x = variables[step_feature]
            step = f"{bind(steps)}[bisect_left({bind(edges)}, {x})]"
            return [f"return {step} if {x} == {x} else {bind(default)}"]
        x = variables[node.feature]
        if node.among is not None:
            test = f"{x} in {bind({*node.among, ''} if node.missing else node.among)}"
        else:  # NaN fails every comparison
            test = (f"not {x} > " if node.missing else f"{x} <= ") + bind(node.at_most)
        inner, rest = branch(node.yes), branch(node.no)
        if len(inner) > len(rest):  # Python allows only 100 levels of indentation
            test, inner, rest = f"not ({test})", rest, inner
        return [f"if {test}:", *(f"    {line}" for line in inner), *rest]

    body = [line for name, x in variables.items() for line in _read(tree.feature(name), x, bind)]
    exec("\n    ".join(["def outcome(features):", *body, *branch(tree.root)]), names)
    function: Callable[[Features], T] = names["outcome"]
    return function


def _read(feature: Feature, x: str, bind: Callable[[object], str]) -> Iterator[str]:
    """Yield the lines that set the variable `x` to a feature's label or number."""
    yield f"{x} = features.get({bind(feature.name)})"
    if feature.kind == "label":
        usual = f"type({x}) is str or type({x}) is int"
        yield f"{x} = {bind(_Labels())}[{x}] if {usual} else as_label({x})"
    elif feature.unit == 1:
        yield f"if type({x}) is not float and type({x}) is not int:"
        yield f"    {x} = {bind(feature.number)}({x})"
    else:
        yield f"{x} = {bind(feature.number)}({x})"
