"""The file formats that are particular to event logs."""

from indexrule.io.logs.sources import ocel
from indexrule.io.logs.sources.mxml import MxmlEvents, is_mxml
from indexrule.io.logs.sources.xes import XesEvents
from indexrule.io.logs.sources.xml_events import is_xml
from indexrule.io.tables.formats.source import Format

FORMATS = (
    Format(ocel.is_sqlite, ocel.refuse_sqlite),
    Format(ocel.is_json, ocel.refuse_json),
    Format(is_mxml, lambda source: MxmlEvents(source).read()),
    Format(is_xml, lambda source: XesEvents(source).read()),
)
