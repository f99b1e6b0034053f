"""One call from a model, or from its file, to all that can be said about it."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from indexrule.io.documents.reading import is_document
from indexrule.io.files import FilePath
from indexrule.models.errors import ModelError
from indexrule.models.model import AnyArm, Model
from indexrule.models.network import QueueNetwork
from indexrule.models.records.event_log import EventLog

if TYPE_CHECKING:
    import pandas as pd

    from indexrule.io.tables.table import Table

Kind: TypeAlias = Literal["arms", "queue"] | None
Arms: TypeAlias = Mapping[str, AnyArm] | Sequence[AnyArm]

_OF_TABLES = ("encoding", "decimal", "date_order", "sheet", "max_file_size")
_OF_DOCUMENTS = ("normalize", "encoding", "max_file_size", "max_memory", "max_states", "progress")
_OF_ARM_TABLES = ("rewards", "costs", "normalize", "max_memory", *_OF_TABLES)
_HARMLESS = {"progress", "normalize", "max_memory", "max_states", *_OF_TABLES}


def solve(
    model: "Model | AnyArm | Arms | QueueNetwork | EventLog | FilePath | pd.DataFrame",
    discount: float | None = None,
    *,
    kind: Kind = None,
    **options: Any,
) -> Any:
    """Work out what ``indexrule index`` or ``indexrule queue`` does.

    Pass the result to `advice` for the decision in words, or to `save_report` for a page.

    Parameters
    ----------
    model
        A `Model`, an arm, a `QueueNetwork` or an `EventLog`; arms by name, or a list with the
        arm of each machine; or a model file, a table of moves or of steps, or an event log, each
        as a path or a DataFrame.
    discount
        For arms, a factor from 0 to 1 that takes the place of the model's own.
    kind : {"arms", "queue"}, optional
        Refuse a model of the other kind. By default the content decides.
    **options
        For arms: ``discount_rate``; ``at``, a list of each machine's present state;
        ``operated_pays``, as for `tax_index`; and for a table, ``rewards``, ``costs`` and
        ``normalize``, as for `read_model_table`.

        For restless arms: ``budget``, how many are active in each period; and ``copies``,
        ``allow_fewer``, ``periods``, ``seed``, ``executor`` and ``progress``, as for
        `simulate_restless`. An entry of ``at`` may give a count, as in ``"worn=30"``.

        For a network: ``load``, to scale the arrivals to; ``servers``; ``backlog``, a mapping from
        steps to the jobs that wait there now; and ``services``, ``replications``, ``seed``,
        ``executor`` and ``progress``, as for `simulate_queue`.

        For an event log: those of `compare_on_log`.

        For all: the limits ``max_memory``, ``max_states`` and ``max_file_size``, and a file's
        ``encoding``, ``decimal``, ``date_order`` and ``sheet``.

    Returns
    -------
    ArmSolution, NetworkSolution, or for an event log what `compare_on_log` returns. A log with
        one timestamp a step gives what `summarize_log` returns.

    Raises
    ------
    ModelError
        If the model is not valid, or an option does not apply to it.

    Examples
    --------
    >>> solution = ir.solve("machines.toml", at=["worn", "new"])
    >>> solution.machine, solution.optimal
    (1, True)
    >>> network = ir.QueueNetwork([0.2, 0.3], [2, 1], names=["slow", "quick"])
    >>> ir.solve(network, services=100_000).indices.order
    ('quick', 'slow')
    """
    if kind not in (None, "arms", "queue"):
        raise ModelError(f"kind is {kind!r}; it must be 'arms' or 'queue'")
    given = {k: v for k, v in {"discount": discount, **options}.items() if v is not None}
    source = os.fspath(model) if isinstance(model, str | os.PathLike) else "the model"
    to_read = isinstance(model, str | os.PathLike) or hasattr(model, "iloc")
    content = _read(model, source, kind, given) if to_read else _given(model, kind, given)
    if not isinstance(content, Model):
        return _solve_log(content, source, given)
    if content.network is None:
        from indexrule.workflows.arms.solving import solve_arms

        if kind == "queue":
            raise ModelError(f"{source} holds arms, not a network; use 'indexrule index' for it")
        return solve_arms(content, source, **_taken(solve_arms, given, f"{source} holds arms"))

    from indexrule.workflows.network import solve_network

    if kind == "arms":
        raise ModelError(f"{source} is a queue network; use 'indexrule queue' for it")
    what = f"{source} holds a network, not arms and not an event log"
    return solve_network(content, source, **_taken(solve_network, given, what))


def _only(options: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _taken(solver: Callable[..., Any], options: Mapping[str, Any], what: str) -> dict[str, Any]:
    """Return the options that a solver takes. Refuse any other that was meant to have an effect."""
    taken = tuple(inspect.signature(solver).parameters)
    if unused := [name for name in options if name not in taken and name not in _HARMLESS]:
        raise ModelError(f"{what}; leave out {unused[0]}=")
    return _only(options, taken)


def _given(model: Any, kind: Kind, options: dict[str, Any]) -> Model | EventLog:
    """Return the model, or the event log, for objects that need no reading."""
    if isinstance(model, EventLog) and kind == "arms":
        raise ModelError("the model is an event log, not arms; leave out kind=")
    if isinstance(model, Model | EventLog):
        return model
    if isinstance(model, Mapping) and _are_arms(model.values()):
        return Model(arms=model)
    if isinstance(model, list | tuple) and _are_arms(model):
        return _listed_arms(model, options)
    if isinstance(model, AnyArm):
        return Model(model)
    if isinstance(model, QueueNetwork):
        return Model(network=model)
    raise ModelError(
        f"model is {model!r:.60}; give a Model, one or more arms, a network, an event log, a path "
        "or a DataFrame"
    )


def _read(model: Any, source: str, kind: Kind, options: dict[str, Any]) -> "Model | Table":
    """Return the model in a file or a DataFrame, or a log's table. Spent options are removed."""
    limit = options.get("max_file_size")
    if isinstance(model, str | os.PathLike) and is_document(model, max_file_size=limit):
        from indexrule.io.documents.model_files import load_model

        if kind != "queue" and (named := _only(options, ("rewards", "costs"))):
            raise ModelError(
                f"{source} is a model file, which has its own rewards or costs; "
                f"leave out {next(iter(named))}="
            )
        return load_model(model, **_only(options, _OF_DOCUMENTS))
    if kind != "arms" and (content := _queue_table(model, kind, options)) is not None:
        return content

    from indexrule.io.arm_tables import read_model_table

    arm = read_model_table(model, **_only(options, _OF_ARM_TABLES))
    for name in ("rewards", "costs"):
        options.pop(name, None)
    return arm


