"""How long an operation or a service takes: a number, a distribution or observations."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from indexrule.models.checks import Immutable, as_floats, as_number, by_label, frozen
from indexrule.models.durations.quadrature import Atoms, continuous_atoms, discrete_atoms
from indexrule.models.durations.random_variables import FrozenVariable, as_frozen
from indexrule.models.durations.transforms import EXPONENTS
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import align
from indexrule.runtime.arrays import Floats

MOMENT_DIGITS = 12
"""A gamma whose mean and sd have no more digits than this is written to a file by those two."""

_LONGEST = 1e150  # its square is still a double
# SciPy has formulas for these moments and knows when they diverge. For some other families it
# continues a formula past its range, and returns a finite number for an infinite moment.
_KNOWN_MOMENTS = {*EXPONENTS, "beta", "lognorm", "lomax", "pareto", "triang", "weibull_min"}
# A call of SciPy's sampler costs as much as thousands of draws, which tells with many classes.
_SAMPLERS: dict[str, Callable[..., Floats]] = {
    "expon": lambda rng, size: rng.standard_exponential(size),
    "gamma": lambda rng, size, a: rng.standard_gamma(a, size),
    "lognorm": lambda rng, size, s: rng.lognormal(0, s, size),
    "uniform": lambda rng, size: rng.random(size),
    "weibull_min": lambda rng, size, c: rng.weibull(c, size),
}


class Duration(ABC):
    """A random time ``S`` of at least 0.

    Attributes
    ----------
    given
        The number, frozen distribution or observations that it was made from.
    """

    given: Any

    @property
    def mean(self) -> float:
        """``E S``, which a heavy tail may make infinite."""
        return self._moments[0]

    @property
    def second_moment(self) -> float:
        """``E S^2``, which a heavy tail may make infinite."""
        return self._moments[1]

    def laplace(self, s: float) -> float:
        """Return ``E exp(-s S)``."""
        return self._laplace(s) if s else 1.0

    def discounted_time(self, s: float) -> float:
        """Return ``(1 - E exp(-s S)) / s`` without cancellation; at 0, the mean."""
        return self._discounted_time(s) if s else self._finite_mean()

    def rare_part(self, chance: float) -> float:
        """Return the part of ``E S^2`` that comes from the longest `chance` of the times."""
        order = np.argsort(-self._atoms.times)
        weights = np.diff(np.minimum(self._atoms.weights[order].cumsum(), chance), prepend=0)
        return float(weights @ self._atoms.times[order] ** 2) + self._atoms.tail[1]

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Return independent draws."""

    @property
    @abstractmethod
    def _atoms(self) -> Atoms: ...

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return self._atoms.moment(1), self._atoms.moment(2)

    def _finite_mean(self) -> float:
        return self.mean

    def _exponents(self, s: float) -> Floats:
        # Capped, so that an infinite rate gives 1 for a time of 0 and 0 for any other.
        return -min(s, sys.float_info.max) * self._atoms.times

    @np.errstate(all="ignore")
    def _laplace(self, s: float) -> float:
        return min(float((self._atoms.weights * np.exp(self._exponents(s))).sum()), 1.0)

    @np.errstate(all="ignore")
    def _discounted_time(self, s: float) -> float:
        return float((self._atoms.weights * -np.expm1(self._exponents(s))).sum()) / s


@dataclass(frozen=True, eq=False)
class Fixed(Duration):
    """Always the same time."""

    given: float

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Return that time, `size` times over."""
        return np.full(size, self.given)

    @property
    def _atoms(self) -> Atoms:
        return Atoms(np.array([self.given]), np.ones(1))

    @property
    def _moments(self) -> tuple[float, float]:
        return self.given, self.given**2

    def _laplace(self, s: float) -> float:
        return math.exp(-s * self.given) if self.given else 1.0

    def _discounted_time(self, s: float) -> float:
        return -math.expm1(-s * self.given) / s if self.given else 0.0


@dataclass(frozen=True, eq=False)
class Observed(Duration, Immutable):
    """One of the observed times, each as likely as another."""

    given: Floats

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Return draws with replacement."""
        return self.given[rng.integers(len(self.given), size=size)]

    @cached_property
    def _atoms(self) -> Atoms:
        times, counts = np.unique(self.given, return_counts=True)
        return Atoms(times, counts / len(self.given))


