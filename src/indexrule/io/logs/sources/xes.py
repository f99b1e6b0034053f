"""Event logs in XES (IEEE 1849)."""

from indexrule.io.files import MAX_NESTING
from indexrule.io.logs.sources import ocel
from indexrule.io.logs.sources.xml_events import XmlEvents


class XesEvents(XmlEvents):
    """A ``<log>`` of ``<trace>`` elements, whose ``<event>`` elements hold typed attributes."""

    format = "xes"
    event_depth = 0  # of the event that is open, or 0

    def open(self, tag: str, attributes: dict[str, str]) -> None:
        """Keep an attribute of an event, or begin a trace or an event."""
        depth = self.depth = self.depth + 1
        if depth == self.event_depth + 1 and self.event_depth:
            key = attributes.get("key", "")
            if (wanted := self.wanted.get(key)) or (wanted is None and self.wants(key)):
                value = attributes.get("value", "")
                if tag != "date":
                    value = self.shared.setdefault(value, value)
                row, column = len(self.lines) - 1, self.columns.get(key)
                if column and len(column) == row:  # the usual case, in which `put` would be slow
                    column.append(value)
                else:
                    self.put(key, value, row)
        elif depth > MAX_NESTING:
            raise self.too_deep()
        elif depth <= 3:
            self._open_outer(tag.rpartition(":")[2], attributes)

    def close(self, tag: str) -> None:
        """End an event or a trace."""
        depth = self.depth
        if depth == self.event_depth:
            self.event_depth = 0
        elif depth == 2 and self.case is not None:
            self.close_case(self.case)
        self.depth = depth - 1

    def _open_outer(self, tag: str, attributes: dict[str, str]) -> None:
        if self.depth == 1 and tag != "log":
            raise self.error(
                f"begins with <{tag:.60}>, not the <log> of XES or the <WorkflowLog> of MXML; "
                "export it as XES or CSV"
            )
        if self.depth == 2 and tag in ocel.XML_SECTIONS:
            raise ocel.xml_error(self.source)
        if tag == "event" and (self.depth == 2 or self.case is not None):
            self.event_depth = self.depth
            self.lines.append(self.parser.CurrentLineNumber)
        elif tag == "trace" and self.depth == 2:
            self.open_case({})
        elif self.case is not None and self.wants(key := "case:" + attributes.get("key", "")):
            self.case[key] = attributes.get("value", "")
