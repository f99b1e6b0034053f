"""An arm from tables: a list of moves, or a matrix, with each state's reward or cost."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from scipy import sparse

from indexrule.io.arm_columns import (
    DURATION,
    FROM,
    PAYOFFS,
    STATE,
    TO,
    WEIGHTS,
    check_one_arm,
    sum_to_one,
    unused_columns,
    without_margins,
)
from indexrule.io.documents.reading import within
from indexrule.io.reading import ReadOptions, TableSource, read_table
from indexrule.io.restless_tables import has_actions, read_restless
from indexrule.io.tables.cells import as_cells, name_key
from indexrule.io.tables.table import Column, Table
from indexrule.models.arms.classical import Arm, ContinuousArm, MarkovArm, SemiMarkovArm
from indexrule.models.checks import check_memory
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels
from indexrule.models.model import Model, absorbing_note
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Floats, Ints

_SIDE = re.compile(r"^(?:from|to|current|next)[\W_]+")
_EXPECTED = ("from", "to", "state", "reward", "cost", *WEIGHTS)


@dataclass(frozen=True)
class _Moves:
    """Moves between `states`, by position. The first `rows` states are those that have a row."""

    states: Sequence[str]
    rows: int
    origins: Ints
    targets: Ints
    weights: Floats
    meaning: str
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class _Payoffs:
    """The rewards or the costs of `states`, as the file `source` gives them."""

    source: str
    states: Labels
    name: str
    values: Floats
    durations: Floats | None


def read_model_table(
    source: TableSource,
    *,
    rewards: "TableSource | None" = None,
    costs: "TableSource | None" = None,
    normalize: bool = False,
    max_memory: float | None = None,
    **options: Unpack[ReadOptions],
) -> Model:
    """Read an arm from a list of moves or from a matrix.

    A state that is only ever a target is absorbing, and the model's notes say so.

    Parameters
    ----------
    source
        A file or a DataFrame: either the columns ``from``, ``to`` and one of ``probability``,
        ``count`` and ``rate``; or ``state``, ``reward`` or ``cost``, and a column for each state.
        Rates make a `ContinuousArm`. A list of moves with a column ``action``, which is
        ``passive`` or ``active``, makes a `RestlessArm`. It may also have the columns ``reward``,
        ``arm`` (to hold several arms), ``copies`` and ``start``. Any other list of probabilities
        or counts may have a column ``reward``, for what each move earns.
    rewards, costs
        A second table, with the columns ``state`` and ``reward`` or ``cost``. A column
        ``duration`` beside the rewards or costs makes a `SemiMarkovArm` with fixed durations.
    normalize, max_memory
        As for `MarkovArm`.
    **options
        ``encoding``, ``decimal``, ``sheet`` and ``max_file_size``. The sheet is that of `source`.

    Examples
    --------
    >>> ir.read_model_table("mine_matrix.csv").arm.states
    ('rich', 'fair', 'poor')
    """
    if rewards is not None and costs is not None:
        raise ModelError("give rewards= (a bandit) or costs= (a tax problem), not both")
    main = read_table(source, expect=_EXPECTED, every_row=True, **options)
    if not len(main):
        raise ModelError(f"{main.name} has a header but no rows; add them")
    name, second = "costs" if rewards is None else "rewards", None
    if (given := costs if rewards is None else rewards) is not None:
        options["sheet"] = None
        expected = (*STATE, *PAYOFFS[name], "value")
        second = read_table(given, expect=expected, every_row=True, **options)
    if _lists_moves(main) and has_actions(main):
        return read_restless(main, second, name, normalize=normalize, max_memory=max_memory)
    notes = [*main.notes, *(() if second is None else second.notes)]
    if main.find(["copies"]) and _lists_moves(main):
        notes.append("The column of copies is left out: only restless arms have copies.")
    payoffs = None if second is None else _payoff_table(second, name)
    if second is not None:
        notes += unused_columns(second, [STATE, (*PAYOFFS[name], "value"), DURATION])
    if _lists_moves(main):
        moves = _listed_moves(main)
        used = [FROM, TO, ["copies"], *WEIGHTS.values()]
        if payoffs is None and (payoffs := _payoffs_of_moves(main, moves, notes)):
            used.append(PAYOFFS[payoffs.name])
        notes += unused_columns(main, used)
    else:
        moves, payoffs = _matrix(
            without_margins(main, _state_column(main), notes), payoffs, max_memory
        )
    if payoffs is None:
        raise ModelError(
            f"{main.name} gives the moves, but no rewards or costs; name a table of state and "
            "reward with rewards=, or one of state and cost with costs="
        )
    _check_states(main.name, moves, payoffs)
    with within(main.name):
        arm = _arm(moves, payoffs, normalize, max_memory)
    notes += [*moves.notes, *_doubts(moves)]
    if ends := list(moves.states[moves.rows :]):
        notes.append(absorbing_note(ends))
    if payoffs.durations is not None:
        notes.append("Each duration is taken as fixed, and rewards or costs as per unit of time.")
    return Model(arm, notes=tuple(notes))


def _numbers(
    table: Table, column: Column, describe: Callable[[int], str], *, signed: Any = True
) -> Floats:
    """Read a column, of numbers that may be negative where `signed`. An error describes its row."""

    def read(table: Table) -> Floats:
        values = table.numbers(column)
        if (negative := (values < 0) & ~np.asarray(signed)).any():
            raise table.error(int(negative.argmax()), column, "is negative; it must be 0 or more")
        return values

    try:
        return read(table)
    except ModelError:
        rows = as_cells(f"{row} ({describe(k)})" for k, row in enumerate(table.grid.rows))
    return read(replace(table, grid=replace(table.grid, rows=rows)))


def _distinct_states(table: Table, column: Column) -> Labels:
    codes, states = table.labels(column)
    if len(states) < len(codes):
        row = int(np.argmax(codes != np.arange(len(codes))))
        first = table.grid.rows[codes[row]]
        raise table.error(row, column, f"repeats row {first}; give each state once")
    return Labels(states)


def _payoffs(
    table: Table, states: Labels, name: str, column: Column, duration: Column | None
) -> _Payoffs:
    def describe(row: int) -> str:
        return f"state {states[row]!r}"

    durations = None if duration is None else _numbers(table, duration, describe, signed=False)
    return _Payoffs(table.name, states, name, _numbers(table, column, describe), durations)


def _payoff_table(table: Table, name: str) -> _Payoffs:
    other = "rewards" if name == "costs" else "costs"
    if not table.find(PAYOFFS[name]) and table.find(PAYOFFS[other]):
        raise ModelError(f"{table.name} holds {other}, not {name}; pass it as {other}=")
    column = table.require((*PAYOFFS[name], "value"))
    unnamed = table.columns[0] == "" and not table.find(STATE)
    states = _distinct_states(table, 0 if unnamed else table.require(STATE))
    return _payoffs(table, states, name, column, table.find(DURATION))


def _lists_moves(table: Table) -> bool:
    """Tell the shapes apart, even where a matrix has states called ``from`` or ``to``."""
    target = table.find(TO)
    if not (target or table.find(["from"])):
        return False
    if not set(table.labels(0, blank=True)[1]) <= set(table.columns[1:]):
        return True
    return table.columns[0] == table.find(["from"]) and bool(
        target and not table.is_numeric(target)
    )


def _listed_moves(table: Table) -> _Moves:
    origins, starts = table.labels(table.require(FROM))
    targets, ends = table.labels(table.require(TO))
    states = Labels(dict.fromkeys([*starts, *ends]))
    targets = np.array([states.positions[end] for end in ends])[targets]
    found = {meaning: name for meaning, usual in WEIGHTS.items() if (name := table.find(usual))}
    meaning = next(iter(found), "")
    column = found.pop(meaning, None) or table.require(WEIGHTS)
    notes = [f"The moves are read from {column!r}, not from {x!r}." for x in found.values()]

    def describe(row: int) -> str:
        return f"from {states[origins[row]]!r} to {states[targets[row]]!r}"

    staying = (origins == targets) & (meaning == "rate")  # a generator's diagonal
    weights = _numbers(table, column, describe, signed=staying)
    if meaning == "probability":
        check_one_arm(table, origins, weights)
    if (idle := staying & (weights > 0)).any():
        if sum_to_one(origins, weights):
            doubt = f"Column {column!r} was read as rates in continuous time, but each row"
            fix = "If these are probabilities, name the column 'probability'."
            notes.append(Caveat(f"{doubt} of the matrix sums to 1. {fix}"))
        notes.append(f"A rate such as that {describe(idle.argmax())} changes nothing; left out.")
        weights = np.where(idle, 0.0, weights)
    _, firsts = np.unique(origins * len(states) + targets, return_index=True)
    if len(again := np.setdiff1d(np.arange(len(origins)), firsts, assume_unique=True)):
        if meaning != "count":
            raise ModelError(
                f"{table.where(again[0])} repeats the move {describe(again[0])}; give it once"
            )
        notes.append(f"Counts of the same move, such as that {describe(again[0])}, are added up.")
    return _Moves(states, len(starts), origins, targets, weights, meaning, notes)


def _payoffs_of_moves(table: Table, moves: _Moves, notes: list[str]) -> _Payoffs | None:
    """Return the mean reward of each state's moves, if the list has a column of rewards."""
    column = table.find(PAYOFFS["rewards"])
    if not column or moves.meaning == "rate":
        return None
    size = len(moves.states)
    total = np.bincount(moves.origins, moves.weights, size)
    shares = moves.weights / np.where(total > 0, total, 1)[moves.origins]
    means = np.bincount(moves.origins, shares * table.numbers(column), size).astype(float)
    note = f"Each state's reward is the mean of {column!r} over the moves that leave it"
    ends = moves.states[moves.rows :]
    notes.append(Caveat(f"{note}, so {some(ends)} will earn 0.") if ends else f"{note}.")
    return _Payoffs(table.name, Labels(moves.states), "rewards", means, None)


