import errno
import runpy

import pytest
from numba.core.caching import IndexDataCacheFile

from indexrule.runtime import jit

SOURCE = """
from indexrule.runtime.jit import kernel

@kernel
def shifted(x):
    return x + SHIFT
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Define a kernel anew, as a later process would, around something from another file."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (path := tmp_path / "kernels.py").write_text(SOURCE)
    return lambda shift: runpy.run_path(path, {"SHIFT": shift}, __name__)["shifted"]


def test_a_new_release_does_not_run_the_code_of_the_last(start, monkeypatch):
    assert start(1)(10) == 11
    assert start(2)(10) == 11  # from the cache
    monkeypatch.setattr(jit, "__version__", "next")
    assert start(2)(10) == 12


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_replaced(start, tmp_path, pattern):
    start(1)(10)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:40])
    assert start(2)(10) == 12
    assert start(3)(10) == 12  # from the cache again


def test_a_full_disk_does_not_stop_a_run(start, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert start(1)(10) == 11
