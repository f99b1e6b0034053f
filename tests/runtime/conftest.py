import runpy

import pytest

from indexrule.runtime import budget, cache, compiler

HEADER = """
import math
import numpy as np
from indexrule.runtime.jit import borrowing_kernel, kernel
"""


@pytest.fixture
def define(tmp_path, monkeypatch):
    """Define kernels from their source as a new process would, with a cache of the test's own."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("INDEXRULE_JIT", "always")

    def start(source, file="kernels.py", **names):
        monkeypatch.setattr(budget, "_spent", 0.0)
        cache.holds.cache_clear()
        path = tmp_path / file
        if not path.exists() or path.read_text() != HEADER + source:  # Numba may go by its date
            path.write_text(HEADER + source)
        return runpy.run_path(path, names, __name__)

    return start


@pytest.fixture
def compilations():
    """Return a list that gets an item whenever Numba compiles."""
    seen = []
    with compiler.when_compiling(lambda: seen.append(True)):
        yield seen
