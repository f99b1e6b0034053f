"""The shares of a block, and the protection of a control arm and of small shares."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from indexrule.models.checks import Immutable, as_number, frozen
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels
from indexrule.models.notebook import ShownAsTable
from indexrule.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

BLOCK_DISCOUNT = 0.99
"""The default discount, for the next block of a trial and for a simulated one."""


@dataclass(frozen=True, eq=False, repr=False)
class BlockProbabilities(Immutable, ShownAsTable, NDArrayOperatorsMixin):
    """The probability with which each subject of a block gets each arm.

    It behaves as the array `values`: it can be indexed by position, iterated over, summed,
    multiplied and given to NumPy. An arm's name, if it is text, works as an index too.

    Attributes
    ----------
    values
        The probabilities, in the order of `arms`. They sum to 1.
    error
        The standard error of each from the simulation; 0 where nothing was simulated.
    arms
        The labels of a Series or a dict that was given, or else 0 to K - 1.
    replications
        The number of blocks that were simulated; 0 if the result is `exact`.
    """

    values: Floats
    error: Floats
    arms: Labels
    replications: int

    @property
    def exact(self) -> bool:
        """Whether every outcome was followed, so that there is no simulation error."""
        return not self.replications

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with the columns ``arm``, ``probability`` and ``error``."""
        import pandas as pd

        return pd.DataFrame(
            {"arm": list(self.arms), "probability": self.values, "error": self.error}
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        def plain(arrays: tuple[Any, ...]) -> tuple[Any, ...]:
            return tuple(x.values if isinstance(x, BlockProbabilities) else x for x in arrays)

        if "out" in options:
            options["out"] = plain(options["out"])
        return getattr(ufunc, method)(*plain(inputs), **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"'BlockProbabilities' object has no attribute {name!r}")
        return getattr(self.values, name)  # sum, round, argmax, tolist, shape and the like

    def __getitem__(self, place: Any) -> Any:
        return self.values[self.arms.position(place) if isinstance(place, str) else place]

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[float]:
        return map(float, self.values)

    def __repr__(self) -> str:
        error = "exact" if self.exact else f"standard error up to {self.error.max():.2g}"
        return f"<BlockProbabilities: {np.array2string(self.values, precision=4)}, {error}>"


def control_position(control: Any, arms: Labels) -> int:
    """Return the position of the control, which is given by its label or else by its position."""
    if not isinstance(control, bool):
        for label in (control, str(control)):
            if label in arms:
                return arms.position(label)
        if isinstance(control, int | np.integer) and 0 <= control < len(arms):
            return int(control)
    raise ModelError(f"control is {control!r}, which is not an arm; give one of {some(arms, 20)}")


def as_floor(min_share: Any, arms: int) -> float:
    """Return the least share of an arm, if that many arms can all have it."""
    floor = as_number(min_share, "min_share", at_least=0)
    if floor * arms > 1 + 1e-12:
        raise ModelError(
            f"min_share is {floor:g}, but {arms} arms cannot each have that much; "
            f"give min_share= a share from 0 to 1/{arms}, such as {0.2 / arms:.1g}"
        )
    return floor


def with_floor(shares: Floats, floor: float) -> Floats:
    """Raise the shares that are below `floor` to it, and reduce the others in proportion.

    The shares lie along the last axis. Any that the reduction takes below the floor stay at it.
    """
    # If only the j largest shares stay above the floor, they are multiplied by scales[j - 1].
    # Each of these scales is at least the right one, and the right one is among them.
    largest = np.cumsum(np.sort(shares)[..., ::-1], axis=-1)
    scales = (1 - floor * np.arange(shares.shape[-1])[::-1]) / largest
    return np.asarray(np.maximum(shares * scales.min(axis=-1, keepdims=True), floor))


def equalised(samples: Floats, kinds: Ints) -> Floats:
    """Return simulated shares in which the arms of each kind have the mean of their shares."""
    totals = np.zeros((kinds.max() + 1, len(samples)))
    np.add.at(totals, kinds, samples.T)
    return np.asarray(totals.T / np.bincount(kinds))[:, kinds]


def summarise(
    samples: Floats, arms: Labels, control: int | None, floor: float
) -> BlockProbabilities:
    """Return the probabilities from the shares of the arms other than the control.

    `samples` has a row for each simulated block, or just one row if that is exact.
    """
    rest = 1.0 if control is None else 1 - 1 / len(arms)
    mean = samples.mean(axis=0)
    values, error = with_floor(mean, floor / rest), np.zeros(len(mean))
    if len(samples) > 1:
        # The delta method: the shares above the floor are fixed fractions of their own sum.
        free = values > floor / rest
        if free.sum() > 1:
            moved = samples[:, free] - np.outer(
                samples[:, free].sum(1), mean[free] / mean[free].sum()
            )
            scale = values[free].sum() / mean[free].sum()
            error[free] = scale * moved.std(axis=0, ddof=1) / np.sqrt(len(samples))
    values, error = np.maximum(values * rest, floor), error * rest
    if control is not None:
        values, error = np.insert(values, control, 1 / len(arms)), np.insert(error, control, 0)
    return BlockProbabilities(
        frozen(values), frozen(error), arms, len(samples) * (len(samples) > 1)
    )
