"""Policy files: a ranking or a priority table, stored for `rank_waiting` and ``indexrule next``."""

import math
import os
from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator

from indexrule.io.documents.labelled_arrays import Axis
from indexrule.io.documents.reading import place, read_document, within
from indexrule.io.documents.schema import DocumentPart, Each, Label, Whole, pick_kind, validate
from indexrule.io.documents.writing import write_document
from indexrule.io.files import FilePath
from indexrule.models.errors import ModelError
from indexrule.models.indices import Indices
from indexrule.models.label_text import spell
from indexrule.models.labels import as_labels
from indexrule.models.policies.by_age import AgeCurve, AgePolicy
from indexrule.models.policies.by_state import StatePolicy

Policy: TypeAlias = StatePolicy | AgePolicy


def _infinite(value: Any) -> Any:
    return {"inf": math.inf, "-inf": -math.inf}.get(value, value) if type(value) is str else value


_Index: TypeAlias = Annotated[float, BeforeValidator(_infinite)]


class _ByState(DocumentPart):
    kind: str
    states: list[Label] | None = None
    indices: Each[_Index]
    tiebreak: Each[_Index] | None = None
    actions: Each[str] | None = None

    def build(self) -> Policy:
        axis = Axis.of(self.states, self.indices, "indices")
        indices = Indices(
            axis.each(self.indices, "indices"),
            axis.labels,
            tiebreak=axis.each(self.tiebreak or {}, "tiebreak", 0.0),
        )
        actions = None if self.actions is None else tuple(axis.each(self.actions, "actions", ""))
        return StatePolicy(indices, "step" if self.kind == "step-policy" else "state", actions)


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

    def build(self) -> Policy:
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


_KINDS: dict[str, type[_ByState] | type[_ByAge]] = {
    "state-policy": _ByState,
    "step-policy": _ByState,
    "age-policy": _ByAge,
}


def load_policy(
    path: FilePath, *, max_file_size: float | None = None, max_memory: float | None = None
) -> Policy:
    """Read a policy that `save_policy` or ``--save`` wrote.

    Parameters
    ----------
    path
        A TOML or JSON file.
    max_file_size
        The bytes that it may hold, once decompressed.
    max_memory
        The bytes that reading it may take.

    Returns
    -------
    StatePolicy or AgePolicy
    """
    document, guessed = read_document(path, max_file_size=max_file_size, max_memory=max_memory)
    with within(os.fspath(path)):
        if guessed:  # a label that was decoded wrongly would send its items to the end of the list
            raise ModelError("the file is in a legacy code page; save it as UTF-8")
        if not str(document.get("kind")).endswith("policy") and (
            document.keys() & {"arms", "actions", "services", "rewards", "costs", "active_rewards"}
        ):
            raise ModelError(
                "this is a model, not a policy; make one from it with 'indexrule index' or "
                "'indexrule queue' and --save"
            )
        section: _ByState | _ByAge = validate(pick_kind(document, _KINDS), document)
        return section.build()


def save_policy(policy: Policy | Indices, path: FilePath) -> None:
    """Write a policy, whole or not at all, so that `load_policy` gives back the same numbers.

    Parameters
    ----------
    policy
        A policy, or the indices that rank the states.
    path
        JSON is written if the name ends in ``.json``, and otherwise TOML.
    """
    policy = as_policy(policy)
    write_document(_by_age(policy) if isinstance(policy, AgePolicy) else _by_state(policy), path)


def as_policy(policy: object) -> Policy:
    """Return a policy, given one or the indices of some states."""
    if isinstance(policy, Indices):
        return StatePolicy(policy)
    if not isinstance(policy, StatePolicy | AgePolicy):
        raise ModelError(
            f"policy is {policy!r:.60}; give Indices, or a policy such as load_policy returns"
        )
    return policy


def _by_state(policy: StatePolicy) -> dict[str, Any]:
    indices, axis = policy.indices, Axis(policy.indices.states)
    tiebreak = zip(axis.keys, indices.tiebreak.tolist(), strict=True)
    return {
        "kind": f"{policy.what}-policy",
        "states": axis.listed(tables=True),
        "indices": axis.written(indices.values, tables=True),
        "tiebreak": {key: value for key, value in tiebreak if value} or None,
        "actions": policy.actions and axis.written(map(spell, policy.actions), tables=True),
    }


def _by_age(policy: AgePolicy) -> dict[str, Any]:
    curves = [{"name": name, **_curve(curve)} for name, curve in policy.curves.items()]
    return {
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
