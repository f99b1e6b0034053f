"""Model files: TOML or JSON that can express every kind of arm, arrivals and network."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from indexrule.io.documents.labelled_arrays import Axis
from indexrule.io.documents.model_kinds import ARMS, Kind, Network, Reading, WrittenArrivals
from indexrule.io.documents.model_writing import written_model
from indexrule.io.documents.reading import place, read_document, within
from indexrule.io.documents.schema import DocumentPart, Label, check_keys, pick_kind, validate
from indexrule.io.documents.writing import write_document
from indexrule.io.files import FilePath
from indexrule.models.errors import ModelError
from indexrule.models.model import AnyArm, Model, all_states, find_states
from indexrule.models.network import QueueNetwork

_OF_THE_FILE = (
    "discount",
    "discount_rate",
    "start",
    "states",
    "normalize",
    "depth",
    "kind",
    "time_unit",
)


class _Problem(DocumentPart):
    discount: float | None = None
    discount_rate: float | None = None
    start: list[Label] | None = None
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
    """
    document, notes = read_document(
        path, encoding=encoding, max_file_size=max_file_size, max_memory=max_memory
    )
    with within(os.fspath(path)):
        if str(document.get("kind")).endswith("-policy"):
            raise ModelError("this is a policy, not a model; use 'indexrule next' or load_policy")
        try:
            return _model(dict(document), Reading(normalize, max_memory, max_states, notes))
        except ModelError as error:
            raise ModelError(f"{error}{_misplaced(document, str(error))}") from None


def save_model(model: Model | AnyArm | Mapping[str, AnyArm] | QueueNetwork, path: FilePath) -> None:
    """Write a model, whole or not at all, so that `load_model` gives back the same numbers.

    Parameters
    ----------
    model
        A `Model`, or just an arm, a mapping from names to arms, or a network.
    path
        JSON is written if the name ends in ``.json``, and otherwise TOML.
    """
    if isinstance(model, QueueNetwork):
        model = Model(network=model)
    elif isinstance(model, Mapping):
        model = Model(arms=model)
    elif not isinstance(model, Model):
        model = Model(model)
    write_document(written_model(model), path)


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
    model = Model(
        arm,
        arms=arms,
        discount=problem.discount,
        discount_rate=problem.discount_rate,
        arrivals=None if arrivals is None else arrivals.build(Axis(all_states(arm, arms))),
        notes=tuple(reading.notes),
    )
    return (
        replace(model, start=find_states(model, problem.start, "start")) if problem.start else model
    )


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
        if key not in known and len(owners) == 1 and schema is not _Several:
            raise ModelError(
                f"kind {table['kind']!r} has no key {key!r}; remove it, or use kind {owners[0]!r}"
            )
        check_keys([key], known)
