"""Threaded matrix products that work in place on part of a larger array.

SciPy's Python wrappers copy a block that is not contiguous. Its Cython interface takes a leading
dimension, so we call that through ctypes. The calls stay outside the compiled kernels, because
Numba cannot cache a kernel that holds a function's address.

The table of those addresses is a private part of Cython. It is used only if each routine has the
expected C signature and gets a small product right. Otherwise NumPy does the work, with copies.
"""

import ctypes
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from indexrule.runtime.arrays import Floats

_ONE = ctypes.byref(ctypes.c_double(1))
_SLAB = 1 << 20  # entries of a product that NumPy forms at a time


class _Routines(NamedTuple):
    dgemm: Callable[..., None]
    dtrmm: Callable[..., None]

    def add_product(self, c: Floats, a: Floats, b: Floats) -> None:
        (flag_a, *at_a), (flag_b, *at_b), (flag_c, *at_c) = _layout(a), _layout(b), _layout(c)
        if flag_c == b"T":
            self.add_product(c.T, b.T, a.T)
            return
        sizes = _int(c.shape[1]), _int(c.shape[0]), _int(a.shape[1])
        self.dgemm(flag_b, flag_a, *sizes, _ONE, *at_b, *at_a, _ONE, *at_c)

    def multiply_by_unit_upper(self, u: Floats, b: Floats) -> None:
        (flag_u, *at_u), (flag_b, *at_b) = _layout(u), _layout(b)
        if flag_u + flag_b != b"NN":
            raise ValueError("both matrices need contiguous rows")
        self.dtrmm(b"R", b"L", b"N", b"U", _int(b.shape[1]), _int(len(b)), _ONE, *at_u, *at_b)


def add_product(c: Floats, a: Floats, b: Floats) -> None:
    """Do ``c += a @ b`` in place. Each is a view with contiguous rows or contiguous columns."""
    if c.shape != (a.shape[0], b.shape[1]) or a.shape[1] != b.shape[0]:
        raise ValueError(f"cannot add the product of {a.shape} and {b.shape} to {c.shape}")
    if not (a.size and b.size):
        return
    if routines := _routines():
        routines.add_product(c, a, b)
        return
    rows = 1 + _SLAB // c.shape[1]
    for top in range(0, len(c), rows):
        c[top : top + rows] += a[top : top + rows] @ b


def multiply_by_unit_upper(u: Floats, b: Floats) -> None:
    """Do ``b = u @ b`` in place, for upper triangular `u` with ones on its diagonal."""
    if u.shape != (len(b), len(b)):
        raise ValueError(f"cannot multiply {u.shape} and {b.shape} in place")
    if routines := _routines():
        routines.multiply_by_unit_upper(u, b)
    else:
        b += np.triu(u, 1) @ b


@cache
def _routines() -> _Routines | None:
    """Return SciPy's routines, or None if they are missing or have changed."""
    with suppress(Exception):
        routines = _Routines(_routine("dgemm", "cciiiddididdi"), _routine("dtrmm", "cccciiddidi"))
        u, b = np.array([[1.0, 2.0], [0.0, 1.0]]), np.arange(6.0).reshape(2, 3)
        added, multiplied = b.copy(), b.copy()
        routines.add_product(added, u, b)
        routines.multiply_by_unit_upper(u, multiplied)
        if np.array_equal(added, b + u @ b) and np.array_equal(multiplied, u @ b):
            return routines
    return None


def _routine(name: str, kinds: str) -> Callable[..., None]:
    """Return a routine whose arguments point to these kinds: c(har), i(nt) and d(ouble)."""
    from scipy.linalg import cython_blas

    capsule = vars(cython_blas)["__pyx_capi__"][name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    pointers = {"c": r"char \*", "i": r"int \*", "d": r"(double|\w+_d) \*"}
    expected = ", ".join(pointers[kind] for kind in kinds)
    if not re.fullmatch(rf"void \({expected}\)", signature.decode()):
        raise TypeError(f"{name} has the signature {signature}")  # a call could corrupt memory
    address = get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(kinds))(address)


def _int(value: int) -> object:
    return ctypes.byref(ctypes.c_int(value))


def _layout(view: Floats) -> tuple[bytes, int, object]:
    """Describe a view's transpose to column-major BLAS: a flag, an address, a leading dimension."""
    (rows, columns), (down, across) = view.shape, view.strides
    if view.dtype.char == "d":
        if (across == 8 or columns == 1) and (down >= 8 * columns or rows == 1):
            return b"N", view.ctypes.data, _int(max(down // 8, columns))
        if (down == 8 or rows == 1) and across >= 8 * rows:
            return b"T", view.ctypes.data, _int(across // 8)
    raise ValueError("BLAS needs doubles with contiguous rows or contiguous columns")
