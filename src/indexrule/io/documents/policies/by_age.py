"""Policy files that rank jobs by their age."""

from typing import Any

from pydantic import Field

from indexrule.io.documents.policies.class_tree import (
    FeaturePart,
    SplitPart,
    read_tree,
    written_tree,
)
from indexrule.io.documents.reading import Document, place, within
from indexrule.io.documents.schema import DocumentPart, Whole, validate
from indexrule.models.errors import ModelError
from indexrule.models.labels import as_labels
from indexrule.models.policies.by_age import AgeCurve, AgePolicy


class _Curve(DocumentPart):
    largest: float
    ages: list[float]
    indices: list[float] | None = None
    head_starts: list[float] | None = None

    def build(self, guarded: bool, *keys: str | int) -> AgeCurve:
        key = _values_key(guarded)
        with within(place(keys)):
            if (values := getattr(self, key)) is None or getattr(self, _values_key(not guarded)):
                raise ModelError(
                    "a curve needs indices, or head_starts in their place if patience is given"
                )
            if len(self.ages) != len(values):
                raise ModelError(
                    f"there are {len(self.ages)} ages and {len(values)} {key}; "
                    "give one for each age"
                )
            return AgeCurve(self.ages, values, self.largest)


class _NamedCurve(_Curve):
    name: str


class _ByAge(DocumentPart):
    kind: str
    size: str = "size"
    in_seconds: bool = False
    quantum: float | None = None
    levels: Whole | None = None
    patience: float | None = None
    features: list[FeaturePart] = Field(default_factory=list)
    splits: dict[str, SplitPart] = Field(default_factory=dict)
    by: str | None = None
    edges: list[float] | None = None
    curves: list[_NamedCurve] | None = None  # not a table, because `edges` relies on their order
    default: _Curve

    def build(self) -> AgePolicy:
        curves, guarded = self.curves or [], self.patience is not None
        as_labels((curve.name for curve in curves), None, "curves")
        return AgePolicy(
            self.default.build(guarded, "default"),
            {curve.name: curve.build(guarded, "curves", k) for k, curve in enumerate(curves)},
            by=self.by,
            edges=self.edges,
            quantum=self.quantum,
            levels=self.levels,
            size=self.size,
            in_seconds=self.in_seconds,
            tree=read_tree(self.features, self.splits, len(curves))
            if self.features or self.splits
            else None,
            patience=self.patience,
        )


def read(document: Document) -> AgePolicy:
    """Return the policy that a file holds."""
    given = validate(_ByAge, document)
    for key in sorted(given.model_fields_set & {"patience", "features", "splits"}):
        document.require_format(2, f"the key {key!r}")
    return given.build()


def written(policy: AgePolicy) -> tuple[int, dict[str, Any]]:
    """Return the lowest format that can hold a policy, and the keys of its file."""
    guarded, tree = policy.patience is not None, written_tree(policy.tree) if policy.tree else {}
    curves = [{"name": name, **_curve(curve, guarded)} for name, curve in policy.curves.items()]
    return 2 if guarded or tree else 1, {
        "kind": "age-policy",
        "size": policy.size,
        "in_seconds": policy.in_seconds or None,
        "quantum": policy.quantum,
        "levels": policy.levels,
        "patience": policy.patience,
        **tree,
        "by": policy.by,
        "edges": None if policy.edges is None else policy.edges.tolist(),
        "curves": curves or None,
        "default": _curve(policy.default, guarded),
    }


def _curve(curve: AgeCurve, guarded: bool) -> dict[str, Any]:
    ages, values = curve.ages.tolist(), curve.values.tolist()
    return {"largest": curve.largest, "ages": ages, _values_key(guarded): values}


def _values_key(guarded: bool) -> str:
    return "head_starts" if guarded else "indices"
