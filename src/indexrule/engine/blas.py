"""Threaded matrix products that work in place on part of a larger array.

SciPy's Python wrappers copy a block that is not contiguous. Its Cython interface takes a leading
dimension, so we call that through ctypes. The calls stay outside the compiled kernels, because
Numba cannot cache a kernel that holds a function's address.
"""

import ctypes
from collections.abc import Callable

from scipy.linalg import cython_blas

from indexrule.runtime.arrays import Floats

_ONE = ctypes.byref(ctypes.c_double(1))


def _routine(name: str, arguments: int) -> Callable[..., None]:
    capsule = vars(cython_blas)["__pyx_capi__"][name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_dgemm = _routine("dgemm", 13)
_dtrmm = _routine("dtrmm", 11)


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


def add_product(c: Floats, a: Floats, b: Floats) -> None:
    """Do ``c += a @ b`` in place. Each is a view with contiguous rows or contiguous columns."""
    if c.shape != (a.shape[0], b.shape[1]) or a.shape[1] != b.shape[0]:
        raise ValueError(f"cannot add the product of {a.shape} and {b.shape} to {c.shape}")
    if not (a.size and b.size):
        return
    (flag_a, *at_a), (flag_b, *at_b), (flag_c, *at_c) = _layout(a), _layout(b), _layout(c)
    if flag_c == b"T":
        add_product(c.T, b.T, a.T)
        return
    sizes = _int(c.shape[1]), _int(c.shape[0]), _int(a.shape[1])
    _dgemm(flag_b, flag_a, *sizes, _ONE, *at_b, *at_a, _ONE, *at_c)


def multiply_by_unit_upper(u: Floats, b: Floats) -> None:
    """Do ``b = u @ b`` in place, for upper triangular `u` with ones on its diagonal."""
    (flag_u, *at_u), (flag_b, *at_b) = _layout(u), _layout(b)
    if u.shape != (len(b), len(b)) or flag_u + flag_b != b"NN":
        raise ValueError("both matrices need contiguous rows, and shapes that match")
    _dtrmm(b"R", b"L", b"N", b"U", _int(b.shape[1]), _int(len(b)), _ONE, *at_u, *at_b)
