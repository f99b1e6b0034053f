"""What the schemas of model and policy files share: value types, and errors in plain words."""

import difflib
import math
from collections.abc import Collection, Mapping
from typing import Annotated, Any, TypeAlias, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    PlainValidator,
    Tag,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from indexrule.io.documents.reading import place, whole
from indexrule.models.errors import ModelError

# Pydantic puts the tag of a union member into the place of an error, so these look like no key.
_LIST, _TABLE, _SCALAR = "\0list", "\0table", "\0scalar"
_WANTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "string_type": "text, in quotes",
    "string_unicode": "valid text",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "shape": "a list, or a table by label",
}


class DocumentPart(BaseModel):
    """A table of a file. It converts no types, and it takes no key that it does not know."""

    # Building a validator is most of what a small file costs, so only those in use are built.
    model_config = ConfigDict(strict=True, frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, dict) and cls.model_config.get("extra") != "allow":
            check_keys(given, cls.model_fields)
        if isinstance(given, dict) and "kind" in given:
            return given | {"kind": kind_of(given)}
        return given


def check_keys(given: Collection[str], known: Collection[str]) -> None:
    """Refuse a key that is not known, and suggest what was meant."""
    for key in given:
        if key not in known:
            raise ModelError(f"unknown key {key!r:.80}; {suggest(key, known)}")


def suggest(given: object, known: Collection[str]) -> str:
    """Return what to write in place of a word that is not one of those known."""
    if close := difflib.get_close_matches(str(given).lower(), known, n=1, cutoff=0.75):
        return f"did you mean {close[0]!r}?"
    return f"use one of {', '.join(known)}"


def _shape(value: object) -> str:
    return _LIST if isinstance(value, list) else _TABLE if isinstance(value, dict) else _SCALAR


def as_label(value: Any) -> Any:
    """Return a label as Python holds it: a file's list is a tuple."""
    if isinstance(value, list | tuple):
        return tuple(map(as_label, value))
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise ModelError(f"{value!r:.60} cannot be a label in a file; use text, or a number")


T = TypeVar("T")
S = TypeVar("S", bound=DocumentPart)

ByShape = Discriminator(_shape, custom_error_type="shape", custom_error_message="wrong shape")
AsList, AsTable, AsScalar = Tag(_LIST), Tag(_TABLE), Tag(_SCALAR)

Whole: TypeAlias = Annotated[int, BeforeValidator(whole)]
Label: TypeAlias = Annotated[Any, PlainValidator(as_label)]
Each: TypeAlias = Annotated[Annotated[list[T], AsList] | Annotated[dict[str, T], AsTable], ByShape]
"""One value for each label: a list in their order, or a table with the labels as keys."""

Vector: TypeAlias = Each[float]
Rows: TypeAlias = Each[Vector]


def validate(schema: type[S], given: Any) -> S:
    """Check a table against its schema, and report the first mistake with its place."""
    try:
        return schema.model_validate(given)
    except ValidationError as error:
        raise ModelError(_explain(error.errors(include_url=False)[0])) from None


def kind_of(table: Mapping[str, Any]) -> Any:
    """Return a table's ``kind`` in its standard spelling: ``Semi_Markov`` is ``semi-markov``."""
    kind = table.get("kind")
    return "-".join(kind.lower().replace("_", " ").split()) if isinstance(kind, str) else kind


def pick_kind(table: Mapping[str, Any], kinds: Mapping[str, T]) -> T:
    """Return what `kinds` holds for the table's ``kind``."""
    kind = kind_of(table)
    if kind is None:
        raise ModelError(f"the key kind is missing; give one of {', '.join(kinds)}")
    if not isinstance(kind, str) or kind not in kinds:
        raise ModelError(f"unknown kind {table['kind']!r:.60}; {suggest(kind, kinds)}")
    return kinds[kind]


def _explain(error: ErrorDetails) -> str:
    where = place([key for key in error["loc"] if key not in (_LIST, _TABLE, _SCALAR, "[key]")])
    if error["type"] == "missing":
        return f"the key {where} is missing; add it"
    if error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
        return f"{where}: {reason}" if where else reason
    found = f"{where or 'it'} is {_as_written(error['input'])}"
    if error["type"] == "float_type" and type(error["input"]) is int:
        return f"{found}, which is too large for a double; scale it down"
    if error["type"] == "float_type" and isinstance(error["input"], str):
        return f"{found}; it must be a number, such as 0.25, with no quotes"
    if error["type"] == "float_type" and isinstance(error["input"], dict):
        return f"{found}; it must be a number (in TOML, a key with a dot in it needs quotes)"
    if wanted := _WANTED.get(error["type"]):
        return f"{found}; it must be {wanted}"
    return f"{found}; {error['msg'].replace('Input should', 'it must')}"


def _as_written(value: object) -> str:
    if isinstance(value, list | dict):
        return ("a list" if isinstance(value, list) else "a table") if value else "empty"
    if isinstance(value, bool | None):
        return {True: "true", False: "false", None: "null"}[value]
    return f"{value!r:.60}" if isinstance(value, str) else f"{value!s:.60}"
