"""The W3C extended log format of IIS and CloudFront, whose header is a ``#Fields:`` comment."""

import re
from collections.abc import Set
from dataclasses import replace

from indexrule.io.tables.formats.delimited import read_delimited
from indexrule.io.tables.grids import Grid
from indexrule.models.errors import ModelError

_TOP = re.compile(rb"\s*+(?:#(?!Fields:)[^\n]*+\n)*+#Fields:")
_FIELDS = re.compile(rb"(?m)^#Fields:(.*)")


def is_w3c(data: bytes) -> bool:
    """Say whether the text begins with comments, one of which lists the fields."""
    return _TOP.match(data) is not None


def read_w3c(data: bytes, name: str, expect: Set[str], limit: float) -> Grid:
    """Return a row for each request. The comments become blank rows, which keeps the numbering."""
    data = data.lstrip(b" \t")
    if len({tuple(fields.split()) for fields in _FIELDS.findall(data)}) > 1:
        raise ModelError(f"{name} changes its fields part way; split it at that '#Fields:' line")
    data = _FIELDS.sub(lambda line: b" ".join(line[1].split()), data, count=1)
    data = re.sub(rb"(?m)^#.*", b"", data).replace(b"\t", b" ").replace(b" ", b"\t")
    return replace(read_delimited(data, name, expect, limit, "\t"), usual_point=True)
