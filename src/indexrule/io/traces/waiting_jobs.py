"""A list of waiting jobs, ranked by a policy that was fitted on a trace."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from indexrule.io.tables.parse.durations import as_seconds, named_like, split_unit
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.io.tables.table import Table
from indexrule.io.traces.columns import ARRIVAL, PROMPT, WAIT
from indexrule.io.traces.dialect import Links, columns_named
from indexrule.io.traces.features import as_lengths
from indexrule.io.traces.sources.sacct import SACCT, is_sacct
from indexrule.io.traces.sources.squeue import (
    NO_TIME,
    is_squeue,
    other_names,
    unit_of,
    without_repeats,
)
from indexrule.io.traces.states import SHORT_STATES, State, read_states
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat
from indexrule.models.policies.by_age import AgePolicy, classify
from indexrule.models.policies.class_tree import ClassTree, Split
from indexrule.models.policies.head_start import HeadStartPolicy
from indexrule.models.policies.work_list import WorkList, count_items, ordered_by
from indexrule.runtime.arrays import Floats, Ints

AGE = ("age", "attained", "attained service", "ElapsedRaw", "elapsed", "elapsed time")
"""The usual names of the service that a job has received so far."""


class WaitingJobs:
    """The jobs of a list, without Slurm's job steps and the jobs that it shows as ended.

    Attributes
    ----------
    table
        A row for each job that is still to be ranked.
    notes, columns
        What has been assumed so far, and the columns that were used, by role.
    """

    def __init__(self, table: Table) -> None:
        self.slurm = is_squeue(table) or is_sacct(table)
        self.notes: list[str] = []
        self.columns: dict[str, str | tuple[str, ...]] = {}
        self._links: Sequence[Links] = ()
        if self.slurm and len(table):
            sieve = Sieve(without_repeats(table))
            self._links = SACCT.prepare(sieve)
            sieve.shrink()
            table, self.notes = sieve.table, sieve.notes
            self.notes += (f"Left out as {why}: {n:,}." for why, n in sieve.reasons.items())
        self._all, self._states = table, self._read_states(table)
        self._kept = np.ones(len(table), dtype=bool)
        for links in self._links:
            self._kept[links.rows] = False
            if not links.at_once:
                self._states[links.firsts] = self._states[links.rows]  # the last run stays
        self.table = table.take(self._kept)
        if self.slurm:
            self._leave_out(State.FINISHED, "ended")
        elif 0 < (ended := int(np.sum(self._states == State.FINISHED))) < len(table):
            note = f"Ranked although their status says that they have ended: {count_items(ended)}."
            self.notes.append(Caveat(note))

    def _read_states(self, table: Table) -> Ints:
        own = SHORT_STATES if self.slurm else {}
        for column in columns_named(table, ("State", "ST") if self.slurm else ("status", "state")):
            if (states := read_states(table, column, own, certain=False)) is not None:
                return states
        return np.zeros(len(table), dtype=np.int64)

    def _leave_out(self, state: State, word: str) -> None:
        if count := np.count_nonzero(rows := self._kept & (self._states == state)):
            self.notes.append(f"Left out as already {word}: {count_items(int(count))}.")
            self._kept &= ~rows
            self.table = self._all.take(self._kept)

    def by_age(
        self, policy: AgePolicy, age: str | None, arrival: str | None, by: Sequence[str]
    ) -> WorkList:
        """Return the jobs in order of their index by age."""
        ages = self._ages(policy, age)
        details: dict[str, list[Any]] = {"age": ages.tolist()}
        classes = waited = None
        if policy.tree is not None:
            classes, names = self._features(policy.tree, None, by), list(policy.curves)
            details["class"] = [names[at] for at in classify(policy, classes).tolist()]
        elif policy.curves:
            classes, details["class"] = self._classes(policy, by)
        elif by:
            raise ModelError("this policy has no classes; leave out by=")
        if policy.patience is not None:
            arrivals = self._arrivals(arrival)
            waited = arrivals.max(initial=0) - arrivals
            details["arrival"] = arrivals.tolist()
            self.notes.append(
                "An index is the job's head start, plus the time from its arrival to the latest "
                "arrival in the list."
            )
        work = policy.rank(ages, classes, waited)
        if policy.levels is not None:
            details["level"] = policy.level(work.values).tolist()
        unit = "seconds" if policy.in_seconds else f"the unit of {policy.size!r}"
        self.notes.append(f"An age is the service received so far, in {unit}.")
        if policy.quantum is not None:
            self.notes.append(
                "Interrupt the job in service only when its age is a multiple of "
                f"{policy.quantum:g}."
            )
        return replace(work, notes=(*map(Caveat, work.notes), *self.notes), _details=details)

    def _ages(self, policy: AgePolicy, given: str | None) -> Floats:
        """Return the service received so far, in the policy's unit."""
        table = self._all
        usual = (*AGE, *named_like(table.columns, AGE), policy.size, *["TIME"] * is_squeue(table))
        try:
            column = self.columns["age"] = table.require(usual, given, "age=")
        except ModelError as error:
            if given is not None:
                raise
            raise ModelError(
                f"{error}, or add it: an age is the service received so far, 0 for a new job"
            ) from None
        timed = np.ones(len(table), dtype=bool)
        if self.slurm:
            codes, texts = table.labels(column, blank=True)
            timed = ~np.array([text in NO_TIME for text in texts], dtype=bool)[codes]
        if not timed.all():
            first = table.error(int(timed.argmin()), column, "is no time")
            more = f", as were {np.sum(~timed) - 1:,} more" * bool(np.sum(~timed) > 1)
            self.notes.append(Caveat(f"{first}, so that job was given age 0{more}."))
        ages = np.zeros(len(table))
        ages[timed] = self._read_ages(policy, table.take(timed), column)
        for links in self._links:
            (np.maximum if links.at_once else np.add).at(ages, links.firsts, ages[links.rows])
        return ages[self._kept]

    def _read_ages(self, policy: AgePolicy, table: Table, column: str) -> Floats:
        if policy.in_seconds:
            ages, has_unit = table.durations(column, minutes_first=self.slurm)
            doubtful = not has_unit and not SACCT.unit(column) and ages.any()
            if doubtful and split_unit(policy.size)[1] not in (None, 1):
                raise ModelError(
                    f"column {column!r} of {table.name} could be in seconds or in the unit of "
                    f"{policy.size!r}; put the unit in its name, as in 'age (s)' or 'age (min)'"
                )
        else:
            ages = table.numbers(column)
        if (negative := ages < 0).any():
            problem = "is negative; an age is the service received so far, 0 for a new job"
            raise table.error(int(negative.argmax()), column, problem)
        return ages

    def _classes(self, policy: AgePolicy, by: Sequence[str]) -> tuple[Any, list[str]]:
        """Return each job's value for the policy's one column, and the name of its class."""
        name = policy.by or "class"
        if len(by) > 1:
            raise ModelError(f"this policy's classes come from one column, {name!r}; give one by=")
        given = by[0] if by else None
        column = self.table.require([name, *other_names(name), "class"], given, "by=")
        self.columns["by"] = (column,)
        if policy.edges is not None:
            values = self._numbers(column, name, unit_of(name))
            names = np.array([*policy.curves, ""], dtype=object)
            return values, names[classify(policy, values)].tolist()
        # A length of time matches its class however it is spelt: 30:00 is 00:30:00.
        spellings = {as_seconds(label): label for label in policy.curves if not label.isdecimal()}
        spellings.pop(None, None)
        codes, texts = self.table.labels(column, blank=True)
        texts = [x if x in policy.curves else spellings.get(as_seconds(x), x) for x in texts]
        labels = [texts[code] for code in codes.tolist()]
        return labels, labels

    def _numbers(self, column: str, name: str, unit: float | None) -> Floats:
        """Return a column for the policy's feature `name`, whose unit is `unit` seconds."""
        table = self.table
        codes, texts = table.labels(column, blank=True)
        known = ~np.array([text in NO_TIME for text in texts], dtype=bool)[codes]
        values, table = np.full(len(table), math.nan), table.take(known)
        numbers, in_seconds = as_lengths(table, column) or (
            table.numbers(column, blank=np.nan),
            False,
        )
        if not in_seconds and column != name and (unit or other_names(name)):
            numbers, in_seconds = numbers * (unit_of(column) or 1), bool(unit_of(column))
        if unit and not (in_seconds or unit_of(name) or np.isnan(numbers).all()):
            note = (
                f"The numbers in column {column!r} have no unit, and were taken as seconds. If "
                "they are not, end the column's name with the unit, such as (min)."
            )
            self.notes.append(Caveat(note))
        values[known] = numbers / (unit or 1) if in_seconds else numbers
        return values

    def by_head_start(
        self, policy: HeadStartPolicy, arrival: str | None, by: Sequence[str]
    ) -> WorkList:
        """Return the jobs that have not started, in order of arrival less head start."""
        self._leave_out(State.RUNNING, "running")
        jobs = self._features(policy.tree, policy.step_feature, by)
        head_starts = np.array([policy.head_start(job) for job in jobs], dtype=float)
        arrivals = self._arrivals(arrival)
        keys = arrivals - head_starts
        details = {
            "class": [policy.job_class(job).rule for job in jobs],
            "arrival": arrivals.tolist(),
            "head_start": head_starts.tolist(),
            "key": keys.tolist(),
        }
        self.notes.append(
            "The least key goes first. A key is the arrival less the head start, in seconds from "
            "the earliest arrival in the list, and the index is minus the key."
        )
        return replace(ordered_by(0.0 - keys, keys, self.notes), _details=details)

    def _features(
        self, tree: ClassTree, also: str | None, by: Sequence[str]
    ) -> list[dict[str, Any]]:
        """Return each job's mapping of the features that the tree asks about, and of `also`."""
        table = self.table
        asked = {also, *(node.feature for node in tree.nodes() if isinstance(node, Split))}
        features = [each for each in tree.features if each.name in asked]
        listed = {table.find([each.name]) for each in tree.features if each.name not in asked}
        by = [name for name in by if table.require((), name, "by=") not in listed]
        found = self._feature_columns([feature.name for feature in features], by)
        self.columns |= {"by": tuple(found.values())} if found else {}
        jobs: list[dict[str, Any]] = [{} for _ in range(len(table))]
        for feature in features:
            if (column := found.get(feature.name)) is None:
                continue
            unit = feature.unit if feature.kind == "duration" else unit_of(feature.name)
            values: list[Any] = (
                [text * (text != "(null)") for text in table.text(column, blank=True)]
                if feature.kind == "label"
                else self._numbers(column, feature.name, unit).tolist()
            )
            for job, value in zip(jobs, values, strict=True):
                job[feature.name] = value
        return jobs

    def _feature_columns(self, names: list[str], by: Sequence[str]) -> dict[str, str]:
        """Return the column of each feature. Those in `by` stand for the ones that are missing."""
        table, found = self.table, {}
        given = [table.require((), each, "by=") for each in by]
        for name in names:
            prompts = PROMPT.usual * bool(named_like([name], PROMPT.usual))
            if column := table.find([name, *other_names(name), *prompts]):
                found[name] = column
            elif with_unit := named_like(table.columns, other_names(name)):
                found[name] = with_unit[0]
        extra = [column for column in given if column not in found.values()]
        missing = [name for name in names if name not in found]
        if len(names) == len(extra) == 1:
            return {names[0]: extra[0]}
        if len(extra) > len(missing):
            raise ModelError(
                f"this policy ranks by {some(names) or 'arrival alone'}, so it has no use for "
                f"{extra[len(missing)]!r}; leave it out of by="
            )
        found |= zip(missing, extra, strict=False)
        if missing := missing[len(extra) :]:
            lack = f"{table.name} has no column {some(missing)}, which the policy ranks by"
            if not found:
                raise ModelError(f"{lack}; add each, or name its column with by=")
            self.notes.append(Caveat(f"{lack}, so every job was taken to lack that value."))
        return found

    def _arrivals(self, given: str | None) -> Floats:
        """Return seconds from the earliest arrival."""
        table = self.table
        usual = [name for name in ARRIVAL.usual if name != "time" or not self.slurm]
        named = [table.require((), given, "arrival=")] if given else columns_named(table, usual)
        if not len(table):
            return np.zeros(0)
        if named:
            column = self.columns["arrival"] = named[0]
            (arrivals,), in_seconds = table.times(column)
        elif named := columns_named(table, (*WAIT.usual, "PENDING_TIME")):
            column = self.columns["wait"] = named[0]
            waits, in_seconds = table.durations(column, blank=np.nan, minutes_first=self.slurm)
            arrivals = np.fmax.reduce(waits) - waits
        else:
            note = (
                f"{table.name} has no column of arrival times, so all jobs were taken to arrive "
                "together, and none gains by having waited; add one, or name it with arrival=."
            )
            self.notes.append(Caveat(note))
            return np.zeros(len(table))
        if not in_seconds:
            self.notes.append(f"The numbers in column {column!r} were taken as seconds.")
        if (missing := np.isnan(arrivals)).any():
            note = f"Taken to arrive last: {count_items(int(missing.sum()))} with no {column!r}."
            self.notes.append(Caveat(note))
        return np.where(missing, np.fmax.reduce(arrivals, initial=0.0), arrivals)