@dataclass(frozen=True, eq=False, repr=False)
class Distributed(Duration):
    """A frozen ``scipy.stats`` distribution; `name` is its place in the model, for messages."""

    given: Any
    name: str

    @cached_property
    def family(self) -> str | None:
        """The distribution's name in ``scipy.stats``, or None for one of the user's own."""
        from scipy import stats

        name = str(self.given.dist.name)
        return name if type(getattr(stats, name, None)) is type(self.given.dist) else None

    @cached_property
    def parameters(self) -> dict[str, float]:
        """The shapes, ``loc`` and ``scale`` that were given, by SciPy's names."""
        shapes = (self.given.dist.shapes or "").replace(",", " ").split()
        named = dict(zip([*shapes, "loc", "scale"], self.given.args, strict=False))
        return {key: np.asarray(value).tolist() for key, value in (named | self.given.kwds).items()}

    def __repr__(self) -> str:
        if isinstance(self.given, FrozenVariable):
            return " ".join(str(self.given.variable).split())
        listed = ", ".join(f"{key}={value!r}" for key, value in self.parameters.items())
        return f"{self.family or type(self.given.dist).__name__}({listed})"

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        """Return independent draws."""
        if self.family in _SAMPLERS:
            standard = _SAMPLERS[self.family](rng, size, **self._shapes)
            standard *= self.parameters.get("scale", 1.0)
            standard += self._least
            return standard
        if hasattr(self.given.dist, "xk"):  # SciPy would round them, and take size x values memory
            return rng.choice(self._atoms.times, size, p=self._atoms.weights)
        shift = self.parameters.get("loc", 0)
        if not hasattr(self.given.dist, "pdf"):
            draws = self._unshifted.rvs(size=size, random_state=rng) + float(shift)
        else:
            draws = self.given.rvs(size=size, random_state=rng)
        return np.maximum(np.asarray(draws, dtype=np.float64), 0.0)

    @cached_property
    def _shapes(self) -> dict[str, float]:
        return {key: value for key, value in self.parameters.items() if key not in ("loc", "scale")}

    @cached_property
    def _unshifted(self) -> Any:
        """A discrete law without its ``loc``, whose fractional part SciPy would drop."""
        return self.given.dist(**self._shapes)

    @cached_property
    def _least(self) -> float:
        return max(float(self.given.support()[0]), 0.0)

    @cached_property
    @np.errstate(all="ignore")
    def _atoms(self) -> Atoms:
        law, shift = self.given.dist, float(self.parameters.get("loc", 0))
        if hasattr(law, "xk"):
            atoms = Atoms(law.xk[law.pk > 0] + shift, law.pk[law.pk > 0].astype(np.float64))
        elif hasattr(law, "pdf"):
            atoms = continuous_atoms(self.given)
        else:
            atoms = discrete_atoms(self._unshifted, shift)
        total = atoms.weights.sum()
        if not abs(total - 1) < 1e-7:
            raise ModelError(
                f"{self.name} is {self!r}, whose density integrates to {total:.9g}, not 1; "
                "give a sample of it as observations instead"
            )
        return Atoms(atoms.times, atoms.weights / total, atoms.tail)

    @cached_property
    @np.errstate(all="ignore")
    def _moments(self) -> tuple[float, float]:
        if self.family in _KNOWN_MOMENTS:
            mean, variance = map(float, self.given.stats("mv"))
            if mean >= 0 and variance >= 0:
                return mean, variance + mean * mean
        return self._atoms.moment(1), self._atoms.moment(2)

    def _finite_mean(self) -> float:
        if self.mean == math.inf:
            raise ModelError(
                f"{self.name} is {self!r}, whose mean is infinite; without discounting it needs "
                "a lighter tail"
            )
        return self.mean

    def _closed_form(self, s: float) -> float | None:
        if self.family not in EXPONENTS:
            return None
        scale = self.parameters.get("scale", 1.0)
        exponent = EXPONENTS[self.family](min(s * scale, 1e300), **self._shapes)
        return exponent + (s * self._least if self._least else 0.0)

    def _laplace(self, s: float) -> float:
        form = self._closed_form(s)
        return super()._laplace(s) if form is None else math.exp(-form)

    def _discounted_time(self, s: float) -> float:
        form = self._closed_form(s)
        return super()._discounted_time(s) if form is None else -math.expm1(-form) / s


def as_duration(value: Any, name: str) -> Duration:
    """Check a number, a frozen ``scipy.stats`` distribution or observations, called `name`."""
    if isinstance(value, Duration):
        return value
    value = as_frozen(value, name)
    if isinstance(value, FrozenVariable) or _is_family(getattr(value, "dist", value)):
        return _distributed(value, name)
    if _is_many(value):
        return _observed(value, name)
    if not hasattr(value, "__float__"):
        raise ModelError(
            f"{name} is {value!r:.60}; it must be a number, a list of observations, or a frozen "
            "distribution such as scipy.stats.expon(scale=2)"
        )
    return Fixed(_short_enough(as_number(value, name, at_least=0), name) + 0.0)


