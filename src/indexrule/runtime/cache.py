"""The names under which Numba keeps compiled kernels on disk."""

import os
import sys
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from indexrule import __version__


def key(name: str, files: Iterable[str]) -> str:
    """Return a kernel's name with a checksum of the release and of the files that it is made from.

    Numba looks only at a kernel's own file, and pip leaves the cache behind. Without the checksum,
    a kernel would go on running the old code of those that it calls in other files.
    """
    checksum = zlib.crc32(__version__.encode())
    for file in sorted(files):
        with suppress(OSError):  # an installation without sources
            checksum = zlib.crc32(Path(file).read_bytes(), checksum)
    return f"{name}_{checksum:08x}"


@cache
def holds(file: str, name: str) -> bool:
    """Guess, without starting Numba, whether an earlier run has compiled the kernel with this key.

    A wrong guess costs a few seconds at most.
    """
    source = Path(file)
    index = f"{source.stem}.{name}-*.py{sys.version_info.major}{sys.version_info.minor}*.nbi"
    elsewhere = f"{source.parent.name}_*/{index}"
    with suppress(OSError, RuntimeError):  # a folder that cannot be read, or no home folder
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return any(Path(chosen).glob(elsewhere))
        if any((source.parent / "__pycache__").glob(index)):
            return True
        return any(
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "numba").glob(
                elsewhere
            )
        )
    return False
