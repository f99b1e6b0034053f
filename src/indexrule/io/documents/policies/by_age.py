"""Policy files that rank jobs by their age."""

from typing import Any

from indexrule.io.documents.reading import Document, place, within
from indexrule.io.documents.schema import DocumentPart, Whole, validate
from indexrule.models.errors import ModelError
from indexrule.models.labels import as_labels
from indexrule.models.policies.by_age import AgeCurve, AgePolicy


class _Curve(DocumentPart):
    largest: float
    ages: list[float]
    indices: list[float]

    def build(self, *keys: str | int) -> AgeCurve:
        with within(place(keys)):
            if len(self.ages) != len(self.indices):
                raise ModelError(
                    f"there are {len(self.ages)} ages and {len(self.indices)} indices; "
                    "give one index for each age"
                )
            return AgeCurve(self.ages, self.indices, self.largest)


class _NamedCurve(_Curve):
    name: str


class _ByAge(DocumentPart):
    kind: str
    size: str = "size"
    in_seconds: bool = False
    quantum: float | None = None
    levels: Whole | None = None
    by: str | None = None
    edges: list[float] | None = None
    curves: list[_NamedCurve] | None = None  # not a table, because `edges` relies on their order
    default: _Curve

    def build(self) -> AgePolicy:
        curves = self.curves or []
        as_labels((curve.name for curve in curves), None, "curves")
        return AgePolicy(
            self.default.build("default"),
            {curve.name: curve.build("curves", k) for k, curve in enumerate(curves)},
            by=self.by,
            edges=self.edges,
            quantum=self.quantum,
            levels=self.levels,
            size=self.size,
            in_seconds=self.in_seconds,
        )


def read(document: Document) -> AgePolicy:
    """Return the policy that a file holds."""
    return validate(_ByAge, document).build()


def written(policy: AgePolicy) -> tuple[int, dict[str, Any]]:
    """Return the lowest format that can hold a policy, and the keys of its file."""
    curves = [{"name": name, **_curve(curve)} for name, curve in policy.curves.items()]
    return 1, {
        "kind": "age-policy",
        "size": policy.size,
        "in_seconds": policy.in_seconds or None,
        "quantum": policy.quantum,
        "levels": policy.levels,
        "by": policy.by,
        "edges": None if policy.edges is None else policy.edges.tolist(),
        "curves": curves or None,
        "default": _curve(policy.default),
    }


def _curve(curve: AgeCurve) -> dict[str, Any]:
    return {"largest": curve.largest, "ages": curve.ages.tolist(), "indices": curve.values.tolist()}
