"""The rows of a log that is being read, and the steps that every shape of log is turned into."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from indexrule.io.logs.roles import Roles
from indexrule.io.logs.shapes.words import Meaning
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.runtime.arrays import Bools, Floats, Ints

_SAMPLE = 5000  # cases from which it is judged whether a column belongs to cases


@dataclass(eq=False)
class Rows:
    """The rows, with what has been learnt about them so far.

    Attributes
    ----------
    case, kind
        Each row's position in `case_ids` and in `step_names`.
    given
        The meanings that the user gave to statuses or lifecycle words.
    unfinished
        The time of each row that shows work which had not ended; NaN for the other rows.
    says_when_closed
        Whether a case that is closed has a row to say so.
    worker
        Each row's position in `workers`, or -1.
    """

    sieve: Sieve
    roles: Roles
    case: Ints
    case_ids: list[str]
    kind: Ints
    step_names: list[str]
    given: dict[str, Meaning]
    unfinished: Floats
    notes: list[str]
    says_when_closed: bool = False
    worker: Ints | None = None
    workers: list[str] = field(default_factory=list)

    def set_aside_unfinished(self, rows: Bools, time: Floats, reason: str) -> None:
        """Set aside rows whose work has no end, and remember that their cases may be open."""
        np.copyto(self.unfinished, time, where=rows & self.sieve.kept)
        self.sieve.set_aside(rows, reason)

    def without(self, steps: "Steps", which: Bools, reason: str) -> "Steps":
        """Set aside the rows of the chosen steps, and return the other steps."""
        rows = np.zeros(len(self.case), dtype=bool)
        rows[steps.first[which]] = rows[steps.last[which]] = True
        self.sieve.set_aside(rows, reason)
        return steps.take(~which)


@dataclass(frozen=True, eq=False)
class Spells:
    """Stretches of work without a pause. `step` says which step each belongs to."""

    step: Ints
    start: Floats
    end: Floats


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps, with the rows that start and end them. A step with one row has it as both.

    Attributes
    ----------
    timed
        Whether the log gives the step a start apart from its end.
    paused
        The spells of work, if any step was paused.
    recorded
        The time worked, if a column gives that as well as the start and the end.
    """

    first: Ints
    last: Ints
    start: Floats
    end: Floats
    timed: Bools
    paused: Spells | None = None
    recorded: Floats | None = None

    @classmethod
    def at_one_time(cls, rows: Ints, time: Floats) -> "Steps":
        """Return a step for each of the rows, with one timestamp."""
        return cls(rows, rows, time[rows], time[rows], np.zeros(len(rows), dtype=bool))

    @cached_property
    def spells(self) -> Spells:
        """The spells of work. A step that was never paused is one spell."""
        return self.paused or Spells(np.arange(len(self.first)), self.start, self.end)

    def pick(self, by_row: Ints) -> Ints:
        """Return each step's entry of an array that has one for each row."""
        every_row = len(self.last) == len(by_row) and self._rows_ascend
        return by_row if every_row else by_row[self.last]

    @cached_property
    def _rows_ascend(self) -> bool:
        return bool((self.last[1:] > self.last[:-1]).all())

    def counted_from(self, zero: float) -> "Steps":
        """Return the steps with their times counted from `zero`."""
        if not zero:
            return self
        paused = self.paused and Spells(
            self.paused.step, self.paused.start - zero, self.paused.end - zero
        )
        return replace(self, start=self.start - zero, end=self.end - zero, paused=paused)

    def take(self, which: Bools | Ints) -> "Steps":
        """Return the chosen steps."""
        arrays: dict[str, Any] = {
            k: v[which] for k, v in vars(self).items() if isinstance(v, np.ndarray)
        }
        if self.paused is None:
            return replace(self, **arrays)
        position = np.full(len(self.first), -1)
        position[which] = np.arange(len(arrays["first"]))
        step = position[self.paused.step]
        kept = step >= 0
        paused = Spells(step[kept], self.paused.start[kept], self.paused.end[kept])
        return replace(self, **arrays, paused=paused)


def same_in_each_case(case: Ints, kind: Ints, *values: Floats | Ints) -> bool:
    """Say whether the values belong to cases: nine in ten cases have one value for all their steps.

    Only cases with several kinds of step count, and there must be three of them.
    """
    sample = np.flatnonzero(case < _SAMPLE)
    case, kind, values = case[sample], kind[sample], tuple(each[sample] for each in values)
    one_of = np.zeros(case.max(initial=0) + 1, dtype=np.int64)
    one_of[case] = np.arange(len(case))
    other = one_of[case]
    several, varied = np.zeros((2, len(one_of)), dtype=bool)
    several[case[kind != kind[other]]] = True
    for each in values:
        varied[case[each != each[other]]] = True
    return bool(several.sum() >= 3 and (several & varied).sum() <= 0.1 * several.sum())
