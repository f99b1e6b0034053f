"""A trial's table as checked results: which columns it has, and which of them were not used."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from indexrule.io.columns import takes_columns, usual_names
from indexrule.io.reading import TableSource, read_table
from indexrule.io.tables.cells import MISSING, as_text, name_key
from indexrule.io.tables.table import Table
from indexrule.io.trials import rows
from indexrule.io.trials.by_arm import read_arms
from indexrule.io.trials.by_subject import read_subjects
from indexrule.io.trials.columns import ARM, BY_ARM, BY_SUBJECT, COLUMNS, PRIORS
from indexrule.io.trials.counts import loosely_named, regrouped, with_marks_of_counts
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.models.records.trial import TrialResults
from indexrule.runtime.arrays import Floats

_COUNTS = ("successes", "failures", "trials")
_SUMMARY = ("trials", "mean", "sd")
_MEANINGFUL = re.compile(r"prior|alpha|beta|^(weights?|cost|price|payoff|censored|excluded?)$")


@takes_columns(COLUMNS)
def read_trial(
    source: TableSource,
    *,
    success: Any = None,
    blank: Any = None,
    where: Any = None,
    repeats: bool = False,
    **options: Any,
) -> TrialResults:
    """Read the results of a trial or an A/B test.

    The table has a row for each arm, with two of successes, failures and trials, or with ``n``,
    ``mean`` and ``sd``. Or it has a row for each subject, with an outcome. Columns with the usual
    names are found without help. Rows of totals are left out.

    Parameters
    ----------
    source : path or DataFrame
    {columns}
    success : value or list of values, optional
        The outcomes that are successes. All others are failures.
    blank : value, optional
        What a blank cell means, such as 0. By default a subject with a blank outcome is left out,
        and a blank count is refused.
    where : dict, optional
        Keep only the rows that, in each of these columns, have the value or one of the values
        given. Texts of the form ``"COLUMN=VALUE"`` work too.
    repeats : bool
        Add up the rows of one subject, or of one arm, instead of refusing them.
    **options
        ``encoding``, ``decimal``, ``sheet`` and ``max_file_size``, as for `read_trace`.

    Returns
    -------
    TrialResults
        Its ``notes`` say what was assumed or left out, and its ``columns`` which columns were used.

    Examples
    --------
    >>> results = ir.read_trial("trial.csv")
    >>> results.arms, results.successes
    (('standard', 'high dose', 'combination'), array([31,  4,  6]))
    """
    named = {column.keyword: options.pop(column.keyword, None) for column in COLUMNS}
    given = {role: name for role, name in named.items() if name is not None}
    good, conditions = rows.as_values(() if success is None else success), rows.as_conditions(where)
    blank = None if blank is None else as_text(blank) or None
    filters = [name for name, _ in conditions]
    whole = read_table(source, expect=[*given.values(), *filters, *usual_names(COLUMNS)], **options)
    notes: list[str] = []
    table = rows.selected(whole, conditions, notes)
    table = with_marks_of_counts(table, given)
    columns = _choose_columns(table, given, bool(good), repeats)
    if blank is not None:
        notes.append(f"Read blank cells as {blank!r}.")
    if "outcome" in columns or "measurement" in columns:
        table = rows.without_subject_totals(table, columns["arm"], columns.get("subject"), notes)
        found = read_subjects(table, columns, good, blank, repeats, notes)
    else:
        if whole.grid.skipped:  # a few subjects can be left out, but not an arm
            raise ModelError(whole.grid.skipped[0].message)
        counts = [columns[role] for role in _COUNTS if role in columns]
        table = rows.without_arm_totals(table, columns["arm"], counts, notes)
        found = read_arms(table, columns, blank, repeats, notes)
    if "successes" in found or given.keys() & {column.keyword for column in PRIORS}:
        priors = _prior_columns(table, given)
        found |= {role: _prior(table, columns["arm"], name) for role, name in priors.items()}
        columns |= priors
    arms = table.labels(columns["arm"])[1]
    used = {*columns.values(), *(table.find([name]) for name in filters)}
    notes += [
        *_alike(arms),
        *_not_arms(arms, columns, len(table)),
        *_unused(table, used, columns, given),
    ]
    return TrialResults(arms, **found, notes=[*table.notes, *notes], columns=columns)


def _choose_columns(
    table: Table, given: Mapping[str, str], has_success: bool, repeats: bool
) -> dict[str, str]:
    """Return the column of each role that is used, by the shape that the table has."""
    arm = table.require(ARM.usual, given.get("arm"), "arm=")
    if "arm" not in given and name_key(arm) == "name" and not table.find(usual_names(BY_ARM)):
        other = table.find(name for name in ARM.usual if name != "name")
        if other and 2 * len(table.labels(arm, blank=True)[1]) > len(table):  # names of subjects
            arm = other
    taken = {arm, *(table.find([name]) for name in given.values())}
    found: dict[str, str] = {"arm": arm}
    for column in (*BY_ARM, *BY_SUBJECT):
        role = column.keyword
        usual = [name for name in column.usual if table.find([name]) not in taken]
        if (name := table.find(usual, given.get(role), f"{role}=")) is not None:
            found[role] = name
    shapes, loose = _shapes(given, has_success), loosely_named(table, {*taken, *found.values()})
    if given.keys() <= {"arm", "outcome"} and (grouped := regrouped(table, loose | found)):
        asked = has_success or "outcome" in given
        if (asked or not repeats) if "count" in grouped else not asked:
            return grouped
    # Arms that have one row each are summaries, whatever other columns they have.
    one_row_each = len(table.labels(arm, blank=True)[1]) == len(table)
    first = [roles for roles in shapes if len(roles) > 1 or not one_row_each]
    for known, tried in ((found, first), (loose | found, shapes)):
        for roles in tried:
            if known.keys() >= set(roles):
                more = ("subject", "count") if len(roles) == 1 else _COUNTS * ("sd" not in roles)
                return {role: known[role] for role in known if role in ("arm", *roles, *more)}
    raise ModelError(
        f"{table.name} needs two of the columns 'successes', 'failures' and 'trials', or all of "
        "'n', 'mean' and 'sd' (a row per arm), or a column 'outcome' (a row per subject), but has "
        f"{some(table.columns, 20)}; name them with successes=, failures=, trials=, mean=, sd= or "
        "outcome="
    )


def _shapes(given: Collection[str], has_success: bool) -> list[tuple[str, ...]]:
    """Return the sets of roles that make a whole table and agree with what the user has given."""
    pairs = [("successes", "failures"), ("successes", "trials"), ("failures", "trials")]
    asked = {*given, *["outcome"] * has_success} - {"arm", *(column.keyword for column in PRIORS)}
    shapes: list[tuple[str, ...]] = [*pairs * (asked <= set(_COUNTS))]
    shapes += [_SUMMARY] * (asked <= set(_SUMMARY))
    shapes += [
        (role,) for role in ("outcome", "measurement") if asked <= {role, "subject", "count"}
    ]
    if not shapes:
        raise ModelError(
            "give one kind only: successes=, failures= and trials= (counts for each arm); trials=, "
            "mean= and sd= (measurements for each arm); outcome= and success= (a row per subject); "
            "or measurement= (a number per subject)"
        )
    return shapes


def _prior_columns(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """Return both columns of the prior, or neither."""
    if not any(table.find(x.usual, given.get(x.keyword), f"{x.keyword}=") for x in PRIORS):
        return {}
    return {
        x.keyword: table.require(x.usual, given.get(x.keyword), f"{x.keyword}=") for x in PRIORS
    }


def _prior(table: Table, arm: str, column: str) -> Floats:
    """Return one parameter of each arm's prior. One of an arm's rows is enough to give it."""
    (codes, arms), values = table.labels(arm), table.numbers(column, blank=np.nan)
    if (values <= 0).any():
        raise table.error(int(np.argmax(values <= 0)), column, "is not positive; correct it")
    filled, by_arm = ~np.isnan(values), np.full(len(arms), np.nan)
    by_arm[codes[filled][::-1]] = values[filled][::-1]
    if (differs := filled & (values != by_arm[codes])).any():
        problem = "differs from the prior in an earlier row of that arm; give each arm one prior"
        raise table.error(int(differs.argmax()), column, problem)
    if (missing := np.isnan(by_arm)[codes]).any():
        raise ModelError(
            f"{table.where(int(missing.argmax()))}: column {column!r} has no prior; fill it in "
            "(1 and 1 are the uniform prior)"
        )
    return by_arm


def _alike(arms: Sequence[str]) -> list[str]:
    """Point out arms that may be one arm, typed in two ways."""
    spellings: dict[str, list[str]] = {}
    for arm in arms:
        spellings.setdefault("".join(arm.casefold().split()), []).append(arm)
    alike = [arm for group in spellings.values() if len(group) > 1 for arm in group]
    note = f"Counted {some(alike)} as separate arms; if some are the same, spell them alike."
    return [Caveat(note)] if alike else []


def _not_arms(arms: Sequence[str], columns: Mapping[str, str], size: int) -> list[str]:
    """Point out a column that seems to name subjects, and an arm whose name means no value."""
    if len(arms) == size > 2 and columns.keys().isdisjoint((*_COUNTS, "count")):
        doubt = f"Every subject has its own value of {columns['arm']!r}, and so its own arm"
        return [Caveat(f"{doubt}; if another column holds the arms, give it with arm=.")]
    if missing := [arm for arm in arms if arm.lower() in MISSING - {"none", "-"}]:
        doubt = f"Ranked {some(missing)} as an arm"
        return [Caveat(f"{doubt}; if those rows have no arm, keep the others with where=.")]
    return []


def _unused(
    table: Table, used: Collection[str | None], roles: Collection[str], given: Collection[str]
) -> list[str]:
    """Name the columns that were not used. Those that could change the result get a caveat."""
    chosen = {*given, *["outcome", "measurement"] * bool({"outcome", "measurement"} & {*given})}
    rivals = [x for x in COLUMNS if x.keyword not in {*chosen, "subject"}]
    if not (by_subject := "outcome" in roles or "measurement" in roles):
        rivals = [x for x in rivals if x not in BY_SUBJECT]
    keywords = {name_key(name): x.keyword for x in rivals for name in x.usual if name != "name"}
    if by_subject:  # there, a number of subjects is a row's count
        keywords = {key: role.replace("trials", "count") for key, role in keywords.items()}
    unused = [name for name in dict.fromkeys(table.columns) if name and name not in used]
    doubts = [
        f"{name!r}" + (f" (to use it, give {keywords[key]}=)" if key in keywords else "")
        for name in unused
        if (key := name_key(name)) in keywords or _MEANINGFUL.search(key)
    ]
    if not doubts:
        return [f"Columns not used: {some(unused, 20)}."] if unused else []
    caveat = Caveat(f"These columns may matter, but were not used: {', '.join(doubts[:10])}.")
    return [caveat, *[f"Columns not used: {some(unused, 20)}."] * (len(unused) > len(doubts))]
