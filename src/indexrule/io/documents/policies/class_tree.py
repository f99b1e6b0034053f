"""The keys ``features`` and ``splits``, which hold a tree of classes."""

import re
from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from indexrule.io.documents.reading import place, within
from indexrule.io.documents.schema import DocumentPart, Label
from indexrule.io.documents.writing import Inline
from indexrule.models.errors import ModelError, some
from indexrule.models.policies.class_tree import MAX_DEPTH, ClassTree, Node, Split
from indexrule.models.policies.features import Feature, FeatureKind

T = TypeVar("T")

_TARGET = re.compile(r"(split|class) ([1-9][0-9]{0,8})")


class FeaturePart(DocumentPart):
    """An entry of ``features``."""

    name: str
    kind: FeatureKind
    unit: float = 1.0


class SplitPart(DocumentPart):
    """An entry of ``splits``."""

    feature: str
    at_most: float | None = None
    among: list[Label] | None = None
    missing: Literal["yes", "no"] = "no"
    yes: str
    no: str


def numbered(tables: Mapping[str, T], key: str) -> list[T]:
    """Return the tables whose keys are 1, 2, 3 and so on, in that order."""
    numbers = [str(number) for number in range(1, len(tables) + 1)]
    if wrong := sorted(tables.keys() - set(numbers)):
        raise ModelError(f"{key} has {some(wrong)}; number its entries from 1 to {len(tables)}")
    return [tables[number] for number in numbers]


def read_tree(
    features: list[FeaturePart], splits: Mapping[str, SplitPart], classes: int
) -> ClassTree:
    """Return the tree that starts at split 1, and ends in so many classes."""
    parts = numbered(splits, "splits")
    unused = {"split": set(range(1, len(parts) + 1)), "class": set(range(1, classes + 1))}

    def build(target: str, where: str, depth: int) -> Node:
        if not (found := _TARGET.fullmatch(target)):
            raise ModelError(f"{where} is {target!r:.60}; write it like 'split 2' or 'class 3'")
        kind, number = found[1], int(found[2])
        if number not in unused[kind]:
            exists = number <= (len(parts) if kind == "split" else classes)
            problem = "is reached twice" if exists else "is not in the file"
            raise ModelError(f"{where} is {target!r}, which {problem}; correct the number")
        unused[kind].remove(number)
        if kind == "class":
            return number - 1
        if depth >= MAX_DEPTH:
            raise ModelError(f"the tree is deeper than the limit of {MAX_DEPTH} splits")
        part, where = parts[number - 1], place(["splits", str(number)])
        yes, no = (
            build(part.yes, f"{where}.yes", depth + 1),
            build(part.no, f"{where}.no", depth + 1),
        )
        with within(where):
            return Split(part.feature, yes, no, part.at_most, part.among, part.missing == "yes")

    root = build("split 1" if parts else "class 1", "the start of the tree", 0)
    for kind, numbers in unused.items():
        if numbers:
            raise ModelError(f"no split leads to {kind} {min(numbers)}; use it or remove it")
    return ClassTree([Feature(part.name, part.kind, part.unit) for part in features], root)


def written_tree(tree: ClassTree) -> dict[str, Any]:
    """Return the keys ``features`` and ``splits``."""

    def target(node: Node) -> str:
        return "{} {}".format(*tree.name(node))

    features = [
        Inline(name=each.name, kind=each.kind, unit=None if each.unit == 1 else each.unit)
        for each in tree.features
    ]
    tables = {
        str(number): {
            "feature": split.feature,
            "at_most": split.at_most,
            "among": None if split.among is None else sorted(split.among),
            "missing": "yes" if split.missing else "no",
            "yes": target(split.yes),
            "no": target(split.no),
        }
        for number, split in enumerate(tree.splits(), 1)
    }
    return {"features": features or None, "splits": tables or None}
