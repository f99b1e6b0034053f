"""The file formats that are particular to event logs."""

from indexrule.io.logs.xes import is_xml, read_xes
from indexrule.io.tables.formats.source import Format

FORMATS = (
    Format(
        lambda source: is_xml(source.head),
        lambda source: read_xes(source.chunks(), source.name, source.expect, source.encoding),
    ),
)
