"""Model files: TOML or JSON that can express every kind of arm, arrivals and network."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Annotated, Any

from indexrule.io.documents.labelled_arrays import Axis
from indexrule.io.documents.model_kinds import ARMS, Kind, Network, Reading, WrittenArrivals
from indexrule.io.documents.model_writing import format_of, written_model
from indexrule.io.documents.reading import Document, place, read_document, within
from indexrule.io.documents.schema import (
    AsList,
    AsTable,
    ByShape,
    DocumentPart,
    Label,
    Whole,
    check_keys,
    kind_of,
    pick_kind,
    validate,
)
from indexrule.io.documents.writing import write_document
from indexrule.io.files import FilePath
from indexrule.models.checks import as_count
from indexrule.models.errors import ModelError
from indexrule.models.model import AnyArm, Model, all_states, find_states, repeated_states
from indexrule.models.network import QueueNetwork

_OF_THE_FILE = (
    "discount",
    "discount_rate",
    "start",
    "copies",
    "states",
    "normalize",
    "depth",
    "kind",
    "time_unit",
)


_Start = Annotated[Annotated[list[Label], AsList] | Annotated[dict[str, Whole], AsTable], ByShape]


class _Problem(DocumentPart):
    discount: float | None = None
    discount_rate: float | None = None
    start: _Start | None = None
    arrivals: WrittenArrivals | None = None


class _Several(DocumentPart):
    arms: dict[str, dict[str, Any]]


def load_model(
    path: FilePath,
    *,
    normalize: bool = False,
    encoding: str | None = None,
    max_file_size: float | None = None,
    max_memory: float | None = None,
    max_states: int | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Model:
    """Read a model from a TOML or JSON file.

    Parameters
    ----------
    path
        The file. It may be compressed, and in UTF-8 or UTF-16.
    normalize
        Divide each row of an arm's transitions by its sum, whatever the file says.
    encoding
        That of a file in a legacy code page.
    max_file_size
        The bytes that the file may hold, once decompressed.
    max_memory
        The bytes that reading the file, and then an arm's matrices, may take.
    max_states
        The limit on the beliefs of a hidden Markov arm.
    progress
        A function that is called while those beliefs are found, as for `hidden_markov_arm`.

    Examples
    --------
    >>> model = ir.load_model("machines.toml")
    >>> model.discount, model.arm.states[:2]
    (0.9, ('new', 'run-in'))
    """
    document, notes = read_document(
        path, encoding=encoding, max_file_size=max_file_size, max_memory=max_memory, latest=2
    )
    with within(os.fspath(path)):
        if str(kind_of(document)).endswith("-policy"):
            raise ModelError("this is a policy, not a model; use 'indexrule next' or load_policy")
        _check_format(document)
        try:
            return _model(
                dict(document), Reading(normalize, max_memory, max_states, notes, progress)
            )
        except ModelError as error:
            raise ModelError(f"{error}{_misplaced(document, str(error))}") from None


def save_model(model: Model | AnyArm | Mapping[str, AnyArm] | QueueNetwork, path: FilePath) -> None:
    """Write a model, whole or not at all, so that `load_model` gives back the same numbers.

    Parameters
    ----------
    model
        A `Model`, or just an arm, a mapping from names to arms, or a network.
    path
        JSON is written if the name ends in ``.json``, and otherwise TOML. The file has format 1,
        unless the model has copies, which need format 2.

    Examples
    --------
    >>> ir.save_model(ir.MarkovArm([[0.5, 0.5], [0, 1]], [3, 1]), "arm.toml")
    >>> ir.load_model("arm.toml").arm.rewards
    array([3., 1.])
    """
    if isinstance(model, QueueNetwork):
        model = Model(network=model)
    elif isinstance(model, Mapping):
        model = Model(arms=model)
    elif not isinstance(model, Model):
        model = Model(model)
    write_document(written_model(model), path, format_number=format_of(model))


def _check_format(document: Document) -> None:
    arms = document.get("arms")
    for table in arms.values() if isinstance(arms, dict) else [document]:
        if isinstance(table, dict) and "copies" in table and kind_of(table) == "restless":
            document.require_format(2, "the key copies")
    if isinstance(document.get("start"), dict):
        document.require_format(2, "a start that is a table of counts")


def _model(document: dict[str, Any], reading: Reading) -> Model:
    schema: type[DocumentPart] = _Several
    if "arms" not in document:
        schema = pick_kind(document, ARMS | {"network": Network})
    if schema is Network:
        written = validate(Network, document)
        network = written.build(reading)
        return Model(network=network, time_unit=written.time_unit, notes=tuple(reading.notes))
    _check_keys(document, schema, *_Problem.model_fields)
    posed = {key: document.pop(key) for key in _Problem.model_fields if key in document}
    problem, body = validate(_Problem, posed), validate(schema, document)
    arm = body.build(reading) if isinstance(body, Kind) else None
    arms = _arms(body.arms, reading) if isinstance(body, _Several) else None
    arrivals = problem.arrivals
    copies = getattr(body, "copies", None)
    if isinstance(body, _Several):
        copies = {name: x["copies"] for name, x in body.arms.items() if x.get("copies") is not None}
    model = Model(
        arm,
        copies=None if copies == {} else copies,
        arms=arms,
        discount=problem.discount,
        discount_rate=problem.discount_rate,
        arrivals=None if arrivals is None else arrivals.build(Axis(all_states(arm, arms))),
        notes=tuple(reading.notes),
    )
    start = problem.start
    if isinstance(start, dict):
        counts = (
            (state, as_count(count, place(["start", state]))) for state, count in start.items()
        )
        start = repeated_states(counts)
    return replace(model, start=find_states(model, start, "start")) if start else model


def _misplaced(document: dict[str, Any], message: str) -> str:
    """Explain an error due to a key at the end of a TOML file, which joins the last table."""
    for heading, table in document.items():
        for key in _OF_THE_FILE:
            below = isinstance(table, dict) and key in table and key not in document
            # A state may well be called "start", but its entry is then no list of texts.
            if below and key == "start":
                below = isinstance(table[key], list) and str in map(type, table[key])
            if below and re.search(rf"\b{key}\b", message):
                return f" ({key} is inside {place([heading])}; move it above the first [heading])"
    return ""


def _arms(tables: dict[str, dict[str, Any]], reading: Reading) -> dict[str, AnyArm]:
    if not tables:
        raise ModelError("arms is empty; give at least one")
    arms = {}
    for name, table in tables.items():
        own = replace(reading, notes=[])
        with within(place(["arms", name])):
            schema = pick_kind(table, ARMS)
            if shared := [key for key in table if key in _Problem.model_fields]:
                raise ModelError(f"{shared[0]} holds for all arms; move it to the top of the file")
            _check_keys(table, schema)
            arms[name] = validate(schema, table).build(own)
        reading.notes.extend(f"Arm {name!r}: {note}" for note in own.notes)
    return arms


def _check_keys(table: dict[str, Any], schema: type[DocumentPart], *also: str) -> None:
    """Refuse an unknown key, and say so if it belongs to another kind."""
    known = [*schema.model_fields, *also]
    for key in table:
        owners = [kind for kind, other in ARMS.items() if key in other.model_fields]
        if key == "copies" and schema is _Several:
            raise ModelError("copies belongs to one arm; move it below that arm's [heading]")
        if key not in known and len(owners) == 1 and schema is not _Several:
            raise ModelError(
                f"kind {table['kind']!r} has no key {key!r}; remove it, or use kind {owners[0]!r}"
            )
        check_keys([key], known)
