"""The cache on disk, and what happens when a private part of Numba or llvmlite has changed."""

import errno
import sys

import numba.core.event
import numpy as np
import pytest
from llvmlite import ir
from numba.core.caching import IndexDataCacheFile
from numba.core.cpu import CPUTargetOptions

from indexrule.engine.sparse import prefetch
from indexrule.runtime import cache, compiler
from indexrule.runtime.compiler import Build
from indexrule.runtime.jit import compiled_as

SHIFTED = """
@kernel
def shifted(x):
    return x + SHIFT
"""
FIRST = """
@borrowing_kernel
def first(values):
    return values[0]

@kernel
def twice_first(values):
    return 2 * first(values)
"""
FETCHING = """
@kernel
def fetching(values):
    fetch(values, 10**9)
    return values[1]
"""


def broken(*_, **__):
    raise TypeError("this has changed")


@pytest.fixture
def start(define):
    """Define a kernel around a value that the cache cannot see, to show which code is run."""
    return lambda shift: define(SHIFTED, SHIFT=shift)["shifted"]


def test_a_new_release_does_not_run_the_code_of_the_last(start, monkeypatch):
    assert start(1)(10) == 11
    assert start(2)(10) == 11  # from the cache
    monkeypatch.setattr(cache, "__version__", "next")
    assert start(2)(10) == 12


def test_a_change_to_a_kernel_in_another_file_is_noticed(define):
    for shift in (1, 2):
        inner = define(SHIFTED.replace("SHIFT", str(shift)), "inner.py")["shifted"]
        outer = define("@kernel\ndef outer(x):\n    return inner(x)", inner=inner)["outer"]
        assert outer(10) == 10 + shift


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
    shifted = start(1)
    assert (shifted(10), shifted(0.5)) == (11, 1.5)


@pytest.mark.parametrize("method", ["__init__", "load", "save"])
def test_a_cache_that_does_not_work_is_left_out(start, monkeypatch, method):
    monkeypatch.setattr(IndexDataCacheFile, method, broken)
    assert start(1)(10) == 11


@pytest.mark.parametrize("option", sorted(compiler._PRIVATE))
def test_a_private_option_that_is_gone_is_left_out(define, monkeypatch, option):
    njit, refused = numba.njit, []

    def without_option(**options):
        if option in options:  # Numba refuses an unknown option when it compiles
            refused.append(options.pop(option))
            options["no_such_option"] = True
        return njit(**options)

    assert hasattr(CPUTargetOptions, option)
    monkeypatch.setattr(numba, "njit", without_option)
    assert define(FIRST)["twice_first"](np.array([4.0])) == 8
    assert refused


@pytest.mark.parametrize("change", ["none", "no intrinsic", "no builder", "raises", "bad code"])
def test_prefetching_is_left_out_if_it_cannot_be_compiled(define, monkeypatch, change):
    declare = ir.Module.declare_intrinsic

    def misdeclare(module, name, *rest):
        if name != "llvm.prefetch":
            return declare(module, name, *rest)
        return broken() if change == "raises" else ir.Function(module, rest[1], "llvm.sqrt.f64")

    if change == "no intrinsic":
        monkeypatch.delattr("numba.extending.intrinsic")
    elif change == "no builder":
        monkeypatch.setitem(sys.modules, "llvmlite", None)
    elif change != "none":
        monkeypatch.setattr(ir.Module, "declare_intrinsic", misdeclare)
    fetch = compiled_as(prefetch._compiled_fetch)(lambda array, row: None)
    assert define(FETCHING, fetch=fetch)["fetching"](np.arange(3.0)) == 1
    assert (Build.PUBLIC in fetch._helpers) == (change != "none")


def test_compiling_is_announced_and_loading_is_not(start, compilations):
    start(1)(10)
    assert compilations
    compilations.clear()
    start(1)(10)
    assert not compilations


@pytest.mark.parametrize("name", ["Listener", "register"])
@pytest.mark.parametrize("missing", [True, False])
def test_kernels_run_without_numbas_events(start, monkeypatch, name, missing):
    monkeypatch.setattr(compiler, "_started", False)
    with monkeypatch.context() as changed:  # only while we look: Numba itself needs its events
        changed.setattr(numba.core.event, name, broken)
        if missing:
            changed.delattr(numba.core.event, name)
        compiler._start()
    assert start(1)(10) == 11


def test_a_kernel_that_raises_is_not_run_again(define):
    source = "@kernel\ndef fail(runs):\n    runs[0] += 1\n    return np.empty(-runs[0])"
    runs = np.zeros(1, np.int64)
    with pytest.raises(ValueError, match="negative dimensions"):
        define(source)["fail"](runs)
    assert runs[0] == 1


def test_a_kernel_that_cannot_be_compiled_says_why(define):
    wrong = define("@kernel\ndef wrong(x):\n    return x.no_such_field")["wrong"]
    for _ in range(2):
        with pytest.raises(numba.TypingError, match="no_such_field"):
            wrong(1.0)
