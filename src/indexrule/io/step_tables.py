"""A network from a table of steps: arrivals, service times, costs, and where jobs go next."""

import math
import re
from dataclasses import dataclass
from typing import Any, TypeAlias, Unpack

import numpy as np

from indexrule.io.documents.reading import within
from indexrule.io.reading import ReadOptions, TableSource, read_table
from indexrule.io.tables.cells import is_total, name_key
from indexrule.io.tables.parse.durations import split_unit
from indexrule.io.tables.parse.numbers import is_number
from indexrule.io.tables.table import Table
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels
from indexrule.models.model import TIME_UNITS, Model
from indexrule.models.network import QueueNetwork
from indexrule.runtime.arrays import Floats, Ints

_ROLES = {
    "step": ("step", "class", "activity", "name", "state", "queue", "stage", "task", "from"),
    "arrivals": ("arrival rate", "arrival rates", "arrivals", "lambda"),
    "mean": (
        *("mean", "mean service", "mean service time", "service mean", "mean time"),
        *("mean duration", "service time", "service", "services", "duration", "time"),
    ),
    "sd": ("sd", "standard deviation", "std", "stdev", "std dev", "service sd"),
    "distribution": ("distribution",),
    "cost": ("cost", "costs", "waiting cost", "holding cost"),
    "next": ("next", "next step", "to"),
    "probability": ("probability", "prob", "chance", "p"),
}
STEP_COLUMNS = tuple(name for names in _ROLES.values() for name in names)
"""What to give `read_table` to expect, if the table may be one of steps."""

_EXITS = {"exit", "leave", "leaves", "done", "end", "out"}
_FAMILIES = {
    **dict.fromkeys(("fixed", "constant", "deterministic"), "fixed"),
    **dict.fromkeys(("exponential", "expon", "exp"), "exponential"),
    **dict.fromkeys(("lognormal", "lognorm"), "lognormal"),
    "gamma": "gamma",
}
_SLACK = 1e-9

_Routing: TypeAlias = dict[str, dict[str, float]]


@dataclass(frozen=True)
class _Steps:
    """A table, its columns by role, and the step that each of its rows is about."""

    table: Table
    columns: dict[str, str]
    names: Labels
    of_row: Ints

    def amounts(self, column: str) -> Floats:
        """Return a column of numbers that are at least 0, with NaN for a blank."""
        values = self.table.numbers(column, blank=np.nan)
        codes, texts = self.table.labels(column, blank=True)
        # A blank may stand for 0, but "n/a" may be a figure that nobody has found yet.
        unknown = np.isnan(values) & np.array([text not in ("", "-") for text in texts])[codes]
        if unknown.any():
            row = int(unknown.argmax())
            raise self.table.error(row, column, "is not a number; give one, or leave it blank")
        return self.checked(column, values)

    def checked(self, column: str, values: Floats) -> Floats:
        if (values < 0).any():
            raise self.table.error(int(np.argmax(values < 0)), column, "is negative; correct it")
        return values

    def each(self, column: str, values: Floats, *, needed: bool = False) -> Floats:
        """Return one value a step. A step's further rows may repeat it or leave it blank."""
        found, given = np.full(len(self.names), np.nan), np.flatnonzero(~np.isnan(values))
        found[self.of_row[given[::-1]]] = values[given[::-1]]
        if len(clash := given[found[self.of_row[given]] != values[given]]):
            step = self.names[self.of_row[clash[0]]]
            raise self.table.error(
                clash[0], column, f"differs from an earlier row of step {step!r}; keep one value"
            )
        if needed and np.isnan(found).any():
            row = self.first_row(int(np.isnan(found).argmax()))
            raise self.table.error(row, column, "is not a number; fill it in")
        return found

    def first_row(self, step: int) -> int:
        return int(np.argmax(self.of_row == step))


def is_step_table(table: Table) -> bool:
    """Say whether a table has the columns that a table of steps must have."""
    return {"step", "arrivals", "mean"} <= _columns(table).keys()


