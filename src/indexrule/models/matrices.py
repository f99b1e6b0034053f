"""Checks of transition matrices and generators, however they are given."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from indexrule.models.checks import as_floats, as_number, check_memory, frozen_matrix, is_pandas
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels, align, as_labels
from indexrule.runtime.arrays import Floats, Matrix

_BLOCK = 2**15  # entries checked at a time, so that each is read from memory once
_MOST_DENSE = 2000  # states for which a matrix that came as mappings is stored densely
_EXACT = 8 * 2.0**-52  # a row this close to 1 would gain nothing from being divided by its sum
_MISPLACED = 1e-3  # a row this far from its total was not just rounded


_ADD_ROW = "add one, even for a state that is never left"
_TRANSPOSE = "but every column does; a row is the state moved from, so transpose the matrix"


def as_square(matrix: Any, name: str, states: Iterable[Any] | None = None) -> tuple[Matrix, Labels]:
    """Return a read-only copy of a square matrix of finite numbers, and its labels."""
    given, labels = _unpack(matrix, name, states)
    copy, _ = _copy_and_sum(given, name, labels, signed=True)
    return frozen_matrix(copy), labels


def as_transitions(
    matrix: Any,
    name: str,
    states: Iterable[Any] | None = None,
    *,
    normalize: bool | None = None,
    leaky: bool = False,
    max_memory: float | None = None,
) -> tuple[Matrix, Labels]:
    """Return a read-only copy of a matrix of probabilities, and its labels.

    Rows must sum to 1, or with `leaky` to at most 1, up to rounding at the precision in which
    they came; such rounding is divided out. With `normalize` any positive sum is. A caller that
    offers no such argument leaves it at None, and its errors do not point to it.
    """
    given, labels = _unpack(matrix, name, states, max_memory)
    try:
        copy, sums = _copy_and_sum(given, name, labels)
    except ModelError as error:
        if not leaky and given.diagonal().min() < 0 and _all_near(given, 1, 0):
            raise ModelError(f"{error}; rates whose rows sum to 0 make a ContinuousArm") from None
        raise
    gaps = np.abs(sums - 1)
    if gaps.max() <= _EXACT:
        return frozen_matrix(copy), labels
    rounded = gaps <= rounding(given.dtype, len(labels))
    good = (sums > 0) & np.isfinite(sums) if normalize else rounded
    if leaky:
        good = good | (sums < 1)
    if not good.all():
        bad = int(good.argmin())
        row = f"row {labels[bad]!r} of {name}"
        # normalize=True would hide this mistake. Rows that are only rounded are no sign of it.
        if not leaky and gaps.max() > _MISPLACED and _all_near(copy, 0, 1):
            raise ModelError(f"{row} sums to {sums[bad]:.15g}, not 1, {_TRANSPOSE}")
        raise ModelError(_bad_sum(row, sums[bad], normalize, leaky))
    divided = (gaps > _EXACT) & (rounded if leaky else True)
    _divide_rows(copy, np.where(divided, sums, 1.0))
    return frozen_matrix(copy), labels


def as_generator(
    matrix: Any, name: str, states: Iterable[Any] | None = None, max_memory: float | None = None
) -> tuple[Matrix, Labels]:
    """Return a read-only copy of a matrix of rates whose rows sum to 0, and its labels."""
    given, labels = _unpack(matrix, name, states, max_memory)
    copy, sums = _copy_and_sum(given, name, labels, signed=True)
    rates = without_diagonal(copy)
    if rates.min() < 0:
        _refuse_entry(rates, name, labels, signed=False)
    good = np.abs(sums) <= rounding(given.dtype, len(labels)) * np.abs(copy.diagonal())
    if not good.all():
        bad = int(good.argmin())
        found = f"row {labels[bad]!r} of {name} sums to {sums[bad]:.15g}, not 0"
        if (np.abs(sums) > _MISPLACED * np.abs(copy.diagonal())).any() and _all_near(copy, 0, 0):
            raise ModelError(f"{found}, {_TRANSPOSE}")
        raise ModelError(
            f"{found}; its diagonal entry must be minus the sum of the others, "
            f"{-rates[[bad]].sum():.15g}"
            + " (probabilities make a MarkovArm or a SemiMarkovArm)"
            * _all_near(copy, 1, 1)
        )
    return frozen_matrix(copy), labels


def without_diagonal(matrix: Matrix) -> Matrix:
    """Return a copy with zeros on the diagonal."""
    if isinstance(matrix, np.ndarray):
        copy = matrix.copy()
        np.fill_diagonal(copy, 0)
        return copy
    return sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))


def rounding(dtype: Any, terms: int) -> float:
    """Return how far from 1 a sum of rounded probabilities may fall.

    Doubles get room for the 15 digits that spreadsheets keep.
    """
    eps = float(np.finfo(dtype).eps) if np.dtype(dtype).kind == "f" else 0.0
    return max(1e-12, min(eps * (4 + math.sqrt(terms)), 2e-3))


@np.errstate(all="ignore")
def _all_near(matrix: Any, axis: int, total: float) -> bool:
    """Tell whether the sums along an axis are all `total`, closely enough to guess at a mistake."""
    return bool(np.abs(matrix.sum(axis=axis) - total).max() <= 1e-6 * abs(matrix).max())


def _bad_sum(row: str, total: float, normalize: bool | None, leaky: bool) -> str:
    found = f"{row} sums to {total:.15g}"
    if leaky:
        return f"{found}, which is over 1; correct it"
    if total == 0:
        return f"{found}, not 1; a state that is never left needs a 1 on the diagonal"
    return f"{found}, not 1; correct it" + (
        ", or pass normalize=True" if normalize is False else ""
    )


def _unpack(
    matrix: Any, name: str, states: Iterable[Any] | None, max_memory: float | None = None
) -> tuple[Any, Labels]:
    """Return a dense or sparse square matrix, still the user's own, and its labels."""
    if is_pandas(matrix, "DataFrame"):
        matrix, states = _unpack_frame(matrix, name, states)
    elif is_nested(matrix):
        states = as_labels(matrix if states is None else states, None)
        matrix = from_mappings(matrix, name, states)
    dense: bool = not sparse.issparse(matrix)
    if dense:
        matrix = matrix if _is_plain_array(matrix) else as_floats(matrix, name, copy=False)
    elif matrix.dtype.kind not in "biuf":
        raise ModelError(f"{name} must hold real numbers only, not {matrix.dtype}")
    shape = matrix.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ModelError(
            f"{name} has shape {shape}; it must be square, with a row and a column for each state"
        )
    needed = 8 * matrix.size if dense else 12 * matrix.nnz + 64 * shape[0]
    check_memory(needed, f"{name}, with {shape[0]:,} states,", max_memory)
    return matrix, as_labels(states, shape[0])


