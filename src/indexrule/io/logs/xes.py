"""Event logs in XES (IEEE 1849), streamed into a row for each event."""

import codecs
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Set
from itertools import chain
from xml.parsers import expat

import numpy as np

from indexrule.io.encodings import check_encoding, marked_encoding
from indexrule.io.files import MAX_NESTING
from indexrule.io.tables.cells import as_cells, name_key
from indexrule.io.tables.grids import Grid
from indexrule.models.errors import ModelError

_MAX_TAG = 2**24  # expat reads an unfinished tag again with each chunk, so an endless one is slow
_CASE = "case:concept:name"
_CUT_SHORT = {
    expat.errors.codes[expat.errors.XML_ERROR_NO_ELEMENTS],
    expat.errors.codes[expat.errors.XML_ERROR_UNCLOSED_TOKEN],
}
_STANDARD = {_CASE, "concept:name", "lifecycle:transition", "time:timestamp"}


def is_xml(head: bytes) -> bool:
    """Say whether the file begins as XML does. A table's first label may well be ``<b>``."""
    text = head[:2048].decode(marked_encoding(head) or "latin-1", errors="ignore")
    return re.match(r"[\s\ufeff]*<(\?xml|!--|!DOCTYPE|(\w+:)?(log|html)[\s>/])", text) is not None


def read_xes(chunks: Iterator[bytes], name: str, expect: Set[str], encoding: str | None) -> Grid:
    """Return the events, keeping only the standard attributes and the expected ones.

    As in pm4py, an attribute of the trace is a column whose name begins with ``case:``. Nothing
    but the chunks is read: a document type, which is where entities are declared, is refused.
    """
    head = next(chunks)
    encoding = _encoding(head, encoding)
    decode = codecs.getincrementaldecoder(encoding)().decode
    parser = expat.ParserCreate("utf-8")
    events = _Events(parser, name, expect)
    fed = 0
    try:
        for chunk in chain([head], chunks):
            text = decode(chunk)
            data = (text if fed else text.lstrip("\ufeff \t\r\n")).encode()
            parser.Parse(data, False)
            fed += len(data)
            # The index is a C long, which wraps round on Windows.
            if _MAX_TAG < (fed - parser.CurrentByteIndex) % 2**32 < 2**31:
                raise events.error(f"has a tag longer than {_MAX_TAG:,} bytes; shorten it")
        parser.Parse(b"", True)
    except UnicodeError:
        raise ModelError(f"{name} is not {encoding} text; give encoding= its encoding") from None
    except expat.ExpatError as error:
        problem = "ends too soon" if error.code in _CUT_SHORT else "is not well-formed XML"
        raise ModelError(
            f"{name}, line {error.lineno} {problem} ({expat.ErrorString(error.code)}); "
            "export the log again"
        ) from None
    return events.grid()


def _encoding(head: bytes, given: str | None) -> str:
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", head)
    # A declaration that could be read as ASCII is wrong if it says UTF-16.
    named = declared[1].decode() if declared and b"-16" not in declared[1] else "utf-8"
    return marked_encoding(head) or check_encoding(given or named)


class _Events:
    """Collects the columns as the parser calls it."""

    def __init__(self, parser: expat.XMLParserType, name: str, expect: Set[str]) -> None:
        self.parser, self.name, self.expect = parser, name, expect
        self.columns: dict[str, list[str]] = {}
        self.lines = array("q")
        self.wanted: dict[str, bool] = {}
        self.shared: dict[str, str] = {}  # one copy of each value that repeats
        self.traces: Counter[str] = Counter()
        self.depth = 0
        self.trace: dict[str, str] | None = None
        self.trace_begin = 0
        self.event_depth = 0  # of the event that is open, or 0
        parser.StartElementHandler = self.open
        parser.EndElementHandler = self.close
        parser.StartDoctypeDeclHandler = self.refuse_doctype

    def error(self, problem: str) -> ModelError:
        return ModelError(f"{self.name}, line {self.parser.CurrentLineNumber} {problem}")

    def refuse_doctype(self, root: str, system: str | None, public: object, inner: int) -> None:
        if system or inner:
            raise self.error(
                "has a DOCTYPE, which could define XML entities and is not read; XES needs none, "
                "so remove it"
            )

    def open(self, tag: str, attributes: dict[str, str]) -> None:
        self.depth += 1
        if self.event_depth and self.depth == self.event_depth + 1:
            key = attributes.get("key", "")
            if self.wanted.get(key) or (key not in self.wanted and self.wants(key)):
                value = attributes.get("value", "")
                if tag != "date":
                    value = self.shared.setdefault(value, value)
                self.put(key, value, len(self.lines) - 1)
        elif self.depth > MAX_NESTING:
            raise self.error(f"is nested more than {MAX_NESTING} deep, the limit; flatten it")
        elif self.depth <= 3:
            self.open_outer(tag.rpartition(":")[2], attributes)

    def open_outer(self, tag: str, attributes: dict[str, str]) -> None:
        if self.depth == 1 and tag != "log":
            raise self.error(f"begins with <{tag}>, not the <log> of XES; export it as XES or CSV")
        if tag == "event" and (self.depth == 2 or self.trace is not None):
            self.event_depth = self.depth
            self.lines.append(self.parser.CurrentLineNumber)
        elif tag == "trace" and self.depth == 2:
            self.trace, self.trace_begin = {}, len(self.lines)
        elif self.trace is not None and self.wants(key := "case:" + attributes.get("key", "")):
            self.trace[key] = attributes.get("value", "")

    def close(self, tag: str) -> None:
        if self.depth == self.event_depth:
            self.event_depth = 0
        elif self.depth == 2 and self.trace is not None:
            # Each trace is a case, even one with no name or with the name of another.
            case = self.trace.get(_CASE, "").strip() or "trace"
            self.traces[case] += 1
            self.trace[_CASE] = case if self.traces[case] == 1 else f"{case} #{self.traces[case]}"
            for key, value in self.trace.items():
                self.put(key, value, self.trace_begin)
            self.trace = None
        self.depth -= 1

    def wants(self, key: str) -> bool:
        if key not in self.wanted:
            self.wanted[key] = key in _STANDARD or name_key(key) in self.expect
        return self.wanted[key]

    def put(self, key: str, value: str, begin: int) -> None:
        """Set the column to the value, from row `begin` to the latest."""
        column = self.columns.setdefault(key, [])
        if len(column) != begin:
            column[begin:] = [""] * (begin - len(column))
        column += [value] * (len(self.lines) - begin)

    def grid(self) -> Grid:
        if not self.lines:
            raise ModelError(f"{self.name} has no events; export the log again")
        for key, column in self.columns.items():
            self.put(key, "", len(column))
        cells = tuple(map(as_cells, self.columns.values()))
        return Grid(self.name, tuple(self.columns), cells, np.array(self.lines), "line", "xes")
