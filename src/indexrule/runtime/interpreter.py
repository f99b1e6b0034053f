"""A kernel's source, run by Python with the arithmetic of compiled code.

Python raises an exception where compiled code gives an infinity or a NaN, and its integers never
wrap around. NumPy's scalars behave as compiled code does. So the interpreted copy of a kernel gets
NumPy scalars as its arguments, as its float constants, and from ``math`` and ``float``.

A kernel's author must still avoid two things. Do not divide by an integer that may be zero if both
numbers come only from literals, ``len`` and ``range``. Do not add or subtract two booleans.
"""

import math
from collections.abc import Callable
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

_SCALARS: dict[type, Callable[[Any], Any]] = {float: np.float64, int: np.int64}


def run(function: Callable[..., Any], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    """Call the interpreted copy of a kernel, and return the types that compiled code returns."""
    named = {name: _each(_as_numpy, value) for name, value in keywords.items()}
    with np.errstate(all="ignore"):
        return _each(_as_python, function(*_each(_as_numpy, arguments), **named))


def adapt(value: Any) -> Any:
    """Return what interpreted code uses in place of a global value, a constant or a code object."""
    if value is math:
        return _MATH
    if value is float:
        return np.float64
    if isinstance(value, CodeType):
        return value.replace(co_consts=adapt(value.co_consts))
    if isinstance(value, tuple):
        return _each(adapt, value)
    return np.float64(value) if type(value) is float else value


def _each(convert: Callable[[Any], Any], value: Any) -> Any:
    """Convert a value, or everything in it if it is a tuple or a named tuple."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [_each(convert, item) for item in value])
    return convert(value)


def _as_numpy(value: Any) -> Any:
    convert = _SCALARS.get(type(value))
    return value if convert is None else convert(value)


def _as_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_) else value


def _never_raising(name: str) -> Callable[..., Any]:
    """Wrap a function of ``math``, which rounds as compiled code does. NumPy may not."""
    function = getattr(math, name)
    at_limits = getattr(np, _NUMPY_NAMES.get(name, name), lambda *_: math.inf)

    def call(*arguments: Any) -> Any:
        try:
            result = function(*arguments)
        except (OverflowError, ValueError):
            result = at_limits(*arguments)
        return np.float64(result) if type(result) is float else result

    return call


_NUMPY_NAMES = {"pow": "power"} | {
    f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
_MATH = SimpleNamespace(
    **{
        name: _never_raising(name) if callable(value) else np.float64(value)
        for name, value in vars(math).items()
        if not name.startswith("_")
    }
)