def _doubts(moves: _Moves) -> list[str]:
    """Warn of probabilities that were scaled, although those into each state sum to 1."""
    if (
        moves.meaning == "probability"
        and sum_to_one(moves.targets, moves.weights)
        and not sum_to_one(moves.origins, moves.weights)
    ):
        doubt = "The moves into each state sum to 1, but those out of it do not"
        return [Caveat(f"{doubt}. If a column is the state moved from, transpose the matrix.")]
    return []


def _state_column(table: Table) -> int:
    """Return the position of the column that names a matrix's rows."""
    named = (at for at, title in enumerate(table.columns) if name_key(title) in STATE)
    at = next(named, 0)
    return 0 if table.columns[at] in table.labels(0, blank=True)[1] else at


def _as_states(titles: Sequence[str], skipped: int, states: list[str]) -> dict[int, str]:
    """Return the state that each column stands for. Letter case matters only where it must."""
    known, headed = set(states), set(titles[:skipped]) | set(titles[skipped + 1 :])
    folded = {state.casefold(): state for state in states if state not in headed}
    bare = {_SIDE.sub("", key): state for key, state in reversed(folded.items())}
    found = (
        title if title in known else folded.get(key) or bare.get(_SIDE.sub("", key))
        for title, key in zip(titles, map(str.casefold, titles), strict=True)
    )
    return {at: state for at, state in enumerate(found) if state and at != skipped}


