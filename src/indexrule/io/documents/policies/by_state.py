"""Policy files that rank states or steps."""

import math
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator

from indexrule.io.documents.labelled_arrays import Axis
from indexrule.io.documents.reading import Document
from indexrule.io.documents.schema import DocumentPart, Each, Label, validate
from indexrule.models.indices import Indices
from indexrule.models.policies.by_state import StatePolicy
from indexrule.models.text.spelt_labels import spell


def _infinite(value: Any) -> Any:
    return {"inf": math.inf, "-inf": -math.inf}.get(value, value) if type(value) is str else value


_Index: TypeAlias = Annotated[float, BeforeValidator(_infinite)]


class _ByState(DocumentPart):
    kind: str
    states: list[Label] | None = None
    indices: Each[_Index]
    tiebreak: Each[_Index] | None = None
    actions: Each[str] | None = None

    def build(self) -> StatePolicy:
        axis = Axis.of(self.states, self.indices, "indices")
        indices = Indices(
            axis.each(self.indices, "indices"),
            axis.labels,
            tiebreak=axis.each(self.tiebreak or {}, "tiebreak", 0.0),
        )
        actions = None if self.actions is None else tuple(axis.each(self.actions, "actions", ""))
        return StatePolicy(indices, "step" if self.kind == "step-policy" else "state", actions)


def read(document: Document) -> StatePolicy:
    """Return the policy that a file holds."""
    return validate(_ByState, document).build()


def written(policy: StatePolicy) -> tuple[int, dict[str, Any]]:
    """Return the lowest format that can hold a policy, and the keys of its file."""
    indices, axis = policy.indices, Axis(policy.indices.states)
    tiebreak = zip(axis.keys, indices.tiebreak.tolist(), strict=True)
    return 1, {
        "kind": f"{policy.what}-policy",
        "states": axis.listed(tables=True),
        "indices": axis.written(indices.values, tables=True),
        "tiebreak": {key: value for key, value in tiebreak if value} or None,
        "actions": policy.actions and axis.written(map(spell, policy.actions), tables=True),
    }
