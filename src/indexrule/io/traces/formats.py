"""The file formats that are particular to traces."""

from indexrule.io.tables.formats.source import Format
from indexrule.io.traces.swf import is_swf, read_swf

FORMATS = (
    Format(
        lambda source: is_swf(source.text, source.name),
        lambda source: read_swf(source.text, source.name),
    ),
)