def _matrix(
    table: Table, payoffs: _Payoffs | None, max_memory: float | None
) -> tuple[_Moves, _Payoffs | None]:
    first = _state_column(table)
    rows = _distinct_states(table, first)
    titles = _as_states(table.columns, first, [*rows, *(payoffs.states if payoffs else ())])
    # A state may be called "cost": of two columns with its name, the later one is the state's.
    columns = {state: at for at, state in titles.items()}
    missing = [state for state in rows if state not in columns]
    if missing and not _is_whole(table, list(columns.values())):
        raise ModelError(
            f"{table.name} has no column for state {some(missing)}; a matrix has the columns "
            "state, reward or cost, and one for each state, and a list of moves has from, to, and "
            "probability, count or rate"
        )
    spare = sorted(set(range(len(table.columns))) - {first, *columns.values()})
    own, notes = _own_payoffs(table, rows, spare)
    if own and payoffs:
        raise ModelError(f"{table.name} has its own {own.name}; leave out {payoffs.name}=")
    check_memory(
        48 * len(rows) * (len(columns) + len(missing)),
        f"the matrix of {len(rows):,} states",
        max_memory,
    )
    states = Labels(dict.fromkeys([*rows, *columns]))
    matrix = np.zeros((len(rows), len(states)))
    entered = [at for at, state in enumerate(states) if state in columns]
    matrix[:, entered], blanks = _entries(table, rows, [columns[states[at]] for at in entered])
    if missing:
        notes.append(f"There is no column for {some(missing)}, so no move leads there.")
    if blanks:
        notes.append(f"Blank cells of the matrix ({blanks:,}) are read as 0.")
    if rates := _is_generator(matrix):
        notes.append("The rows sum to 0, so they are read as rates in continuous time.")
    origins, targets = matrix.nonzero()
    meaning = "rate" if rates else "probability"
    moves = _Moves(states, len(rows), origins, targets, matrix[origins, targets], meaning, notes)
    return moves, own or payoffs


