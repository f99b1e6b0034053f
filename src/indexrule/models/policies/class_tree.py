"""The decision tree that gives a job its class from what is known on arrival."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from sys import getsizeof
from typing import Any, TypeAlias, TypeVar

from indexrule.models.errors import ModelError, some
from indexrule.models.policies.features import Feature, as_label, finite, whole

MAX_DEPTH = 100
"""The most splits between the root of a tree and a class."""

Node: TypeAlias = "Split | int"
"""A split, or the position of a class."""

Features: TypeAlias = Mapping[str, Any]
"""What is known of one job, by the names of the trace's columns."""

T = TypeVar("T")

Outcome: TypeAlias = tuple[T, Sequence[float], Sequence[T]]
"""What a class returns; and, if that is a step function of one feature, its edges and steps."""

_MOST_REMEMBERED, _LARGEST_REMEMBERED = 10_000, 256  # values, and bytes in one


@dataclass(frozen=True)
class Split:
    """A test of one feature: whether it is `at_most` a number, or `among` some labels.

    Attributes
    ----------
    feature
        The name of the feature.
    yes, no
        Where each answer leads: another split, or the position of a class.
    at_most
        For a number or a duration (in seconds), the largest value that goes to `yes`.
    among
        For a label, those that go to `yes`. All others, also those never seen, go to `no`.
    missing
        Whether a missing or unreadable value goes to `yes`.
    """

    feature: str
    yes: Node
    no: Node
    at_most: float | None = None
    among: Collection[str] | None = None
    missing: bool = False

    def __post_init__(self) -> None:
        name, own = f"the split on {self.feature!r}", vars(self)
        if (self.at_most is None) == (self.among is None):
            raise ModelError(f"{name} needs either at_most or among, and not both")
        if self.among is None:
            own["at_most"] = finite(self.at_most, f"at_most of {name}")
        elif isinstance(self.among, str):
            raise ModelError(f"among of {name} is {self.among!r:.60}; it must be a list of labels")
        else:
            labels = frozenset(map(as_label, self.among))
            own.update(among=labels - {""}, missing=self.missing or "" in labels)
        own["missing"] = bool(self.missing)
        for side in ("yes", "no"):
            if not isinstance(own[side], Split):
                own[side] = whole(own[side], f"{side} of {name}")


@dataclass(frozen=True, repr=False)
class ClassTree:
    """A decision tree whose leaves are the classes 0, 1, 2 and so on, each exactly once.

    Attributes
    ----------
    features
        The columns that it may ask about.
    root
        The first split, or 0 if all jobs are in one class.
    """

    features: Sequence[Feature] = ()
    root: Node = 0

    def __post_init__(self) -> None:
        root = self.root if isinstance(self.root, Split) else whole(self.root, "root")
        vars(self).update(features=tuple(self.features), root=root)
        names = Counter(feature.name for feature in self.features)
        if repeated := [name for name, count in names.items() if count > 1]:
            raise ModelError(f"the feature {repeated[0]!r} is listed twice; list it once")
        leaves = []
        for node in self.nodes():
            if not isinstance(node, Split):
                leaves.append(node)
            elif ((kind := self.feature(node.feature).kind) == "label") == (node.among is None):
                needed = "among" if kind == "label" else "at_most"
                raise ModelError(f"{node.feature!r} is a {kind}, so a split on it needs {needed}")
        if sorted(leaves) != list(range(len(leaves))):
            raise ModelError(
                f"the tree ends in the classes {some(sorted(leaves))}; "
                f"it must end in each of 0 to {len(leaves) - 1} exactly once"
            )

    def __len__(self) -> int:
        return sum(not isinstance(node, Split) for node in self.nodes())

    def __repr__(self) -> str:
        return f"<ClassTree: {len(self)} classes by {some(f.name for f in self.features) or None}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return ClassTree, (self.features, self.root)

    def feature(self, name: str) -> Feature:
        """Return the feature of this name."""
        for feature in self.features:
            if feature.name == name:
                return feature
        known = some(feature.name for feature in self.features) or "none"
        raise ModelError(f"{name!r:.60} is not one of the features ({known}); add it to them")

    def nodes(self) -> Iterator[Node]:
        """Yield every split and class: a split, then all on its `yes` side, then the rest."""
        pending = [(self.root, 0)]
        while pending:
            node, depth = pending.pop()
            if depth > MAX_DEPTH:
                raise ModelError(f"the tree is deeper than the limit of {MAX_DEPTH} splits")
            yield node
            if isinstance(node, Split):
                pending += [(node.no, depth + 1), (node.yes, depth + 1)]

    def splits(self) -> list[Split]:
        """Return the splits, in the order of `nodes`."""
        return [node for node in self.nodes() if isinstance(node, Split)]

    def name(self, node: Node) -> tuple[str, int]:
        """Return ``"split"`` or ``"class"``, and the node's number among those, from 1."""
        if isinstance(node, Split):
            return "split", self._split_numbers[id(node)]
        return "class", node + 1

    @cached_property
    def _split_numbers(self) -> dict[int, int]:
        return {id(split): number for number, split in enumerate(self.splits(), 1)}

    @cached_property
    def classify(self) -> Callable[[Features], int]:
        """The function from a job's features to the position of its class. It never raises."""
        return tree_function(self, [(position, (), ()) for position in range(len(self))])


class _Labels(dict[str | int, str]):
    """`as_label`, which remembers the first values that it meets."""

    def __missing__(self, value: str | int) -> str:
        label = as_label(value)
        if len(self) < _MOST_REMEMBERED and getsizeof(value) < _LARGEST_REMEMBERED:
            self[value] = label
        return label


def tree_function(
    tree: ClassTree, outcomes: Sequence[Outcome[T]], step_feature: str | None = None
) -> Callable[[Features], T]:
    """Return the function from a job's features to the outcome of its class.

    A policy is consulted on every request, so the tree is written out as nested ``if`` statements.
    That source holds only numbered names, such as ``x0 in value_3``. Their values, and so all text
    from a policy file, stay outside it.
    """
    names: dict[str, Any] = {"as_label": as_label, "bisect_left": bisect_left}
    used = {split.feature for split in tree.splits()} | {step_feature}
    variables = {each.name: f"x{k}" for k, each in enumerate(tree.features) if each.name in used}

    def bind(value: object) -> str:
        names[name := f"value_{len(names)}"] = value
        return name

    def branch(node: Node) -> list[str]:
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
    head = ["def outcome(features):", "features = {} if features is None else features"]
    exec("\n    ".join([*head, *body, *branch(tree.root)]), names)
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
