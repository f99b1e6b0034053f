"""A table with a row for each arm: counts, or the mean and the standard deviation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from indexrule.io.tables.table import Table
from indexrule.io.trials.rows import first_repeat, read_counts
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats, Ints


def read_arms(
    table: Table, columns: Mapping[str, str], blank: str | None, repeats: bool, notes: list[str]
) -> dict[str, Any]:
    """Return each arm's statistics, as `TrialResults` takes them."""
    codes, arms = table.labels(columns["arm"])
    if (repeat := first_repeat(codes)) is not None:
        if not repeats:
            raise table.error(
                repeat,
                columns["arm"],
                "has a row already, and running totals would be counted twice; choose rows with "
                "where=, or add them up with repeats=True",
            )
        notes.append(f"Added up {len(codes):,} rows for {len(arms):,} arms.")
    if "mean" in columns:
        n = read_counts(table, columns["trials"], blank)
        means = _statistic(table, columns["mean"], n >= 1)
        sds = _statistic(table, columns["sd"], n >= 2)
        if (sds < 0).any():
            raise table.error(int(sds.argmin()), columns["sd"], "is negative; correct it")
        return pooled(codes, len(arms), n, means, sds)
    wins, losses = (np.bincount(codes, x) for x in _outcome_counts(table, columns, blank))
    return {"successes": wins, "failures": losses}


def pooled(codes: Ints, arms: int, n: Ints, means: Floats, sds: Floats | float) -> dict[str, Any]:
    """Return the ``n``, ``mean`` and ``sd`` of each arm, from those of groups of its subjects."""
    total = np.bincount(codes, n, arms)
    origin = np.zeros(arms)
    origin[codes[n > 0]] = means[n > 0]  # so that equal values have a deviation of exactly 0
    mean = origin + np.bincount(codes, n * (means - origin[codes]), arms) / np.maximum(total, 1)
    with np.errstate(over="ignore", invalid="ignore"):  # the record refuses what is not finite
        squares = np.maximum(n - 1, 0) * np.square(sds) + n * (means - mean[codes]) ** 2
    sd = np.sqrt(np.bincount(codes, squares, arms) / np.maximum(total - 1, 1))
    return {"n": total, "mean": mean, "sd": sd}


def _statistic(table: Table, column: str, defined: Any) -> Floats:
    """Return a column that may be blank in the rows that have too few outcomes to define it."""
    values = np.zeros(len(table))
    if defined.any():
        values[defined] = table.take(defined).numbers(column)
    return values


def _outcome_counts(
    table: Table, columns: Mapping[str, str], blank: str | None
) -> tuple[Ints, Ints]:
    """Return each row's successes and failures, from two or three columns of counts."""
    roles = [role for role in ("successes", "failures", "trials") if role in columns]
    if len({columns[role] for role in roles}) < len(roles):
        raise ModelError("successes=, failures= and trials= must name different columns")
    counts = {role: read_counts(table, columns[role], blank) for role in roles}
    if "trials" not in counts:
        return counts["successes"], counts["failures"]
    trials, part = counts["trials"], roles[0]
    rest = trials - counts[part]
    if (rest < 0).any():
        row = int(np.argmax(rest < 0))
        problem = f"is more {part} than the {trials[row]:,} trials in {columns['trials']!r}"
        raise table.error(row, columns[part], f"{problem}; correct one of them")
    if len(counts) == 3 and (wrong := rest != counts["failures"]).any():
        row = int(wrong.argmax())
        total = counts["successes"][row] + counts["failures"][row]
        problem = f"is not the {total:,} successes and failures; correct it, or remove that column"
        raise table.error(row, columns["trials"], problem)
    return (counts[part], rest) if part == "successes" else (rest, counts[part])
