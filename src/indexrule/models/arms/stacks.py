"""Checks of arrays that hold many arms, with a leading axis of arms.

They accept what the checks of one arm accept. An error is the one that those checks give for the
first bad arm, with that arm's position in front.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from indexrule.models.checks import as_floats, as_vector, check_memory
from indexrule.models.errors import ConvergenceError, ModelError
from indexrule.models.matrices import as_transitions, rounding
from indexrule.runtime.arrays import Floats, read_only

_EXACT = 8 * 2.0**-52  # a row this close to 1 is left as it is, as it is for one arm


@contextmanager
def naming_arm(arm: object) -> Iterator[None]:
    """Put an arm's position or name in front of an error, and in the error's attribute ``arm``."""
    try:
        yield
    except (ModelError, ConvergenceError) as error:
        error.args = (f"arm {arm!r}: {error}",)
        vars(error)["arm"] = arm
        raise


def as_stacked_transitions(
    matrices: Any, name: str, *, normalize: bool = False, max_memory: float | None = None
) -> Floats:
    """Return probabilities ``[arm, from, to]`` as a read-only array whose rows sum to 1."""
    given = as_floats(matrices, name, copy=False)
    if given.ndim != 3 or given.shape[1] != given.shape[2] or not given.shape[1]:
        raise ModelError(
            f"{name} has shape {given.shape}; it must be [arm, from, to], with a square matrix "
            "for each arm"
        )
    count, size, _ = given.shape
    check_memory(8 * given.size, f"{name}, with {count:,} arms of {size:,} states,", max_memory)
    stack: Floats = np.ascontiguousarray(given, dtype=np.float64)
    with np.errstate(all="ignore"):
        sums = np.einsum("aij->ai", stack)
        gaps = np.abs(sums - 1)
    good = (sums > 0) & np.isfinite(sums) if normalize else gaps <= rounding(given.dtype, size)
    if not (good.all() and stack.min(initial=0) >= 0):
        for bad in np.flatnonzero(~good.all(axis=1) | (stack < 0).any(axis=(1, 2))).tolist():
            with naming_arm(bad):
                as_transitions(given[bad], name, normalize=normalize)
    if gaps.max(initial=0) > _EXACT:
        stack = stack / np.where(gaps > _EXACT, sums, 1.0)[:, :, None]
    return read_only(stack)


def as_stacked_vectors(vectors: Any, name: str, count: int, size: int) -> Floats:
    """Return finite numbers ``[arm, state]``, read-only. One vector will do for all arms."""
    stack: Floats = as_floats(vectors, name)
    if stack.shape == (size,):
        return np.broadcast_to(as_vector(stack, name, range(size)), (count, size))
    if stack.shape != (count, size):
        raise ModelError(
            f"{name} has shape {stack.shape}; it must be [arm, state], here {(count, size)}, "
            f"or {(size,)} if all arms share it"
        )
    if not np.isfinite(stack).all():
        bad = int(np.isfinite(stack).all(axis=1).argmin())
        with naming_arm(bad):
            as_vector(stack[bad], name, range(size))
    return read_only(stack)
