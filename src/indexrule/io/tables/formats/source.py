"""A file that is being read, as every format sees it."""

import re
from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from indexrule.io.encodings import to_utf8
from indexrule.io.files import join_chunks
from indexrule.io.tables.grids import Grid


@dataclass(frozen=True, eq=False)
class Source:
    """A decompressed file. Only its `head` has been read, until a format asks for more.

    `expect` holds the keys of the column names that the caller hopes for, and `limit` is the most
    bytes that the content may take.
    """

    name: str
    head: bytes
    _rest: Iterator[bytes]
    expect: Set[str]
    limit: float
    encoding: str | None
    sheet: str | int | None
    in_archive: bool = False
    notes: list[str] = field(default_factory=list)

    def chunks(self) -> Iterator[bytes]:
        """Return the file in pieces, for a format that streams it. This can be done only once."""
        return chain([self.head], self._rest)

    @cached_property
    def data(self) -> bytes:
        """The whole file."""
        return join_chunks(self.chunks())

    @cached_property
    def text(self) -> bytes:
        """The whole file as UTF-8, whatever its encoding was."""
        text, notes = to_utf8(self.data, self.name, self.encoding)
        self.notes.extend(notes)
        if text.startswith(b"```"):  # copied from a chat or a README, with its fence
            text = re.sub(rb"(?m)^```\w*", b"", text)
        return text


class Format(NamedTuple):
    """How to tell a format by a file's content, and how to read it."""

    recognises: Callable[[Source], bool]
    read: Callable[[Source], Grid]