def is_nested(matrix: object) -> bool:
    """Tell whether a matrix is a mapping of rows. SciPy's ``dok`` is a mapping, but not of rows."""
    return isinstance(matrix, Mapping) and not sparse.issparse(matrix)


def is_labelled(matrix: object) -> bool:
    """Tell whether a matrix names its own states."""
    return is_nested(matrix) or is_pandas(matrix, "DataFrame")


def from_mappings(
    rows: Mapping[Any, Any], name: str, labels: Labels, what: str = "state"
) -> Matrix:
    """Return the matrix written as ``{from: {to: entry}}``; what is left out is 0."""
    sources, targets, entries = [], [], []
    for source, row in rows.items():
        at = labels.position(source, f"{what} in {name},")
        if not isinstance(row, Mapping):
            raise ModelError(
                f"row {source!r} of {name} is {row!r:.60}; it must map labels to numbers"
            )
        for target, entry in row.items():
            if what == "state" and target not in labels and len(rows) == len(labels):
                raise ModelError(f"{name} has a move to {target!r}, but no row for it; {_ADD_ROW}")
            sources.append(at)
            targets.append(labels.position(target, f"{what} in {name},"))
            entries.append(as_number(entry, f"{name} from {source!r} to {target!r}"))
    size = len(labels)
    matrix = sparse.csr_array((entries, (sources, targets)), shape=(size, size), dtype=np.float64)
    return matrix.toarray() if size <= _MOST_DENSE else matrix


