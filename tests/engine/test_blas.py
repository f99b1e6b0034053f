import ctypes

import numpy as np
import pytest
from scipy.linalg import cython_blas

from indexrule.engine import blas

TABLE = dict(cython_blas.__pyx_capi__)
IDLE = ctypes.CFUNCTYPE(None)(lambda: None)


def capsule(signature):
    """Return an entry for SciPy's table that has this signature and does nothing."""
    kind = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
    return kind(("PyCapsule_New", ctypes.pythonapi))(IDLE, signature, None)


def signature_of(name):
    kind = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    return kind(("PyCapsule_GetName", ctypes.pythonapi))(TABLE[name])


# A capsule does not copy its name, so these must outlive it.
DGEMM, DTRMM = signature_of("dgemm"), signature_of("dtrmm")
WIDE = DGEMM.replace(b"int *", b"int64_t *")
CHANGED = {
    "no table": None,
    "no routine": {"dgemm": TABLE["dgemm"]},
    "not a capsule": TABLE | {"dgemm": 12345},
    "another routine": TABLE | {"dgemm": TABLE["sgemm"]},
    "wider integers": TABLE | {"dgemm": capsule(WIDE)},
    "a wrong sum": TABLE | {"dgemm": capsule(DGEMM)},
    "a wrong triangular product": TABLE | {"dtrmm": capsule(DTRMM)},
}


@pytest.fixture(autouse=True)
def look_again():
    blas._routines.cache_clear()
    yield
    blas._routines.cache_clear()


def check_products():
    rng = np.random.default_rng(0)
    whole, a, b, u = (
        rng.random((9, 9)),
        rng.random((4, 7)).T,
        rng.random((4, 5)),
        rng.random((7, 7)),
    )
    expected = whole.copy()
    expected[1:8, 2:7] = (np.triu(u, 1) + np.eye(7)) @ (whole[1:8, 2:7] + a @ b)
    blas.add_product(whole[1:8, 2:7], a, b)
    blas.multiply_by_unit_upper(u, whole[1:8, 2:7])
    np.testing.assert_allclose(whole, expected, rtol=1e-14)


def test_scipy_does_the_products_in_place():
    check_products()
    assert blas._routines() is not None


@pytest.mark.parametrize("change", CHANGED)
def test_numpy_does_them_if_scipy_has_changed(change, monkeypatch):
    if CHANGED[change] is None:
        monkeypatch.delattr(cython_blas, "__pyx_capi__")
    else:
        monkeypatch.setattr(cython_blas, "__pyx_capi__", CHANGED[change])
    monkeypatch.setattr(blas, "_SLAB", 10)
    check_products()
    assert blas._routines() is None
