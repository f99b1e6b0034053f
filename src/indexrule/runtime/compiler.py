"""Kernels compiled by Numba, which is imported only when the first one is needed.

The first choice uses the cache on disk, and a few private parts of Numba and llvmlite that make
compiling or running quicker. If that fails, the kernel is compiled again with public parts only.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import Enum, auto
from itertools import chain
from threading import RLock
from traceback import walk_tb
from types import FunctionType
from typing import Any

_COMMON = {"nogil": True, "error_model": "numpy"}
_PRIVATE = {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"}

_listeners: list[Callable[[], None]] = []
_recovering = RLock()
_started = False


class Build(Enum):
    """Which parts of Numba and llvmlite a kernel may be compiled with."""

    TUNED = auto()
    PUBLIC = auto()


class Compiled:
    """A kernel that Python calls through `dispatcher`, with what to try next if that fails."""

    def __init__(self, source: Callable[[Build], FunctionType], options: dict[str, Any]) -> None:
        _start()
        self._source = source
        self._options = options | {"no_cfunc_wrapper": True}
        self._attempts = self._dispatchers()
        self.dispatcher = next(self._attempts)

    def recover(
        self, error: Exception, arguments: tuple[Any, ...], keywords: dict[str, Any]
    ) -> Any:
        """Repeat a call that failed before the kernel began to run. Raise any other error."""
        if not _raised_in_numba(error):
            raise error
        with _recovering:
            # The same dispatcher comes first: it keeps code that it compiled and could not save.
            for self.dispatcher in chain([self.dispatcher], self._attempts):  # noqa: B020
                try:
                    return self.dispatcher(*arguments, **keywords)
                except Exception as again:
                    if not _raised_in_numba(again):
                        raise
                    error = again
        raise error

    def _dispatchers(self) -> Iterator[Any]:
        with suppress(Exception):  # no folder for the cache is writable, or a private part is gone
            cached = self._dispatcher(Build.TUNED, cache=True)
            yield cached
            cached.recompile()  # empties the kernel's cache, where a file may be damaged
            yield cached
        with suppress(Exception):
            yield self._dispatcher(Build.TUNED)
        yield self._dispatcher(Build.PUBLIC)

    def _dispatcher(self, build: Build, **options: Any) -> Any:
        return _njit(self._source(build), self._options | options, build)


def helper(function: Callable[..., Any], options: dict[str, Any], build: Build) -> Any:
    """Compile a function for other kernels only. Leaving out its wrappers saves compile time."""
    return _njit(function, options | {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}, build)


def has_started() -> bool:
    """Return whether this process has compiled or loaded a kernel."""
    return _started


@contextmanager
def when_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Call `listener` whenever Numba begins to compile in this block, but not when it loads."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _njit(function: Callable[..., Any], options: dict[str, Any], build: Build) -> Any:
    import numba

    if build is Build.PUBLIC:
        options = {name: value for name, value in options.items() if name not in _PRIVATE}
    return numba.njit(**_COMMON, **options)(function)


def _raised_in_numba(error: Exception) -> bool:
    """Tell a failure to compile, load or save from an error that a running kernel raised.

    Numba does the first three in methods of the dispatcher that are written in Python.
    """
    frames = (frame for frame, _ in walk_tb(error.__traceback__))
    return any(frame.f_globals.get("__name__", "").startswith("numba.") for frame in frames)


def _start() -> None:
    global _started
    if not _started:
        _started = True
        with suppress(Exception):  # without Numba's events, only the notice is lost
            _listen()


def _listen() -> None:
    from numba.core import event

    class Relay(event.Listener):  # type: ignore[misc]
        def on_start(self, *_: object) -> None:
            for listener in _listeners:
                listener()

        def on_end(self, *_: object) -> None:
            pass

    event.register("numba:compile", Relay())
