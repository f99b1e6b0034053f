"""Event logs in MXML, the format of ProM 5 that came before XES. Its fields get their XES names."""

import re

from indexrule.io.files import MAX_NESTING
from indexrule.io.logs.sources.xml_events import CASE, XmlEvents, is_xml, opening_text
from indexrule.io.tables.formats.source import Source
from indexrule.models.notes import Caveat

_FIELDS = {
    "WorkflowModelElement": "concept:name",
    "EventType": "lifecycle:transition",
    "Timestamp": "time:timestamp",
    "Originator": "org:resource",
}
_PROCESS, _CASE, _EVENT = 2, 3, 4  # the depths of these elements
_SEVERAL = Caveat(
    "The file holds several processes, and their cases were read as one log. "
    "To study one process, export it alone."
)


def is_mxml(source: Source) -> bool:
    """Say whether the file is XML whose first element is ``<WorkflowLog>``."""
    if not is_xml(source):
        return False
    tags = re.finditer(r"(?s)<!--.*?(?:-->|$)|<(?:\w+:)?(\w+)", opening_text(source))
    return next((tag[1] for tag in tags if tag[1]), None) == "WorkflowLog"


class MxmlEvents(XmlEvents):
    """``<ProcessInstance>`` elements, whose ``<AuditTrailEntry>`` elements hold fields as text."""

    format = "mxml"

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.in_event = False
        self.field: str | None = None  # the column whose text is being collected
        self.text: list[str] = []
        self.own_word = ""  # an event type outside the standard ones
        self.parser.buffer_text = True

    def open(self, tag: str, attributes: dict[str, str]) -> None:
        """Begin a case, an event or a field."""
        self.depth += 1
        tag = tag.rpartition(":")[2]
        if self.depth > MAX_NESTING:
            raise self.too_deep()
        if self.in_event and self.depth == _EVENT + 1 and tag in _FIELDS:
            self._open_field(_FIELDS[tag], attributes.get("unknowntype", ""))
        elif tag == "Attribute" and self.case is not None:
            key = ("" if self.in_event else "case:") + attributes.get("name", "")
            if key != CASE and key not in _FIELDS.values() and self.wants(key):
                self._open_field(key, "")
        elif tag == "AuditTrailEntry" and self.depth == _EVENT and self.case is not None:
            self.in_event = True
            self.lines.append(self.parser.CurrentLineNumber)
        elif tag == "ProcessInstance" and self.depth == _CASE:
            self.open_case({CASE: attributes.get("id", "")})
        elif tag == "Process" and self.depth == _PROCESS and self.lines:
            self.notes[:] = [_SEVERAL]

    def close(self, tag: str) -> None:
        """End a field, an event or a case."""
        if self.field is not None:
            self._close_field(self.field)
        if self.depth == _EVENT:
            self.in_event = False
        elif self.depth == _CASE and self.case is not None:
            self.close_case(self.case)
        self.depth -= 1

    def _open_field(self, key: str, own_word: str) -> None:
        self.field, self.own_word, self.text = key, own_word, []
        self.parser.CharacterDataHandler = self.text.append

    def _close_field(self, key: str) -> None:
        self.field = self.parser.CharacterDataHandler = None
        value = self.own_word or "".join(self.text).strip()
        if key != "time:timestamp":
            value = self.shared.setdefault(value, value)
        if self.in_event:
            self.put(key, value, len(self.lines) - 1)
        elif self.case is not None:
            self.case[key] = value
