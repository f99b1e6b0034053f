"""Zip archives: finding the one table in an archive, and unpacking a member within a limit."""

import bz2
import copy
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any

from indexrule.io.files import too_large
from indexrule.models.errors import ModelError, some

_ADDED_BY_SYSTEM = re.compile(
    r"(^|/)(__MACOSX/|\.[^/.][^/]*$|Thumbs\.db$|desktop\.ini$|_SUCCESS$)", re.I
)
_DESCRIPTION = re.compile(
    r"(read.?me|licen[cs]e|notice|citation)\b.*|metadata\.\w+|(?-i:DATA)\.xml"
    r"|.*\.(md|pdf|html?|png)",
    re.I,
)
_OTHER_PROGRAMS = {"mimetype": "an OpenDocument file", "[Content_Types].xml": "an Office file"}


def is_zip(head: bytes) -> bool:
    """Say whether a file begins as a zip archive does, even an empty one."""
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


@contextmanager
def opened(data: bytes, name: str, limit: float) -> Iterator[zipfile.ZipFile]:
    """Open an archive whose members declare no more than the limit, and report any damage."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if (size := sum(member.file_size for member in archive.infolist())) > limit:
                raise too_large(name, f"comes to {size:,} bytes when unpacked", limit)
            if any(member.flag_bits & 1 for member in archive.infolist()):
                raise ModelError(f"{name} is a zip archive with a password; unpack it first")
            yield archive
    except ModelError:
        raise
    except (
        *(zipfile.BadZipFile, zlib.error, lzma.LZMAError),
        *(EOFError, OSError, OverflowError, RuntimeError, ValueError),
    ) as error:
        raise ModelError(
            f"{name} is a damaged workbook or zip archive ({error or 'it is cut short'}); "
            "download or save it again"
        ) from None


def unpacked(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Return a member's bytes, and never unpack more of them than it declares."""
    if member.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)
    # For these two methods zipfile unpacks everything before it looks at the size.
    stored: Any = copy.copy(member)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, member.compress_size
    stored.CRC = None
    packed = archive.read(stored)
    if member.compress_type == zipfile.ZIP_BZIP2:
        data = bz2.BZ2Decompressor().decompress(packed, member.file_size)
    else:  # after its 5 bytes of settings, a .lzma file has the size; here that is left open
        alone = packed[4:9] + b"\xff" * 8 + packed[9:]
        data = lzma.LZMADecompressor(lzma.FORMAT_ALONE, 2**30).decompress(alone, member.file_size)
    if zlib.crc32(data) != member.CRC:
        raise zipfile.BadZipFile(f"Bad CRC-32 for file {member.filename!r}")
    return data


def only_table(data: bytes, name: str, limit: float) -> tuple[str, bytes] | None:
    """Return the name and the bytes of an archive's one table, or None if it is a workbook."""
    with opened(data, name, limit) as archive:
        if "xl/workbook.xml" in (names := archive.namelist()):
            return None
        for sign, kind in _OTHER_PROGRAMS.items():
            if sign in names:
                raise ModelError(f"{name} is {kind} that is not xlsx; save it as xlsx or CSV")
        files = [
            member
            for member in archive.infolist()
            if not (member.filename.endswith("/") or _ADDED_BY_SYSTEM.search(member.filename))
        ]
        tables = [
            each for each in files if not _DESCRIPTION.fullmatch(PurePosixPath(each.filename).name)
        ]
        if not (tables := tables or files):
            raise ModelError(f"{name} is a zip archive with no file in it")
        if len(tables) > 1:
            listed = some((each.filename for each in tables), 10)
            raise ModelError(
                f"{name} is a zip archive of {len(tables):,} files ({listed}); "
                "unpack it, and name the one to read"
            )
        return tables[0].filename, unpacked(archive, tables[0])
