"""Checks of numbers, vectors and sizes, which every model and function shares."""

import contextlib
import math
import numbers
import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from indexrule.models.errors import ModelError, some
from indexrule.models.labels import align
from indexrule.runtime.arrays import Floats, Matrix

MAX_MEMORY = 8 * 2**30
"""The bytes that one computation may allocate, unless ``max_memory`` says otherwise."""

MAX_STATES = 2_000_000
"""The states of a tree or an explored arm, unless ``max_states`` says otherwise."""

A = TypeVar("A", bound=NDArray[Any])


def frozen(array: A) -> A:
    """Make an array of our own read-only, and return it."""
    array.flags.writeable = False
    return array


def frozen_matrix(matrix: Matrix) -> Matrix:
    """Make a dense or sparse matrix of our own read-only, and return it."""
    if isinstance(matrix, np.ndarray):
        return frozen(matrix)
    for part in (matrix.data, matrix.indices, matrix.indptr):
        frozen(part)
    return matrix


def settle(instance: object, **fields: object) -> None:
    """Set the fields of a frozen dataclass from its own ``__init__``. A dict becomes read-only."""
    for name, value in fields.items():
        vars(instance)[name] = MappingProxyType(dict(value)) if isinstance(value, dict) else value


class Immutable:
    """A frozen dataclass whose dicts are read-only too, and whose copies' arrays stay so."""

    def __post_init__(self) -> None:
        settle(self, **vars(self))

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: dict(value) if isinstance(value, MappingProxyType) else value
            for name, value in vars(self).items()
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            _freeze_within(value)
        settle(self, **state)


def _freeze_within(value: Any) -> None:
    if isinstance(value, np.ndarray) or hasattr(value, "indptr"):
        frozen_matrix(value)
    elif type(value) is tuple and value and isinstance(value[0], np.ndarray):
        for part in value:
            frozen(part)


def is_pandas(value: object, kind: str) -> bool:
    """Tell whether a value is a pandas ``"Series"`` or ``"DataFrame"``, without importing it."""
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def _wanted(at_least: float, above: float, at_most: float) -> str:
    bounds = {"at least": at_least, "above": above, "at most": at_most}
    stated = [f"{words} {bound:g}" for words, bound in bounds.items() if math.isfinite(bound)]
    return "a finite number" + (" that is " + " and ".join(stated) if stated else "")


def as_number(
    value: Any,
    name: str,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
) -> float:
    """Return one finite number within the bounds."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError, ValueError):
            number = float(value)
            if math.isfinite(number) and number > above and at_least <= number <= at_most:
                return number
    raise ModelError(f"{name} is {value!r}; it must be {_wanted(at_least, above, at_most)}")


def as_count(value: Any, name: str, *, at_least: int = 0) -> int:
    """Return a whole number; a float such as ``1e6`` will do."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or value < at_least:
        raise ModelError(f"{name} is {value!r}; it must be a whole number of at least {at_least}")
    return int(value)


def as_seed(seed: Any) -> np.random.SeedSequence:
    """Return the root of all the random streams of one run."""
    return np.random.SeedSequence(as_count(seed, "seed"))


def as_floats(values: Any, name: str, *, copy: bool = True) -> NDArray[Any]:
    """Return real numbers as an array of doubles, or with ``copy=False`` of their own precision."""
    try:
        array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values
        array = np.asarray(array)
        if array.dtype.kind not in "biufO":
            raise TypeError(array.dtype)
        if array.dtype.kind == "f" and not copy:
            return array
        return np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ModelError(
            f"{name} must hold real numbers only, with rows of equal length; {_first_flaw(values)}"
        ) from None


def _first_flaw(values: Any) -> str:
    try:
        cells = np.array(values, dtype=object)
    except ValueError:
        return "its rows differ in shape"
    for place, cell in np.ndenumerate(cells):
        if isinstance(cell, list | tuple | np.ndarray):
            return "its rows differ in length"
        if not isinstance(cell, numbers.Real | Decimal):
            return f"found {cell!r:.60}" + (f" at position {list(place)}" if place else "")
    return "found a number too large for a double"


def by_label(values: Any, name: str, labels: Sequence[Any]) -> Any:
    """Put the entries of a mapping or a Series in the order of `labels`; leave others as they are.

    A Series with pandas' default index is positional, unless the labels are those numbers.
    """
    if isinstance(values, Mapping):
        keys, entries = list(values), list(values.values())
    elif is_pandas(values, "Series"):
        keys, entries = values.index.tolist(), values.tolist()
        if keys == list(range(len(keys))) and set(keys) != set(labels):
            return entries
    else:
        return values
    return [entries[position] for position in align(keys, labels, name)]


def as_vector(
    values: Any,
    name: str,
    labels: Sequence[Any],
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
) -> Floats:
    """Return one finite number for each label, as a read-only array.

    A mapping or a Series is aligned by label.
    """
    vector: Floats = as_floats(by_label(values, name, labels), name)
    if vector.shape != (len(labels),):
        found = f"{len(vector)} entries" if vector.ndim == 1 else f"shape {vector.shape}"
        short = vector.ndim == 1 and len(vector) < len(labels)
        raise ModelError(
            f"{name} has {found}, but needs a list of {len(labels)}"
            + (f"; {labels[len(vector)]!r} has none" if short else f", one each for {some(labels)}")
        )
    good = np.isfinite(vector)
    if math.isfinite(max(at_least, above)) or math.isfinite(at_most):
        good &= (vector >= at_least) & (vector > above) & (vector <= at_most)
    if not good.all():
        bad = int(good.argmin())
        raise ModelError(
            f"entry {labels[bad]!r} of {name} is {vector[bad]:g}; "
            f"it must be {_wanted(at_least, above, at_most)}"
        )
    return frozen(vector)


def memory_limit(max_memory: float | None) -> float:
    """Return the bytes that a computation may allocate."""
    if max_memory is None:
        return MAX_MEMORY
    return math.inf if max_memory == math.inf else as_number(max_memory, "max_memory", above=0)


def in_bytes(size: float) -> str:
    """Return a size in bytes as people write it."""
    for power, unit in ((40, "TiB"), (30, "GiB"), (20, "MiB"), (10, "KiB")):
        if size >= 2**power:
            return f"{size / 2**power:,.1f} {unit}"
    return f"{size:.0f} bytes"


def memory_error(needed: float, what: str, max_memory: float | None) -> ModelError:
    """Return the refusal of a job that needs more bytes than the limit."""
    limit = in_bytes(memory_limit(max_memory))
    return ModelError(
        f"{what} would take {in_bytes(needed)} of memory, past the limit of "
        f"{limit}; make it smaller, or raise the limit with max_memory="
    )


def check_memory(needed: float, what: str, max_memory: float | None = None) -> None:
    """Refuse, before anything is allocated, a job that needs more bytes than the limit."""
    if needed > memory_limit(max_memory):
        raise memory_error(needed, what, max_memory)


def check_states(count: float, what: str, max_states: int | None = None) -> None:
    """Refuse a space of more states than the limit."""
    limit = MAX_STATES if max_states is None else as_count(max_states, "max_states", at_least=1)
    if count > limit:
        raise ModelError(
            f"{what} has reached {count:,.0f} states, past the limit of {limit:,}; "
            "make it smaller, or raise the limit with max_states="
        )
