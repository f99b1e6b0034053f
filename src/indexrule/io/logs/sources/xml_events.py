"""What XES and MXML share: an XML file of cases and events, streamed into a row for each event."""

import codecs
import re
from abc import ABC, abstractmethod
from array import array
from collections import Counter
from itertools import chain
from xml.parsers import expat

import numpy as np

from indexrule.io.encodings import check_encoding, marked_encoding
from indexrule.io.files import MAX_NESTING
from indexrule.io.tables.cells import as_cells, name_key
from indexrule.io.tables.formats.source import Source
from indexrule.io.tables.grids import Grid
from indexrule.io.tables.parse.durations import split_unit
from indexrule.models.errors import ModelError

CASE = "case:concept:name"
_STANDARD = {CASE, "concept:name", "lifecycle:transition", "time:timestamp"}
_MAX_TAG = 2**24  # expat reads an unfinished tag again with each chunk, so an endless one is slow
_CUT_SHORT = {
    expat.errors.codes[expat.errors.XML_ERROR_NO_ELEMENTS],
    expat.errors.codes[expat.errors.XML_ERROR_UNCLOSED_TOKEN],
}
_BEGINNING = re.compile(r"[\s\ufeff]*<(\?xml|!--|!DOCTYPE|(\w+:)?(log|WorkflowLog|html)[\s>/])")


def opening_text(source: Source) -> str:
    """Return the start of the file as text, well enough to recognise its format."""
    return source.head[: 2**16].decode(marked_encoding(source.head) or "latin-1", errors="ignore")


def is_xml(source: Source) -> bool:
    """Say whether the file begins as XML does. A table's first label may well be ``<b>``."""
    return _BEGINNING.match(opening_text(source)) is not None


class XmlEvents(ABC):
    """Collects columns as the parser calls `open` and `close`, which each format defines.

    Only the standard attributes and those that the caller expects are kept. As in pm4py, an
    attribute of a case is a column whose name begins with ``case:``. Nothing but the file is read:
    a document type, which is where entities are declared, is refused.
    """

    format: str

    def __init__(self, source: Source) -> None:
        self.source = source
        self.columns: dict[str, list[str]] = {}
        self.lines = array("q")  # of each event
        self.notes: list[str] = []
        self.wanted: dict[str, bool] = {}
        self.shared: dict[str, str] = {}  # one copy of each value that repeats
        self.depth = 0
        self.case: dict[str, str] | None = None  # the attributes of the case that is open
        self._case_begin = 0
        self._case_ids: Counter[str] = Counter()
        self.parser = expat.ParserCreate("utf-8")
        self.parser.StartElementHandler = self.open
        self.parser.EndElementHandler = self.close
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype

    @abstractmethod
    def open(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle the start of an element."""

    @abstractmethod
    def close(self, tag: str) -> None:
        """Handle the end of an element."""

    def read(self) -> Grid:
        """Parse the file and return its events."""
        name, encoding = self.source.name, _encoding(self.source)
        try:
            self._feed(encoding)
        except UnicodeError:
            raise ModelError(f"{name} is not {encoding} text; give its encoding=") from None
        except expat.ExpatError as error:
            problem = "ends too soon" if error.code in _CUT_SHORT else "is not well-formed XML"
            raise ModelError(
                f"{name}, line {error.lineno} {problem} ({expat.ErrorString(error.code)}); "
                "export the log again"
            ) from None
        if not self.lines:
            raise ModelError(f"{name} has no events; export the log again")
        for key, column in self.columns.items():
            self.put(key, "", len(column))
        # The parser and its handlers form a cycle, which would keep these alive for long.
        self.shared.clear()
        self._case_ids.clear()
        header, notes = tuple(self.columns), tuple(self.notes)
        cells = tuple(as_cells(self.columns.pop(key)) for key in header)
        return Grid(name, header, cells, np.array(self.lines), "line", self.format, notes=notes)

    def error(self, problem: str) -> ModelError:
        """Return an error about the line that is being parsed."""
        return ModelError(f"{self.source.name}, line {self.parser.CurrentLineNumber} {problem}")

    def too_deep(self) -> ModelError:
        """Return the error for an element past the limit on nesting."""
        return self.error(f"is nested more than {MAX_NESTING} deep, the limit; flatten it")

    def wants(self, key: str) -> bool:
        """Say whether to keep an attribute."""
        if key not in self.wanted:
            keys = {name_key(key), name_key(split_unit(key)[0])}
            self.wanted[key] = key in _STANDARD or not keys.isdisjoint(self.source.expect)
        return self.wanted[key]

    def put(self, key: str, value: str, begin: int) -> None:
        """Set the column to the value, from row `begin` to the latest."""
        column = self.columns.setdefault(key, [])
        if len(column) != begin:
            column[begin:] = [""] * (begin - len(column))
        column += [value] * (len(self.lines) - begin)

    def open_case(self, attributes: dict[str, str]) -> None:
        """Begin a case."""
        self.case, self._case_begin = attributes, len(self.lines)

    def close_case(self, attributes: dict[str, str]) -> None:
        """End a case. It stays a case of its own even if it has no id, or the id of another."""
        name = attributes.get(CASE, "").strip() or "trace"
        self._case_ids[name] += 1
        count = self._case_ids[name]
        attributes[CASE] = name if count == 1 else f"{name} #{count}"
        for key, value in attributes.items():
            self.put(key, value, self._case_begin)
        self.case = None

    def _feed(self, encoding: str) -> None:
        decode = codecs.getincrementaldecoder(encoding)().decode
        fed = 0
        for chunk in chain(self.source.chunks(), [b""]):
            text = decode(chunk, not chunk)
            data = (text if fed else text.lstrip("\ufeff \t\r\n")).encode()
            self.parser.Parse(data, False)
            fed += len(data)
            # The index is a C long, which wraps round on Windows.
            if _MAX_TAG < (fed - self.parser.CurrentByteIndex) % 2**32 < 2**31:
                raise self.error(f"has a tag longer than {_MAX_TAG:,} bytes; shorten it")
        self.parser.Parse(b"", True)

    def _refuse_doctype(self, root: str, system: str | None, public: object, inner: int) -> None:
        if system or inner:
            raise self.error(
                "has a DOCTYPE, which could define XML entities and is not read; an event log "
                "needs none, so remove it"
            )


def _encoding(source: Source) -> str:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", source.head)
    # A declaration that could be read as ASCII is wrong if it says UTF-16.
    named = declared[1].decode() if declared and b"-16" not in declared[1] else "utf-8"
    return marked_encoding(source.head) or check_encoding(source.encoding or named)
