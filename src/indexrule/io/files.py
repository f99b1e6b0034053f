"""Reading a user's file however it was compressed, within a limit, and writing one whole."""

import bz2
import gzip
import io
import lzma
import os
import re
import secrets
import stat
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path
from typing import IO, Any, TextIO

from indexrule.models.errors import ModelError

FilePath = str | os.PathLike[str]

MAX_FILE_SIZE = 2**30
"""The default limit on a file's size after decompression, in bytes."""

MAX_NESTING = 32
"""How deep the parts of a TOML, JSON or XES file may lie. No ordinary file comes near it."""

_CHUNK = 2**20
# Text shrinks about tenfold. Past both of these a file is measured before any more of it is kept.
_TRUSTED_SIZE, _TRUSTED_RATIO = 2**26, 40
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_drafts: set[Path] = set()


def size_limit(max_file_size: float | None) -> float:
    """Return the limit in force, in bytes: the one given, checked, or else the default."""
    if max_file_size is None:
        return MAX_FILE_SIZE
    if not (isinstance(max_file_size, Real) and max_file_size > 0):
        raise ModelError(f"max_file_size is {max_file_size!r}; give a positive number of bytes")
    return max_file_size


def too_large(name: str, size: str, limit: float) -> ModelError:
    """Return the error for a file past the limit; `size` continues a sentence about the file."""
    return ModelError(
        f"{name} {size}, and the limit is {limit:,.0f} bytes; raise it with max_file_size="
    )


def read_chunks(
    path: FilePath, *, max_file_size: float | None = None
) -> Generator[bytes, None, None]:
    """Yield a file's bytes a megabyte at a time, decompressed if it is gzip, bzip2 or xz.

    The content decides, not the name, and the file may be a pipe.

    Raises
    ------
    ModelError
        If the file is missing, unreadable, damaged or, once decompressed, past the limit.
    """
    name, limit = os.fspath(path), size_limit(max_file_size)
    try:
        with Path(name).expanduser().open("rb") as file:
            yield from _chunks(file, os.fstat(file.fileno()).st_size, name, limit)
    except OSError as error:
        raise ModelError(f"cannot read {name}: {str(error.strerror or error).lower()}") from None


def chunks_of(data: bytes, name: str, limit: float) -> Generator[bytes, None, None]:
    """Yield what `read_chunks` would for a file of these bytes."""
    return _chunks(io.BufferedReader(io.BytesIO(data)), len(data), name, limit)


def _chunks(
    file: io.BufferedReader, size: int, name: str, limit: float
) -> Generator[bytes, None, None]:
    if size > limit:
        raise too_large(name, f"has {size:,} bytes", limit)
    try:
        for signature, decompress in _DECOMPRESSORS.items():
            if re.match(signature, file.peek(10)):
                with decompress(file) as stream:
                    yield from _decompressed(stream, file, size, name, limit)
                return
        yield from _counted(file, name, limit)
    except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise  # the disk has failed, not the content
        problem = "is cut short" if isinstance(error, EOFError) else f"is damaged ({error})"
        raise ModelError(
            f"{name} is a compressed file that {problem}; download or compress it again"
        ) from None


def _counted(stream: IO[bytes], name: str, limit: float, seen: int = 0) -> Iterator[bytes]:
    while chunk := stream.read(_CHUNK):
        seen += len(chunk)
        if seen > limit:
            raise too_large(name, f"comes to at least {seen:,} bytes when unpacked", limit)
        yield chunk


def _decompressed(
    stream: IO[bytes], file: IO[bytes], size: int, name: str, limit: float
) -> Iterator[bytes]:
    """Yield the chunks, but refuse too many before the caller spends time and memory on them."""
    measured = not file.seekable()
    for chunk in _counted(stream, name, limit):
        yield chunk
        if measured:
            continue
        seen = stream.tell()
        expected = seen * size / file.tell()  # if the rest has shrunk as much as this part
        if expected > limit or seen > max(_TRUSTED_SIZE, _TRUSTED_RATIO * size):
            for _ in _counted(stream, name, limit, seen):
                pass
            stream.seek(seen)
            measured = True


def read_bytes(path: FilePath, *, max_file_size: float | None = None) -> bytes:
    """Return a file's bytes, decompressed; see `read_chunks`."""
    return join_chunks(read_chunks(path, max_file_size=max_file_size))


def join_chunks(chunks: Iterator[bytes]) -> bytes:
    """Join the chunks without holding them all twice, as ``b"".join`` would."""
    buffer = io.BytesIO()
    buffer.writelines(chunks)
    return buffer.getvalue()


@contextmanager
def atomic_write(path: FilePath) -> Iterator[TextIO]:
    """Open a UTF-8 text file that takes the place of `path` only once the block has ended well.

    After an error or Ctrl-C the old file is untouched and no other is left. Newlines are written
    as given. A link is followed, and a file that is replaced keeps its permissions.

    Raises
    ------
    ModelError
        If the file cannot be written.
    """
    target = Path(path).expanduser()
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            with target.open("w", encoding="utf-8", newline="") as file:
                yield file
        else:
            with _replacing(target.resolve()) as file:
                yield file
    except OSError as error:
        missing = isinstance(error, FileNotFoundError)
        reason = "its folder does not exist" if missing else str(error.strerror or error).lower()
        raise ModelError(f"cannot write {os.fspath(path)}: {reason}") from None


@contextmanager
def _replacing(target: Path) -> Iterator[io.TextIOWrapper]:
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
    try:
        _drafts.add(draft)
        with draft.open("x", encoding="utf-8", newline="") as file:
            if target.exists():
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
        _drafts.discard(draft)


def discard_drafts() -> None:
    """Remove the files that are still being written, for a process that ends without unwinding."""
    for draft in _drafts.copy():
        with suppress(OSError):
            draft.unlink()
