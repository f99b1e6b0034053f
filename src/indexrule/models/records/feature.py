"""Something that is known of each job when it arrives, such as its user or its time limit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from indexrule.models.checks import Immutable, as_floats, frozen, is_pandas
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Feature(Immutable):
    """A number or a label for each job.

    Attributes
    ----------
    values
        The numbers, with NaN for a blank; or the position of each job's label in `labels`.
    labels
        The distinct labels, or None for numbers. A blank is the empty text. Some may be unused.
    in_seconds
        Whether the numbers are lengths of time, in seconds.
    """

    values: NDArray[Any]
    labels: tuple[str, ...] | None = None
    in_seconds: bool = False

    def __len__(self) -> int:
        return len(self.values)

    def take(self, jobs: Ints | Bools | slice) -> "Feature":
        """Return the feature of some of the jobs."""
        return replace(self, values=frozen(self.values[jobs]))

    def plain(self) -> Floats | tuple[str, ...]:
        """Return each job's number or label."""
        if self.labels is None:
            return self.values
        return tuple(np.array(self.labels, dtype=object)[self.values].tolist())


def as_numbers(values: Any, name: str) -> tuple[Floats, bool]:
    """Return a number for each job, NaN if missing, and whether dates or times made them seconds.

    Dates count from the earliest.
    """
    if hasattr(values, "__next__"):
        values = list(values)
    if is_pandas(values, "Series") or is_pandas(values, "Index"):
        if getattr(values.dtype, "tz", None) is not None:
            values = values.array.tz_convert(None)
        if not isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            values = values.to_numpy(dtype=float, na_value=np.nan)
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind in "mM":
        times = np.asarray(values)
        if kind == "M":
            times = times - (np.nanmin(times) if len(times) else times)
        values = times / np.timedelta64(1, "s")
    numbers = as_floats(values, name)
    if numbers.ndim != 1:
        raise ModelError(f"{name} has shape {numbers.shape}; give a list with one entry a job")
    return numbers, kind in "mM"


def as_feature(values: Any, name: str) -> Feature:
    """Return a list or a Series as numbers if it holds nothing else, and otherwise as labels."""
    if isinstance(values, Feature):
        return values
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise ModelError(f"{name} is {values!r}; give a list with one entry a job")
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "iufmM":
        values = [None if _is_blank(cell) else cell for cell in values]
        if not {str, np.str_, bool, np.bool_}.isdisjoint(map(type, values)):
            found: dict[str, int] = {}
            texts = ("" if cell is None else str(cell) for cell in values)
            codes = np.fromiter((found.setdefault(text, len(found)) for text in texts), np.int64)
            return Feature(frozen(codes), tuple(found))
    numbers, in_seconds = as_numbers(values, name)
    numbers[np.isinf(numbers)] = np.nan
    return Feature(frozen(numbers), None, in_seconds)


def _is_blank(cell: object) -> bool:
    return cell is None or type(cell).__name__ == "NAType" or (cell != cell) is True
