"""SciPy's random variables, such as ``stats.Normal(...)``, as frozen distributions.

The rest of the library then needs to know only the older interface.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats

_MOST_VALUES = 2**22
_NEGLIGIBLE = 1e-18
_RENAMED = {"sf": "ccdf", "logsf": "logccdf", "ppf": "icdf", "isf": "iccdf"}
_SAME = ("pdf", "logpdf", "cdf", "mean", "median", "support")


@dataclass(frozen=True, eq=False)
class FrozenVariable:
    """A continuous random variable under the names that a frozen distribution has."""

    variable: Any
    args: ClassVar[tuple[()]] = ()
    kwds: ClassVar[dict[str, float]] = {}
    name: ClassVar[str] = "random variable"
    shapes: ClassVar[None] = None

    @property
    def dist(self) -> "FrozenVariable":
        """Its family, of which it is the only member."""
        return self

    @property
    def breaks(self) -> Floats:
        """Where the parts of a mixture begin and end, and so where the density may jump."""
        ends = np.ravel([each.support() for each in getattr(self.variable, "components", ())])
        return ends[np.isfinite(ends)].astype(np.float64)

    def __getattr__(self, name: str) -> Any:
        if name not in (*_RENAMED, *_SAME):
            raise AttributeError(name)
        return getattr(self.variable, _RENAMED.get(name, name))

    def rvs(self, size: int, random_state: np.random.Generator) -> Any:
        """Return independent draws."""
        return self.variable.sample(size, rng=random_state)


def as_frozen(value: Any, name: str) -> Any:
    """Return a random variable as a frozen distribution, and anything else as it is."""
    if not (hasattr(value, "ccdf") and hasattr(value, "icdf")):
        return value
    if isinstance(value, type):
        raise ModelError(f"{name} is the family {value.__name__}; call it with its parameters")
    with np.errstate(all="ignore"):
        middle = value.median()
        if np.ndim(middle) or not np.isfinite(middle):
            raise ModelError(
                f"{name} is {value!s:.80}; it must be one distribution, with valid parameters"
            )
        # A discrete variable has an infinite density at its values, and none between them.
        if not np.isinf(value.pdf(middle)) or value.pdf(middle + 0.25) > 0:
            return FrozenVariable(value)
        return _listed(value, float(middle), name)


def _listed(variable: Any, middle: float, name: str) -> Any:
    """Return a discrete random variable as the list of its values."""
    from scipy import stats

    reach = 32
    while reach <= _MOST_VALUES:
        values = middle + np.arange(-reach, reach + 1)
        chances = variable.pmf(values)
        if max(chances[0], chances[-1]) * reach**3 < _NEGLIGIBLE and chances.sum() > 1 - 1e-9:
            kept = chances > 0
            return stats.rv_discrete(values=(values[kept], chances[kept] / chances.sum()))()
        reach *= 4
    raise ModelError(
        f"{name} is {variable!s:.80}, which spreads over more than {_MOST_VALUES:,} values; give a "
        "continuous distribution or observations instead"
    )
