"""The columns that are known when a job arrives, and the refusal of those that are not."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from indexrule.io.tables.cells import name_key, near_twins
from indexrule.io.tables.table import Table
from indexrule.io.traces.columns import SIZE, TOKENS
from indexrule.io.traces.dialect import Dialect, columns_named, distinct_rows, top_texts
from indexrule.io.traces.roles import Roles
from indexrule.io.traces.sources.sacct import SACCT, cut_short
from indexrule.io.traces.states import are_states
from indexrule.io.traces.timing import Timing
from indexrule.models.checks import frozen
from indexrule.models.errors import ModelError, some
from indexrule.models.records.feature import Feature
from indexrule.runtime.arrays import Floats

AUTO = "auto"
_MOST_COLUMNS = 40
_FEWEST_JOBS = 10  # in a group, on average, when a column is judged

_AFTERWARDS = re.compile(
    "|".join(map(name_key, TOKENS))
    + "|exit(code|status)|returncode|(finish|stop)reason|totaltokens|ttfts?|timetofirsttoken"
    + "|elapsed(time|raw)?|latency|e2elatency|responsetime|cputime|maxrss|peakmemory"
    + "|turnaround(time)?"
)
_OUTCOME = re.compile(r".*(status|state|result|outcome|conclusion|phase)")
_ID = re.compile(r"(job|task|request|run|trace|database)?(id|idraw|number|uuid)|index|row|unnamed0")


def read_feature(table: Table, column: str, dialect: Dialect) -> Feature:
    """Return a column as numbers if it holds only numbers or lengths of time, else as labels."""
    names_only = name_key(column) in map(name_key, dialect.labels)
    if not names_only and (lengths := as_lengths(table, column)):
        return Feature(frozen(lengths[0]), None, lengths[1] or dialect.unit(column) == 1)
    codes, labels = table.labels(column, blank=True)
    return Feature(frozen(codes), tuple(labels))


def as_lengths(table: Table, column: str) -> tuple[Floats, bool] | None:
    """Return a column of lengths of time, with NaN for ``UNLIMITED``, and whether it is seconds.

    Plain numbers stay in the column's own unit. None means that the column holds something else.
    """
    if table.is_numeric(column):
        return table.numbers(column, blank=np.nan), False
    table, codes = distinct_rows(table, column)
    if table.is_numeric(column, unlimited=True):
        given = np.array([not text[:1].isalpha() for text in table.text(column, blank=True)])
        values = np.full(len(table), np.nan)
        values[given] = table.take(given).numbers(column, blank=np.nan)
        return values[codes], False
    if not table.holds_durations(column):
        return None
    values, _ = table.durations(column, blank=np.nan, minutes_first=True, unlimited=np.inf)
    return np.where(np.isinf(values), np.nan, values)[codes], True


def chosen_features(
    table: Table, by: Sequence[str], roles: Roles, timing: Timing
) -> tuple[dict[str, Feature], list[str]]:
    """Return the features that the user asked for, and notes on them."""
    features: dict[str, Feature] = {}
    for name in by:
        if name == AUTO and AUTO not in table.columns:
            features |= _automatic(table, roles, timing)
            continue
        column = table.require((), name, "by=")
        if what := _known_only_afterwards(table, column, roles, timing):
            raise ModelError(
                f"{column!r} holds {what}, which are not known when a job arrives; give by= a "
                "column that is, such as the user or the kind of job"
            )
        features[column] = read_feature(table, column, roles.dialect)
    notes = [
        note for each in features.values() for note in near_twins(each.labels or (), "classes")
    ]
    for column, each in features.items() if roles.dialect is SACCT else ():
        notes += cut_short(table, column, each.labels or ())
    if by and not features:
        notes.append(f"by='auto' found no column of {table.name} that tells jobs apart on arrival.")
    return features, notes


def other_features(table: Table, roles: Roles, timing: Timing) -> dict[str, Feature]:
    """Return every column that could be known on arrival and could tell kinds of job apart."""
    features: dict[str, Feature] = {}
    dated = {*table.dated_columns(), roles.found.get("arrival")}
    for column in dict.fromkeys(table.columns):
        if not column or column in dated or _ID.fullmatch(name_key(column)):
            continue
        with suppress(ModelError):
            if not _known_only_afterwards(table, column, roles, timing):
                feature = read_feature(table, column, roles.dialect)
                kinds = _kinds(feature)
                if kinds > 1 and (feature.labels is None or kinds < len(table)):
                    features[column] = feature
        if len(features) == _MOST_COLUMNS:
            break
    return features


def _kinds(feature: Feature) -> int:
    return len(np.unique(feature.values))


def _automatic(table: Table, roles: Roles, timing: Timing) -> dict[str, Feature]:
    dialect = roles.dialect
    if not dialect.features:
        raise _ask_for_features(table, roles, timing)
    if "*" in dialect.features:
        return other_features(table, roles, timing)
    features = {}
    named = [roles.given[role] for role in ("width", "limit", "prompt") if role in roles.given]
    for choices in [
        *(columns_named(table, x.split("|"), nested=True) for x in dialect.features),
        *zip(named),
    ]:
        for column in choices:
            feature = read_feature(table, column, dialect)
            values = feature.values
            if not ((values == values[0]).all() or (values != values).all()):
                features[column] = feature
                break
    return features


def _ask_for_features(table: Table, roles: Roles, timing: Timing) -> ModelError:
    rows = np.flatnonzero(timing.sizes > 0)
    rows = rows[:: len(rows) // 4000 + 1]
    features = other_features(table.take(rows), roles, timing) if len(rows) else {}
    scores = {name: explained(each, np.log(timing.sizes[rows])) for name, each in features.items()}
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    if promising := [
        f"{name!r} ({scores[name]:.0%})" for name in ranked[:6] if scores[name] > 0.02
    ]:
        choice = f"These explain the most of the spread of sizes: {', '.join(promising)}"
    elif ranked:
        choice = f"None of {some(ranked)} says much about the sizes by itself"
    else:
        choice = "It has no other column that could be"
    return ModelError(
        f"by='auto' cannot tell which columns of {table.name} are known when a job arrives. "
        f"{choice}. Name each one that is known on arrival with by=, or leave by= out"
    )


def explained(feature: Feature, log_sizes: Floats) -> float:
    """Return the share of the variance that a feature's groups explain, less what chance gives."""
    groups, jobs = feature.values, len(log_sizes)
    if feature.labels is None:
        cuts = np.linspace(0, 1, min(16, jobs // _FEWEST_JOBS + 2) + 1)[1:-1]
        groups = np.searchsorted(np.nanquantile(groups, cuts), groups)
    _, groups, counts = np.unique(groups, return_inverse=True, return_counts=True)
    if jobs <= len(counts) or not log_sizes.var():
        return 0.0
    left = log_sizes - (np.bincount(groups, log_sizes) / counts)[groups]
    return float(1 - left @ left / (jobs - len(counts)) / log_sizes.var(ddof=1))


def _known_only_afterwards(table: Table, column: str, roles: Roles, timing: Timing) -> str | None:
    """Return what a column holds, if it can be recognised as unknown when a job arrives."""
    if column == roles.found.get("size"):
        return "the sizes"
    if column == roles.found.get("arrival"):
        return None
    for role, what in (("start", "start times"), ("end", "end times")):
        if column == roles.found.get(role) and role in timing.moments:
            return what
    for role, what in (("wait", "waiting times"), ("status", "the states of jobs")):
        if column == timing.columns.get(role):
            return what
    key, last = name_key(column), name_key(column.rpartition(".")[2])
    if (own := roles.dialect.afterwards) and re.fullmatch(own, key):
        return "results of running the jobs"
    if "*" in roles.dialect.features:
        return None
    if _AFTERWARDS.fullmatch(last) or _AFTERWARDS.fullmatch(key):
        return "results of running the jobs"
    if _OUTCOME.fullmatch(key) and are_states(top_texts(table, column)):
        return "the outcomes of jobs"
    if column in columns_named(table, SIZE.usual) and _same_as_sizes(roles, column, timing):
        return "the sizes again"
    return None


def _same_as_sizes(roles: Roles, column: str, timing: Timing) -> bool:
    """Say whether a column is the sizes in another unit, apart from rounding."""
    rows = np.flatnonzero(timing.sizes > 0)[:200]
    with suppress(ModelError):
        values, _ = roles.table.take(rows).durations(column, blank=np.nan, minutes_first=True)
        ratios = values / timing.sizes[rows]
        if len(ratios := ratios[ratios > 0]) > 2 and np.ptp(timing.sizes[rows]):
            return bool(np.mean(np.abs(ratios / np.median(ratios) - 1) < 0.02) > 0.8)
    return False