def _are_arms(given: Collection[object]) -> bool:
    return len(given) > 0 and all(isinstance(each, AnyArm) for each in given)


def _listed_arms(arms: Sequence[AnyArm], options: dict[str, Any]) -> Model:
    """Return the model with a machine for each entry. Arms that differ are named by number."""
    if "copies" in options:
        raise ModelError(
            "a list has an entry for each machine; leave out copies=, or name the arms"
        )
    if all(arm is arms[0] for arm in arms):
        return Model(arms[0], copies=len(arms) if "budget" in options else None)
    named = {str(number): arm for number, arm in enumerate(arms, 1)}
    if (at := options.pop("at", None)) is None:
        return Model(arms=named)
    if isinstance(at, str) or not isinstance(at, Collection) or len(at) != len(arms):
        raise ModelError(f"at is {at!r:.60}; list a state for each of the {len(arms):,} arms")
    return Model(arms=named, start=tuple(zip(named, at, strict=True)))


def _queue_table(source: Any, kind: Kind, options: Mapping[str, Any]) -> "Model | Table | None":
    """Return the network in a table of steps, the table of an event log, or else None."""
    from indexrule.io.logs.columns import COLUMNS, LOG_COLUMNS
    from indexrule.io.logs.reader import is_event_log
    from indexrule.io.reading import read_table
    from indexrule.io.step_tables import STEP_COLUMNS, is_step_table, read_step_table

    named = (options.get(column.keyword) for column in COLUMNS)
    expect = (*STEP_COLUMNS, *LOG_COLUMNS, *named)
    table = read_table(source, expect=expect, **_only(options, _OF_TABLES))
    if is_step_table(table) and "case" not in options:
        return read_step_table(table)
    if is_event_log(table, **_only(options, ("case", "activity"))):
        return table
    if kind is None:
        return None
    try:
        return read_step_table(table)
    except ModelError as error:
        raise ModelError(
            f"{error}. That is for a table of steps; if this is an event log, name its column of "
            "cases with case="
        ) from None


def _solve_log(log: "Table | EventLog", source: str, options: dict[str, Any]) -> Any:
    from indexrule.workflows.log import solve_log

    for name in ("backlog", "services", "replications", "seed", "executor", "discount"):
        if name in options:
            raise ModelError(
                f"{source} is an event log, which is replayed, and {name}= is for a model; "
                "leave it out, or write the log's model with save_model= and pass that"
            )
    options.pop("progress", None)
    return solve_log(log, **options)