def read_step_table(source: TableSource, **options: Unpack[ReadOptions]) -> Model:
    """Read a `QueueNetwork` from a table of steps, as the ``network`` of a `Model`.

    The model's notes say what was assumed.

    Parameters
    ----------
    source
        A file or a DataFrame with the columns ``step``, ``arrival rate`` and ``mean`` (of the
        service time), and perhaps ``sd``, ``distribution`` and ``cost``. Where jobs go next is
        given by a column of chances for each step, or by ``next`` and ``probability`` with a row
        for each move. Names may carry units, as ``arrivals per hour`` and ``mean (min)`` do.
    **options
        ``encoding``, ``decimal``, ``sheet`` and ``max_file_size``.

    Examples
    --------
    >>> ir.read_step_table("workshop.csv").network.names
    ('diagnose', 'swap', 'rebuild', 'test')
    """
    table = read_table(source, expect=STEP_COLUMNS, every_row=True, **options)
    columns = _columns(table)
    for role in ("step", "arrivals", "mean"):
        if role not in columns:
            table.require(_ROLES[role])
    if not len(table):
        raise ModelError(f"{table.name} has a header but no rows; add one for each step")
    of_row, names = table.labels(columns["step"])
    steps, notes = _Steps(table, columns, Labels(names), of_row), list(table.notes)

    routing = _routing(steps, notes)
    if is_total(names[-1]) and not any(names[-1] in row for row in routing.values()):
        row = steps.first_row(len(names) - 1)
        raise table.error(row, columns["step"], "looks like a row of totals; remove or rename it")
    unit = _time_unit(steps, notes)
    rates = np.nan_to_num(_rates(steps, "arrivals", unit))
    costs = _rates(steps, "cost", unit) if "cost" in columns else None
    services = _services(steps, unit, notes)
    with within(table.name):
        network = QueueNetwork(rates, services, routing, costs, names=names)
    time_unit = None if unit is None else TIME_UNITS[unit]
    return Model(network=network, time_unit=time_unit, notes=tuple(notes))


def _columns(table: Table) -> dict[str, str]:
    """Find the column that plays each role, whatever unit follows its name."""
    by_stem: dict[str, str] = {}
    for column in filter(None, table.columns):
        by_stem.setdefault(name_key(split_unit(column)[0].removesuffix(" per")), column)
    found = {
        role: next((by_stem[key] for key in map(name_key, usual) if key in by_stem), None)
        for role, usual in _ROLES.items()
    }
    return {role: column for role, column in found.items() if column}


def _unit(steps: _Steps, role: str) -> float | None:
    return split_unit(steps.columns[role])[1] if role in steps.columns else None


def _time_unit(steps: _Steps, notes: list[str]) -> float | None:
    """Return the seconds in the model's unit of time: that of the arrivals, if they name one."""
    units = (_unit(steps, role) for role in ("arrivals", "mean", "sd"))
    if (unit := next(filter(None, units), None)) is None:
        return None
    name = TIME_UNITS[unit]
    for role in ("arrivals", "cost"):
        if role in steps.columns and not _unit(steps, role):
            notes.append(f"Column {steps.columns[role]!r} names no unit, and was taken per {name}.")
    return unit


def _rates(steps: _Steps, role: str, unit: float | None) -> Floats:
    """Return each step's arrivals or cost, per the model's unit of time."""
    column, own = steps.columns[role], _unit(steps, role)
    values = steps.each(column, steps.amounts(column), needed=role == "cost")
    return values * unit / own if unit and own and own != unit else values


def _times(steps: _Steps, role: str, unit: float | None) -> Floats:
    """Return each step's mean or standard deviation, in the model's unit of time."""
    column = steps.columns[role]
    values, in_seconds = steps.table.durations(column, blank=np.nan)
    values = steps.each(column, steps.checked(column, values), needed=role == "mean")
    if in_seconds and unit is None:
        raise ModelError(
            f"{steps.table.name} gives the times in column {column!r} with units, but not the "
            f"rates in {steps.columns['arrivals']!r}; rename it, say, 'arrivals per hour'"
        )
    if unit is None:
        return values
    if in_seconds:
        return values / unit
    if role == "sd" and (like_mean := _unit(steps, "mean")):
        return values * like_mean / unit
    if (
        role == "sd"
        and (values > 0).any()
        and steps.table.durations(steps.columns["mean"], blank=0)[1]
    ):
        row = steps.first_row(int(np.argmax(values > 0)))
        raise steps.table.error(row, column, "has no unit, though the means have; add one")
    return values


