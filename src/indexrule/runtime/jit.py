"""How every kernel is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from indexrule import __version__

F = TypeVar("F", bound=Callable[..., Any])


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, kept apart for each release, and never the reason that a run fails."""

    def _index_key(self, *arguments: Any) -> tuple[Any, str]:
        # Numba looks only at a kernel's own file, and pip leaves the cache behind. After an upgrade
        # a kernel would go on running the old code of those that it calls in other files.
        return super()._index_key(*arguments), __version__

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # a file that was cut short, or that names a class since renamed
            return self._forget()

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except Exception:  # a full disk, or a file that `_forget` could not replace
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def _compile(function: F, **options: Any) -> F:
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # That error means that neither the install folder nor the user's cache folder is writable.
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)  # as ``cache=True`` does
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile a function with Numba, cached on disk and free of the interpreter lock.

    Kernels are serial. Callers that want more cores run them on ordinary threads, because
    Numba's fallback threading layer aborts the process when two threads enter it at once. A
    kernel cannot be interrupted, so a long job calls it a slice at a time.
    """
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Compile as `kernel` does, and let sums be reordered and fused so that they vectorise."""
    return _compile(function, fastmath={"reassoc", "contract"})


def inline_kernel(function: F) -> F:
    """Compile as `kernel` does, into each caller: for small helpers in a hot loop."""
    return _compile(function, inline="always")