def as_durations(values: Any, labels: Sequence[Any], name: str) -> tuple[Duration, ...]:
    """Check one duration for each label. A lone number or distribution serves them all."""
    values = by_label(_by_state(values, labels, name), name, labels)
    if not _is_many(values):
        return (as_duration(values, name),) * len(labels)
    if getattr(values, "ndim", 1) > 1:
        values = np.asarray(values)
    entries = list(values)
    if len(entries) != len(labels):
        raise ModelError(
            f"{name} has {len(entries)} entries, but needs a list of {len(labels)}; "
            + (
                f"{labels[len(entries)]!r} has none"
                if len(entries) < len(labels)
                else "observations of one duration go in a list of their own"
            )
        )
    made: dict[object, Duration] = {}  # states that share a duration share its quadrature
    keys = [(entry,) if isinstance(entry, float) else id(entry) for entry in entries]
    for key, entry, label in zip(keys, entries, labels, strict=True):
        if key not in made:
            made[key] = as_duration(entry, f"entry {label!r} of {name}")
    return tuple(made[key] for key in keys)


def _by_state(values: Any, labels: Sequence[Any], name: str) -> Any:
    """Return each label's observations from a DataFrame, whose rows or columns they name."""
    if not (hasattr(values, "columns") and hasattr(values, "iloc")):
        return values
    rows, columns = (set(axis) == set(labels) for axis in (values.index, values.columns))
    numbered = list(values.index) == list(range(len(values)))
    if rows and columns and not numbered:
        raise ModelError(
            f"both the rows and the columns of {name} are labelled {some(labels)}, but a duration "
            "cannot depend on the next state; give a Series, or a dict of observations"
        )
    if not rows and (
        columns or (numbered and any(x in labels for x in values.columns if isinstance(x, str)))
    ):
        values, numbered = values.T, False
    table = np.asarray(values)
    return table if numbered and not rows else table[align(values.index, labels, name)]


def standard_member(family: Any, name: str) -> Any:
    """Return the frozen distribution meant by a bare ``scipy.stats`` family with no shapes."""
    if family.numargs:
        raise ModelError(f"{name} is the family {family.name}; call it with its {family.shapes}")
    return family()


def _is_many(value: Any) -> bool:
    unordered = isinstance(value, str | bytes | dict | set | frozenset)
    return isinstance(value, Iterable) and not unordered and getattr(value, "ndim", 1) > 0


def _is_family(value: Any) -> bool:
    stats = sys.modules.get("scipy.stats")  # whoever holds a distribution has imported it
    return stats is not None and isinstance(value, stats.rv_continuous | stats.rv_discrete)


def _short_enough(time: float, name: str) -> float:
    if time > _LONGEST:
        raise ModelError(f"{name} reaches {time:g}, past {_LONGEST:g}; use a larger unit of time")
    return time


def _observed(values: Any, name: str) -> Observed:
    times: Floats = as_floats(values if hasattr(values, "__len__") else list(values), name)
    if times.ndim != 1 or not len(times):
        raise ModelError(
            f"{name} has shape {times.shape}; observations must be a flat list of at least one"
        )
    good = np.isfinite(times) & (times >= 0)
    if not good.all():
        bad = int(good.argmin())
        raise ModelError(
            f"{name} has {times[bad]:g} at position {bad}; every observation must be a finite "
            "number that is at least 0"
        )
    _short_enough(times.max(), name)
    return Observed(frozen(times))


@np.errstate(all="ignore")
def _distributed(law: Any, name: str) -> Distributed:
    if _is_family(law):
        law = standard_member(law, name)
    duration = Distributed(law, name)
    low, _ = law.support()
    if np.ndim(low):
        raise ModelError(
            f"{name} is {duration!r}, which is several distributions; list them singly"
        )
    if np.isnan(low) or not np.isfinite(duration.parameters.get("scale", 1)) or low == math.inf:
        raise ModelError(f"{name} is {duration!r}, whose parameters are out of range; correct them")
    # A bound that was meant to be 0, as a truncated normal's is, may round to just below it.
    if low < -4 * sys.float_info.epsilon * abs(duration.parameters.get("loc", 0)):
        raise ModelError(
            f"{name} is {duration!r}, which can be negative, down to {low:g}; "
            "use a distribution that starts at 0 or later, or truncate this one"
        )
    return duration


def gamma_parameters(mean: float, sd: float) -> dict[str, float]:
    """Return SciPy's parameters for the gamma distribution of this mean and standard deviation."""
    return {"a": (mean / sd) * (mean / sd), "scale": sd * (sd / mean)}