def _services(steps: _Steps, unit: float | None, notes: list[str]) -> list[Any]:
    means, size = _times(steps, "mean", unit), len(steps.names)
    sds = _times(steps, "sd", unit) if "sd" in steps.columns else np.full(size, np.nan)
    families = _families(steps)
    made: dict[tuple[str, float, float], Any] = {}  # freezing a distribution is slow
    services, assumed = [], []
    for step, (family, mean, sd) in enumerate(zip(families, means, sds, strict=True)):
        if not family and mean and math.isnan(sd):
            assumed.append(steps.names[step])
        with within(f"{steps.table.where(steps.first_row(step))}: step {steps.names[step]!r}"):
            key = (family, float(mean), _spread(family, mean, sd))
        if key not in made:
            made[key] = _service(*key)
        services.append(made[key])
    if assumed:
        notes.append(
            f"No sd is given for {some(assumed)}, so exponential service times were assumed. "
            "That affects the waits and costs, but not the order."
        )
    return services


def _families(steps: _Steps) -> list[str]:
    """Return the name of each step's distribution, or ``""`` if it has none."""
    if (column := steps.columns.get("distribution")) is None:
        return [""] * len(steps.names)
    known = list(dict.fromkeys(_FAMILIES.values()))
    codes = np.full(len(steps.table), np.nan)
    for row, text in enumerate(steps.table.text(column, blank=True)):
        if name_key(text) in _FAMILIES:
            codes[row] = known.index(_FAMILIES[name_key(text)])
        elif text:
            raise steps.table.error(
                row, column, f"is not one of {some(known)}; a model file can name any other"
            )
    return ["" if math.isnan(code) else known[int(code)] for code in steps.each(column, codes)]


def _spread(family: str, mean: float, sd: float) -> float:
    """Return the standard deviation, which some families imply."""
    implied = {"fixed": 0.0, "exponential": mean}.get(family)
    if math.isnan(sd):
        if family and implied is None:
            raise ModelError(f"a {family} time needs a standard deviation; give it in column 'sd'")
        return float(mean if implied is None else implied)
    if implied is not None and not math.isclose(sd, implied):
        rule = "0" if family == "fixed" else "its mean"
        raise ModelError(f"the sd of {family} times is {rule}; leave the sd blank, or use gamma")
    if sd > 1e6 * mean:
        raise ModelError(f"times with the mean {mean:g} cannot have the sd {sd:g}; correct one")
    return float(sd)


def _service(family: str, mean: float, sd: float) -> Any:
    if sd <= 1e-9 * mean:
        return mean
    from scipy import stats

    relative = (sd / mean) ** 2
    if family == "lognormal":
        return stats.lognorm(math.sqrt(math.log1p(relative)), scale=mean / math.sqrt(1 + relative))
    if sd == mean:
        return stats.expon(scale=mean)
    return stats.gamma(1 / relative, scale=mean * relative)


def _routing(steps: _Steps, notes: list[str]) -> _Routing:
    """Read the moves in either form, and account for every column that has no role."""
    table, listed = steps.table, "next" in steps.columns
    roles = {column for role, column in steps.columns.items() if listed or role != "probability"}
    others = [k for k, column in enumerate(table.columns) if column not in roles]
    targets = _target_columns(steps, others)
    for role, column in steps.columns.items():
        unplaced = column in steps.names and column not in targets.values()
        if targets and unplaced and column in roles and role != "step":
            raise ModelError(
                f"{table.name}: column {column!r} may be the steps' {role} or the chance of going "
                f"to step {column!r}; add a column 'to {column}' for the chance"
            )
    if listed:
        targets = {}
    unused = [k for k in others if k not in targets and not table.blank(k).all()]
    for k in unused:
        # Such a column may be a misspelt step's. One with no name, before the rest, counts rows.
        if (table.columns[k] or k) and any(map(is_number, table.cells(k))):
            raise ModelError(
                f"{table.name} has numbers in column {table.columns[k] or k + 1!r}, which is "
                + ("not" if listed else "neither a step nor")
                + " one of arrival rate, mean, sd and cost; rename it, or remove it"
            )
    if unused:
        notes.append(f"Columns not used: {some(table.columns[k] or k + 1 for k in unused)}.")
    moves = _listed_moves(steps) if listed else _matrix_moves(steps, targets)
    if not listed and not targets:
        notes.append("No column says where jobs go next, so each leaves after one step.")
    return {step: _without_exit(steps, step, chances) for step, chances in moves.items()}


