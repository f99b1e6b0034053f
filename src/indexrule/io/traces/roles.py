"""Which column plays which role: the user's choice, then the source's fields, then usual names."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from indexrule.io.tables.cells import name_key
from indexrule.io.tables.pairs import actual_times, named_alike
from indexrule.io.tables.parse.durations import as_seconds, is_duration, split_unit
from indexrule.io.tables.parse.layouts import is_clock, is_date
from indexrule.io.tables.parse.numbers import first_few, is_missing, is_number
from indexrule.io.tables.table import Table
from indexrule.io.traces.columns import COLUMNS, SIZE, TOKENS, VAGUE_TIMES
from indexrule.io.traces.dialect import EVIDENCE_ROWS, Dialect, columns_named, top_texts
from indexrule.io.traces.states import are_flags, is_unfinished
from indexrule.models.errors import ModelError, some
from indexrule.models.notes import Caveat

_USUAL = {column.keyword: column.usual for column in COLUMNS}
_NOT_TIME = {name_key(name) for name in (*TOKENS, "size", "sizes", "job size")}
_LIKE_A_MOMENT = re.compile(r"start|begin|end|finish|complet|done|stop|clos|delet|updat|modif|due")
_NOT_WORK = re.compile("limit|wait|queue|timeout|delay|requested|estimat")
_WITH_WAIT = re.compile("latency|responsetime")
_LAST_RESORTS = (*VAGUE_TIMES, "scheduledtime")  # which may be when a job was due
_UNIX_TIME = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d*)?")
_AT = "(at|on|time|ts|date|datetime|dttm|timestamp|epoch|unix|)(utc)?"
_WORDED = {
    role: re.compile(f"(job|task|run|build|exec|execution|date|time|)({verbs}){_AT}")
    for role, verbs in {
        "arrival": "arriv(al|ed)|submi(t|tted|ssion)|qsub|(en)?queued?|creat(ed?|ion)|received"
        "|requested",
        "start": "start(ed)?|began|begin|launch(ed)?",
        "end": "(request|response)?end(ed)?|finish(ed)?|complet(ed?|ion)|stop(ped)?|done",
    }.items()
}


class Roles:
    """The columns of a table that play each role.

    Attributes
    ----------
    given
        The columns that the user named, by role.
    found
        Those, and the ones that were found for the size and the moments.
    """

    def __init__(self, table: Table, dialect: Dialect, named: Mapping[str, str | None]) -> None:
        self.table, self.dialect = table, dialect
        self.given = {
            role: table.require((), name, f"{role}=")
            for role, name in named.items()
            if name is not None
        }
        self.found = dict(self.given)
        if not {"start", "end"} <= self.given.keys():
            self._guess("size", self._could_be_sizes)
            if not self._has_start_and_end():
                self._guess("size", lambda column: True)  # to say why it cannot be read
        for role in ("arrival", "start", "end"):
            self._guess(role, self._could_be_moments)
        self._guess_from_words()
        if self.given.keys().isdisjoint(("start", "end")) and (actual := actual_times(table)):
            self.found["start"], self.found["end"] = actual
        if "size" not in self.found and not {"start", "end"} <= self.found.keys():
            self.found["size"] = self._only_column()
        if "size" in self.given:
            self._refuse_moments_as_sizes(self.given["size"])

    def candidates(self, role: str) -> list[str]:
        """Return the column that was named for a role, or else the unused ones that may play it."""
        if role in self.given:
            return [self.given[role]]
        usual = self.dialect.usual.get(role, _USUAL.get(role, ()))
        taken = () if role == "stay" else self.found.values()
        nested = self.dialect.nested and role in self.dialect.usual
        found = [x for x in columns_named(self.table, usual, nested=nested) if x not in taken]
        if self.dialect.name == "access log":  # where "size" counts the bytes of the response
            found.sort(key=lambda x: name_key(x) == "size" or bool(_WITH_WAIT.match(name_key(x))))
        return found

    @property
    def size_is_time(self) -> bool:
        """Whether the sizes could be lengths of time, and not counts of tokens or bytes."""
        key = name_key(self.found.get("size", ""))
        return key not in _NOT_TIME and not re.search("token|byte", key)

    def arrival_hint(self) -> list[str]:
        """Return a note on a column of dates that may hold the arrivals, if there is one."""
        free = [each for each in self.table.dated_columns() if each not in self.found.values()]
        if likely := [each for each in free if not _LIKE_A_MOMENT.search(each.lower())]:
            hint = f"if {' or '.join(map(repr, likely[:3]))} is, pass it as arrival=."
            as_end = " If it is when jobs ended, pass it as end=." * ("end" not in self.found)
            return [f"No column is named as arrivals; {hint}{as_end}"]
        if start := self.found.get("start"):
            return [
                f"No column is named as arrivals. Column {start!r} can be passed as arrival= only "
                "if no job waited before it started."
            ]
        if free and "end" not in self.found:
            return [f"No column is named as arrivals. If jobs ended at {free[-1]!r}, pass end=."]
        return []

    def doubts_about_start(self) -> list[str]:
        """Return a note if the sizes rest on a time that may be when a job was due to start."""
        start = self.found.get("start", "")
        guessed = "start" not in self.given and "start" not in self.dialect.usual
        if not guessed or "size" in self.found or name_key(start) not in _LAST_RESORTS:
            return []
        note = (
            f"Column {start!r} was taken as the start. If it is when a job was due, the sizes "
            "include its wait; pass the real start as start=."
        )
        return [Caveat(note)]

    def other_arrivals(self) -> list[str]:
        """Return a note if a column such as ``timestamp`` was passed over for the arrivals."""
        arrival = self.found.get("arrival")
        if not arrival or "arrival" in self.given or "arrival" in self.dialect.usual:
            return []
        others = [each for each in self.candidates("arrival") if name_key(each) in VAGUE_TIMES]
        note = f"The arrivals are from {arrival!r}. To use {some(others)} instead, pass arrival=."
        return [note] if others else []

    def other_sizes(self) -> list[str]:
        """Return a note if the sizes were chosen from among several columns that could be them."""
        size = self.found.get("size")
        if "size" in self.given or size is None or self.dialect.name == "sacct":
            return []
        others = list(filter(self._could_be_sizes, self.candidates("size")))
        if name_key(size) == "size" and self.dialect.name == "table":
            others = list(dict.fromkeys(others + self._lengths_of_time()))
        if not others:
            return []
        note = f"The sizes are from {size!r}. To use {some(others, 3)} instead, pass size=."
        may_be_bytes = name_key(size) == "size"
        doubtful = may_be_bytes or (self.dialect.name == "llm" and self.size_is_time)
        return [Caveat(note) if doubtful else note]

    def _guess(self, role: str, fits: Callable[[str], bool]) -> None:
        if role not in self.found and (column := next(filter(fits, self.candidates(role)), None)):
            self.found[role] = column

    def _could_be_sizes(self, column: str) -> bool:
        """Say whether a column's first cells are not words such as ``large``, or dates."""
        texts = [text for text in top_texts(self.table, column)[:9] if not is_missing(text)]
        return not texts or any(is_number(text) or as_seconds(text) is not None for text in texts)

    def _has_start_and_end(self) -> bool:
        return all(any(map(self._has_dates, self.candidates(role))) for role in ("start", "end"))

    def _guess_from_words(self) -> None:
        """Find the dates that have no usual name, but one such as ``queued_dttm``."""
        free = [each for each in self.table.columns if each not in self.found.values()]
        for role, pattern in _WORDED.items():
            named = [x for x in free if pattern.fullmatch(name_key(x)) and self._has_dates(x)]
            if len(named) == 1 and role not in self.dialect.usual:
                if role not in self.given and name_key(self.found.get(role, "")) in _LAST_RESORTS:
                    del self.found[role]
                self.found.setdefault(role, named[0])
        if self.found.keys().isdisjoint(("size", "start", "end")):
            pair = named_alike(self.table)
            if pair and set(pair) <= set(free):
                self.found["start"], self.found["end"] = pair

    def _has_dates(self, column: str) -> bool:
        """Say whether most of a column's first cells are dates, or Unix times since 2001."""
        texts = top_texts(self.table, column)[:9]
        # 'requested' and 'received' may count bytes, but not in fractions.
        timed = re.search("time|date|(at|ts|epoch|unix)$", name_key(column)) or "." in "".join(
            texts
        )
        dates = (is_date(text) or (timed and _UNIX_TIME.fullmatch(text)) for text in texts)
        return 2 * sum(map(bool, dates)) > len(texts)

    def _could_be_moments(self, column: str) -> bool:
        if name_key(column) in map(name_key, _USUAL["status"]):  # 'finished' may be true or false
            return not are_flags(self.table.labels(column, blank=True)[1]) and (
                "size" not in self.found or column in self.table.dated_columns()
            )
        if "size" not in self.found or self.table.find(_USUAL["arrival"][:9]) == column:
            return True  # if it cannot be read, the user should hear why
        few = first_few(self.table.grid.cells[self.table.columns.index(column)])
        if not few:
            return self.dialect.name != "table" and "." not in column
        tests = (is_date, is_clock, is_number, is_duration)
        if all(map(is_unfinished, few[:3])):  # the newest jobs come first
            return column in self.candidates("end")
        return any(not isinstance(cell, bool) and test(cell) for cell in few[:3] for test in tests)

    def _only_column(self) -> str:
        table = self.table
        if is_number(table.columns[0] if table.columns else ""):
            raise ModelError(f"{table.name} has no header; add a first line that names the columns")
        if len(table.columns) == 1:
            return table.columns[0]
        if self.dialect.no_size:
            raise ModelError(f"{table.name} does not say how long jobs ran: {self.dialect.no_size}")
        for role, other in (("start", "end"), ("end", "start")):
            if role in self.given:
                raise ModelError(
                    f"{role}= gives sizes only together with {other}=; name that column too, or "
                    f"the sizes with size=. The columns of {table.name} are {table.listed}"
                )
        raise ModelError(
            f"{table.name} has no column 'size' (or {some(SIZE.usual[1:], 3)}): its columns are "
            f"{table.listed}; name the column of each job's run time or tokens with size="
            f"{self._likely_sizes()}, or the times when it started and ended with start= and end="
        )

    def _likely_sizes(self) -> str:
        likely = self._lengths_of_time()
        return f" (perhaps {some(likely, 3)})" if likely else ""

    def _lengths_of_time(self) -> list[str]:
        """Return the unused columns that could be run times, by a unit in their name or cells."""
        return [
            column
            for column in self.table.columns
            if column not in self.found.values()
            and not (_NOT_WORK.search(column.lower()) or _LIKE_A_MOMENT.search(column.lower()))
            and any(
                split_unit(column)[1] if is_number(text) else is_duration(text)
                for text in top_texts(self.table, column)[:1]
            )
        ]

    def _refuse_moments_as_sizes(self, size: str) -> None:
        """Refuse a column that is named like an end, and rises with the starts as an end would."""
        ends = columns_named(self.table, self.dialect.usual.get("end", _USUAL["end"]))
        earlier = self.found.get("start", self.found.get("arrival"))
        if size not in ends or earlier is None:
            return
        follows = False
        with suppress(ModelError):
            (start, end), _ = self.table.take(np.arange(len(self.table))[:EVIDENCE_ROWS]).times(
                earlier, size
            )
            follows = len(np.unique(start[end >= start])) > 4 and not (end < start).any()
        if follows:
            raise ModelError(
                f"column {size!r} of {self.table.name} holds the times when jobs ended, not their "
                "sizes; pass it as end=, and the times when they started as start="
            )
