"""Kernels: functions that Python runs while the work is small, and Numba compiles otherwise.

Compiling takes seconds, and even loading compiled code takes longer than a small problem does. So
each call from Python goes the way that `budget` expects to be quicker. There is one source. It is
copied for each way, and the copy's globals hold the matching copies of the kernels that it calls.
A call from one kernel to another therefore never comes through here.

A kernel must name another kernel directly (``push``, not ``heap.push``). Kernels are serial, and
release the interpreter lock when compiled. Callers that want more cores run them on ordinary
threads, because Numba's fallback threading layer aborts the process when two threads enter it at
once. Compiled code cannot be interrupted, so a long job runs a slice at a time or watches a flag.
"""

import dis
from collections.abc import Callable, Iterator
from functools import cached_property, update_wrapper
from threading import RLock
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

from indexrule.runtime import budget, cache, compiler, interpreter
from indexrule.runtime.compiler import Build

F = TypeVar("F", bound=Callable[..., Any])

_REORDER = {"reassoc", "contract"}
_copying = RLock()


class Kernel:
    """A function that is interpreted or compiled, whichever is quicker for the work at hand."""

    def __init__(self, function: Any, **options: Any) -> None:
        update_wrapper(self, function)
        self.function: FunctionType = function
        self.options = options
        self._compiled: compiler.Compiled | None = None
        self._helpers: dict[Build, Any] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Run the kernel. Once it has been compiled or loaded, it is never interpreted again."""
        if (compiled := self._compiled) is None:
            if budget.allows((*arguments, *keywords.values()), self._is_cached):
                with budget.spending():
                    return interpreter.run(self.interpreted, arguments, keywords)
            with _copying:
                compiled = self._compiled or compiler.Compiled(self._entry, self.options)
                self._compiled = compiled
        try:
            return compiled.dispatcher(*arguments, **keywords)
        except Exception as error:
            return compiled.recover(error, arguments, keywords)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @cached_property
    def interpreted(self) -> Callable[..., Any]:
        """The copy that Python runs."""
        names = {"float": float} | self._globals
        scope = {
            name: value.interpreted if isinstance(value, Kernel) else interpreter.adapt(value)
            for name, value in names.items()
        }
        return self._copy(interpreter.adapt(self.function.__code__), scope)

    def helper(self, build: Build) -> Any:
        """Return what other compiled kernels call."""
        with _copying:
            if build not in self._helpers:
                self._helpers[build] = compiler.helper(self._source(build), self.options, build)
            return self._helpers[build]

    def _entry(self, build: Build) -> FunctionType:
        """Return the copy to compile for calls from Python. Its name is its key in the cache."""
        copy = self._source(build)
        copy.__qualname__ = self._cache_key
        return copy

    def _source(self, build: Build) -> FunctionType:
        scope = {
            name: value.helper(build) if isinstance(value, Kernel) else value
            for name, value in self._globals.items()
        }
        return self._copy(self.function.__code__, scope)

    def _copy(self, code: CodeType, scope: dict[str, Any]) -> FunctionType:
        original = self.function
        scope = original.__globals__ | scope
        copy = FunctionType(code, scope, None, original.__defaults__, original.__closure__)
        copy.__qualname__ = original.__qualname__
        return copy

    @cached_property
    def _globals(self) -> dict[str, Any]:
        """The global values that the source reads."""
        scope = self.function.__globals__
        return {name: scope[name] for name in _names(self.function.__code__) if name in scope}

    def _files(self) -> set[str]:
        called = (value for value in self._globals.values() if isinstance(value, Kernel))
        return {self.function.__code__.co_filename}.union(*(each._files() for each in called))

    @cached_property
    def _cache_key(self) -> str:
        return cache.key(self.function.__name__, self._files())

    def _is_cached(self) -> bool:
        return cache.holds(self.function.__code__.co_filename, self._cache_key)


class _Primitive(Kernel):
    """A helper for kernels that has one body for Python, and another for the compiler."""

    def __init__(self, function: Any, make: Callable[[Build], Any]) -> None:
        super().__init__(function)
        self._make = make

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def helper(self, build: Build) -> Any:
        with _copying:
            if build not in self._helpers:
                self._helpers[build] = self._make(build)
            return self._helpers[build]


def _names(code: CodeType) -> Iterator[str]:
    """Yield the global names that some code reads, with those in its comprehensions."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def kernel(function: F) -> F:
    """Make a function a kernel. It must not call itself, directly or through others."""
    return cast(F, Kernel(function))


def vector_kernel(function: F) -> F:
    """Make a kernel whose sums the compiler may reorder and fuse, which changes their rounding."""
    return cast(F, Kernel(function, fastmath=_REORDER))


def inline_kernel(function: F) -> F:
    """Make a kernel that is compiled into each caller: for a small helper in a hot loop."""
    return cast(F, Kernel(function, inline="always"))


def borrowing_kernel(function: F) -> F:
    """Make a kernel that keeps no reference counts: for a hot helper that makes no array."""
    return cast(F, Kernel(function, _nrt=False, forceinline=True))


def borrowing_vector_kernel(function: F) -> F:
    """Make a kernel that is both a `borrowing_kernel` and a `vector_kernel`."""
    return cast(F, Kernel(function, _nrt=False, forceinline=True, fastmath=_REORDER))


def compiled_as(make: Callable[[Build], Any]) -> Callable[[F], F]:
    """Have compiled kernels call ``make(build)`` in place of the decorated function.

    `make` runs only when something is compiled or loaded, so it is the place to import Numba.
    """

    def replace(function: F) -> F:
        return cast(F, _Primitive(function, make))

    return replace


def interpreted_as(function: Callable[..., Any]) -> Callable[[F], F]:
    """Have interpreted kernels call `function` in place of the decorated kernel.

    It is for a basic operation that the standard library does much faster, with the same result.
    """

    def replace(target: F) -> F:
        cast(Kernel, target).interpreted = function
        return target

    return replace