def _target_columns(steps: _Steps, positions: list[int]) -> dict[int, str | None]:
    """Return the step that each column of chances leads to, or None for the way out."""
    table, by_key = steps.table, {name_key(name): name for name in steps.names}
    loose = len(by_key) == len(steps.names)
    targets: dict[int, str | None] = {}
    for k in positions:
        texts = table.columns[k], re.sub(r"(?i)^(?:to|next|p)[\W_]+", "", table.columns[k])
        exact = [text for text in texts if text in steps.names]
        alike = [by_key[key] for key in map(name_key, texts) if loose and key in by_key]
        if exact or alike or name_key(texts[1]) in _EXITS:
            targets[k] = next(iter(exact + alike), None)
    seen = list(targets.values())
    if len(set(seen)) < len(seen):
        twice = [table.columns[k] for k, target in targets.items() if seen.count(target) > 1]
        raise ModelError(f"{table.name}: the columns {some(twice)} mean the same; keep one")
    return targets


def _matrix_moves(
    steps: _Steps, targets: dict[int, str | None]
) -> dict[str, dict[str | None, float]]:
    if len(steps.names) < len(steps.table):
        row = int(np.argmax(steps.of_row != np.arange(len(steps.table))))
        raise steps.table.error(row, steps.columns["step"], "has an earlier row; keep one")
    moves: dict[str, dict[str | None, float]] = {name: {} for name in steps.names}
    for position, target in targets.items():
        chances = steps.amounts(steps.table.columns[position])
        for row in np.flatnonzero(chances >= 0 if target is None else chances > 0).tolist():
            moves[steps.names[row]][target] = float(chances[row])
    return moves


def _listed_moves(steps: _Steps) -> dict[str, dict[str | None, float]]:
    table, column, weight = steps.table, steps.columns["next"], steps.columns.get("probability")
    chances = np.full(len(table), np.nan) if weight is None else steps.amounts(weight)
    alone = np.bincount(steps.of_row)[steps.of_row] == 1
    moves: dict[str, dict[str | None, float]] = {name: {} for name in steps.names}
    for row, text in enumerate(table.text(column, blank=True)):
        leaves = text not in steps.names and (text in ("", "-") or name_key(text) in _EXITS)
        if not leaves:
            with within(f"{table.where(row)}, column {column!r}"):
                steps.names.position(text, "step")
        source, target = steps.names[steps.of_row[row]], None if leaves else text
        if target in moves[source]:
            raise ModelError(f"{table.where(row)} repeats a move from {source!r}; keep one")
        if math.isnan(chances[row]) and not (leaves or alone[row]):
            raise ModelError(
                f"{table.where(row)}: step {source!r} has several rows, so this move needs a "
                f"chance; give it in column {weight or 'probability'!r}"
            )
        if not math.isnan(chances[row]):
            moves[source][target] = float(chances[row])
        elif not leaves:
            moves[source][target] = 1.0
    return moves


def _without_exit(steps: _Steps, step: str, chances: dict[str | None, float]) -> dict[str, float]:
    """Check a chance of leaving, where one is given, against the other chances."""
    if None in chances and abs((total := math.fsum(chances.values())) - 1) > _SLACK:
        raise ModelError(
            f"{steps.table.name}: the chances after step {step!r}, with that of leaving, sum to "
            f"{total:.15g}, not 1; correct them"
        )
    return {target: chance for target, chance in chances.items() if target is not None}
