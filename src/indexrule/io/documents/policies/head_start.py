"""Policy files that give each class of jobs a head start."""

from typing import Annotated, Any, TypeAlias

from pydantic import Field

from indexrule.io.documents.policies.class_tree import (
    FeaturePart,
    SplitPart,
    numbered,
    read_tree,
    written_tree,
)
from indexrule.io.documents.reading import Document, place, within
from indexrule.io.documents.schema import AsList, AsScalar, ByShape, DocumentPart, Whole, validate
from indexrule.io.documents.writing import Inline
from indexrule.models.policies.head_start import HeadStartPolicy, JobClass

_Capacity: TypeAlias = Annotated[
    Annotated[float, AsScalar] | Annotated[list[float], AsList], ByShape
]


class _Class(DocumentPart):
    rule: str = ""
    jobs: Whole = 0
    mean_size: float = 0.0
    head_start: float
    level: Whole | None = None
    edges: list[float] = Field(default_factory=list)
    head_starts: list[float] = Field(default_factory=list)

    def build(self, number: int) -> JobClass:
        with within(place(["classes", str(number)])):
            return JobClass(**dict(self))


class _HeadStarts(DocumentPart):
    kind: str
    system: str = "workers"
    capacity: dict[str, _Capacity] = Field(default_factory=dict)
    patience: float | None = None
    size: str = "size"
    in_seconds: bool = True
    step_feature: str | None = None
    features: list[FeaturePart] = Field(default_factory=list)
    classes: dict[str, _Class]
    splits: dict[str, SplitPart] = Field(default_factory=dict)


def read(document: Document) -> HeadStartPolicy:
    """Return the policy that a file holds."""
    document.require_format(2, "the kind 'head-start-policy'")
    given = validate(_HeadStarts, document)
    classes = numbered(given.classes, "classes")
    return HeadStartPolicy(
        read_tree(given.features, given.splits, len(classes)),
        [part.build(number) for number, part in enumerate(classes, 1)],
        system=given.system,
        capacity=given.capacity,
        patience=given.patience,
        step_feature=given.step_feature,
        size=given.size,
        in_seconds=given.in_seconds,
    )


def written(policy: HeadStartPolicy) -> tuple[int, dict[str, Any]]:
    """Return the lowest format that can hold a policy, and the keys of its file."""
    tree = written_tree(policy.tree)
    return 2, {
        "kind": "head-start-policy",
        "system": policy.system,
        "capacity": Inline(policy.capacity) or None,
        "patience": policy.patience,
        "size": policy.size,
        "in_seconds": policy.in_seconds,
        "step_feature": policy.step_feature,
        "features": tree["features"],
        "classes": {
            str(number): {key: None if value == () else value for key, value in vars(each).items()}
            for number, each in enumerate(policy.classes, 1)
        },
        "splits": tree["splits"],
    }
