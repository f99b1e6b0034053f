"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the install folder nor the user's cache folder is writable
        return cast(F, numba.njit(**options)(function))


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