def _is_whole(table: Table, columns: list[int]) -> bool:
    """Say whether these columns hold all of each row's probability."""
    if not columns or not all(map(table.is_numeric, columns)):
        return False
    return bool(np.allclose(sum(table.numbers(at, blank=0) for at in columns), 1, atol=1e-6))


def _entries(table: Table, states: Labels, columns: list[int]) -> tuple[Floats, int]:
    """Return these columns as a matrix, and how many of its zeros were blank cells."""
    cells, blanks = list(table.grid.cells), 0
    for at in columns:
        if (blank := table.blank(at)).any():  # only these: "NA" or "NaN" is still refused
            cells[at] = np.where(blank, "0", table.cells(at).astype(object))
            blanks += int(blank.sum())
    filled = replace(table, grid=replace(table.grid, cells=tuple(cells)))
    read = [_numbers(filled, at, lambda row: f"state {states[row]!r}") for at in columns]
    return np.column_stack(read), blanks


def _own_payoffs(
    table: Table, states: Labels, spare: list[int]
) -> tuple[_Payoffs | None, list[str]]:
    """Read the columns of a matrix that are not states."""
    usual = {
        key: name for name, keys in (PAYOFFS | {"durations": DURATION}).items() for key in keys
    }
    found: dict[str, int] = {}
    notes = []
    for at in spare:
        title = table.columns[at]
        if (name := usual.get(name_key(title))) and name not in found:
            found[name] = at
        elif name or title in states:
            raise ModelError(f"{table.name} repeats the column {title!r}; give it once")
        elif title and table.is_numeric(at):
            raise ModelError(
                f"{table.name} has a column {title!r}, but no row for that state; add the row, "
                "or remove the column"
            )
        else:
            notes.append(f"Column {title or at + 1!r} is not a state, and is left out.")
    duration = found.pop("durations", None)
    if len(found) > 1:
        raise ModelError(f"{table.name} has both rewards and costs; remove one of those columns")
    if not found and duration is not None:
        raise ModelError(f"{table.name} has durations; move them beside the rewards or costs")
    return (_payoffs(table, states, *found.popitem(), duration) if found else None), notes


def _is_generator(matrix: Floats) -> bool:
    """Tell whether the rows are nearer to a generator's than rounding could leave probabilities."""
    diagonal = matrix.diagonal()
    with np.errstate(all="ignore"):
        return bool(diagonal.min() < 0 and (abs(matrix.sum(axis=1)) <= -0.1 * diagonal).all())


def _check_states(name: str, moves: _Moves, payoffs: _Payoffs) -> None:
    if missing := [state for state in moves.states if state not in payoffs.states]:
        raise ModelError(
            f"{payoffs.source} has no {payoffs.name[:-1]} for state {some(missing)}; add a row "
            f"for each state of {name}"
        )
    if len(payoffs.states) > len(moves.states):
        known = set(moves.states)
        raise ModelError(
            f"{payoffs.source} has state {some(x for x in payoffs.states if x not in known)}, "
            f"which {name} never mentions; remove it, or add its moves"
        )


def _arm(moves: _Moves, payoffs: _Payoffs, normalize: bool, max_memory: float | None) -> Arm:
    size = len(moves.states)
    places = np.array([payoffs.states.positions[state] for state in moves.states])
    matrix = sparse.csr_array(
        (moves.weights, (places[moves.origins], places[moves.targets])), shape=(size, size)
    )
    given: dict[str, Any] = {payoffs.name: payoffs.values, "states": payoffs.states}
    if moves.meaning == "rate":
        if payoffs.durations is not None:
            raise ModelError("rates already say how long a state lasts; remove the durations")
        with np.errstate(over="ignore"):
            implied = np.where(matrix.diagonal() == 0, matrix.sum(axis=1), 0.0)
        return ContinuousArm(matrix - sparse.diags_array(implied), **given, max_memory=max_memory)
    ends = places[moves.rows :]
    matrix = matrix + sparse.csr_array((np.ones(len(ends)), (ends, ends)), shape=(size, size))
    given |= {"normalize": normalize or moves.meaning == "count", "max_memory": max_memory}
    if payoffs.durations is None:
        return MarkovArm(matrix, **given)
    return SemiMarkovArm(matrix, durations=payoffs.durations, **given)