def _is_plain_array(matrix: object) -> bool:
    return type(matrix) is np.ndarray and matrix.dtype.kind in "biuf"


def _unpack_frame(frame: Any, name: str, states: Iterable[Any] | None) -> tuple[Any, Labels]:
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    if rows == list(range(len(columns))) and set(map(str, rows)).isdisjoint(map(str, columns)):
        rows = columns  # pandas' default index: the rows are in the order of the header
    if states is None and (texts := set(map(str, rows))) < set(map(str, columns)):
        spare = (column for column in columns if str(column) not in texts)
        raise ModelError(
            f"{name} has a column {some(spare)}, but no such row; drop it, or {_ADD_ROW}"
        )
    labels = as_labels(rows if states is None else states, None)
    unlabelled = rows == columns == list(range(len(labels))) and set(rows) != set(labels)
    if not unlabelled and not rows == columns == list(labels):
        if set(map(str, columns)) == set(map(str, labels)) and set(columns) != set(labels):
            by_text = {str(label): label for label in labels}  # read_csv leaves headers as text
            columns = [by_text[str(column)] for column in columns]
        frame = frame.iloc[
            align(rows, labels, f"the index of {name}"),
            align(columns, labels, f"the header of {name}"),
        ]
    return frame.to_numpy(), labels


def _copy_and_sum(
    given: Any, name: str, labels: Labels, *, signed: bool = False
) -> tuple[Matrix, Floats]:
    """Return a copy in doubles and its row sums, refusing entries that cannot be."""
    copy: Matrix
    with np.errstate(all="ignore"):
        if isinstance(given, np.ndarray):
            copy, sums, least = _copy_dense(given)
        else:
            copy = sparse.csr_array(given.astype(np.float64), copy=True)
            copy.sum_duplicates()
            copy.eliminate_zeros()
            sums, least = copy.sum(axis=1), copy.data.min(initial=0)
        if not math.isfinite(sums.sum()) or (least < 0 and not signed):
            _refuse_entry(copy, name, labels, signed=signed)
    return copy, sums


def _copy_dense(given: Any) -> tuple[Floats, Floats, float]:
    size = len(given)
    copy, sums, least = np.empty((size, size)), np.empty(size), 0.0
    step = max(1, _BLOCK // size)
    for first in range(0, size, step):
        block = copy[first : first + step]
        block[:] = given[first : first + step]
        np.einsum("ij->i", block, out=sums[first : first + step])
        least = min(least, block.min())
    return copy, sums, least


def _refuse_entry(matrix: Matrix, name: str, labels: Labels, *, signed: bool) -> None:
    values = matrix.ravel() if isinstance(matrix, np.ndarray) else matrix.data
    good = np.isfinite(values) & (signed | (values >= 0))
    if good.all():
        raise ModelError(f"the entries of {name} are too large to add up; scale them down")
    bad = int(good.argmin())
    if isinstance(matrix, np.ndarray):
        row, column = divmod(bad, len(labels))
    else:
        row, column = int(np.searchsorted(matrix.indptr, bad, "right")) - 1, matrix.indices[bad]
    raise ModelError(
        f"row {labels[row]!r} of {name} has {values[bad]:g} in column {labels[column]!r}; "
        f"it must be a finite number{'' if signed else ', 0 or more'}"
    )


def _divide_rows(matrix: Matrix, divisors: Floats) -> None:
    if isinstance(matrix, np.ndarray):
        for row in np.flatnonzero(divisors != 1):
            matrix[row] /= divisors[row]
    else:
        matrix.data /= np.repeat(divisors, np.diff(matrix.indptr))
