"""A duration as a file holds it: a number, a list of observations, or a named distribution."""

import math
from typing import Annotated, Any, TypeAlias

from pydantic import ConfigDict

from indexrule.io.documents.labelled_arrays import Axis
from indexrule.io.documents.reading import within
from indexrule.io.documents.schema import AsList, AsScalar, AsTable, ByShape, DocumentPart
from indexrule.io.documents.writing import Inline
from indexrule.models.durations.duration import (
    MOMENT_DIGITS,
    Distributed,
    Duration,
    Observed,
    gamma_parameters,
)
from indexrule.models.errors import ModelError

_USUAL = "expon, gamma, lognorm, uniform, weibull_min or pareto"
_ALIASES = {
    "exp": "expon",
    "exponential": "expon",
    "lognormal": "lognorm",
    "triangular": "triang",
    "weibull": "weibull_min",
}
_MOMENTS = {"mean", "sd"}


class Distribution(DocumentPart):
    """A ``scipy.stats`` family by name. The other keys are its parameters, by SciPy's names.

    A gamma distribution may have a ``mean`` and an ``sd`` instead.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, float]

    distribution: str

    def frozen(self) -> Any:
        """Return the frozen distribution."""
        from scipy import stats

        name, given = self.distribution, self.__pydantic_extra__
        if name == "gamma" and given.keys() & _MOMENTS:
            if given.keys() != _MOMENTS or min(given.values()) <= 0:
                raise ModelError(
                    "gamma takes a positive mean and sd, or else a and scale; write a fixed time "
                    "as a plain number"
                )
            given = gamma_parameters(**given)
        family = vars(stats).get(name)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            meant = _ALIASES.get(name.lower())
            fix = f"did you mean {meant!r}?" if meant else f"use a SciPy name, such as {_USUAL}"
            raise ModelError(f"unknown distribution {name!r:.60}; {fix}")
        shapes = (family.shapes or "").replace(",", " ").split()
        known = [*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
        if unknown := [key for key in given if key not in known]:
            raise ModelError(
                f"{name} has no parameter {unknown[0]!r}; it takes {', '.join(known)}"
                + (" (scale is the mean)" if name == "expon" else ", as in scipy.stats")
            )
        if missing := [key for key in shapes if key not in given]:
            raise ModelError(f"{name} needs the parameter {missing[0]!r}; add it")
        try:
            return family(**given)
        except ValueError:  # such as poisson_binom, whose parameter is a list
            raise ModelError(
                f"{name} does not take plain numbers; give a sample of it as observations"
            ) from None


WrittenDuration: TypeAlias = Annotated[
    Annotated[float, AsScalar] | Annotated[list[float], AsList] | Annotated[Distribution, AsTable],
    ByShape,
]


def read_durations(axis: Axis, given: list[Any] | dict[str, Any], name: str) -> list[Any]:
    """Return a number, observations or a frozen distribution for each label."""
    durations = axis.each(given, name)
    made: dict[str, Any] = {}  # freezing is slow, and states that share a law share its quadrature
    for position, duration in enumerate(durations):
        if isinstance(duration, Distribution):
            if (key := repr(duration)) not in made:
                with within(f"entry {axis.labels[position]!r} of {name}"):
                    made[key] = duration.frozen()
            durations[position] = made[key]
    return durations


def written_duration(duration: Duration) -> Any:
    """Return what `read_durations` turns back into the same duration."""
    if not isinstance(duration, Distributed):
        return duration.given.tolist() if isinstance(duration, Observed) else duration.given
    if duration.family is None or any(isinstance(x, list) for x in duration.parameters.values()):
        raise ModelError(
            f"{duration.name} is {duration!r}, which a file cannot name; use a scipy.stats family "
            "whose parameters are numbers, or give a sample of it as observations"
        )
    parameters = dict(duration.parameters)
    if duration.family == "gamma" and parameters.keys() == {"a", "scale"}:
        a, scale = parameters["a"], parameters["scale"]
        mean, sd = (float(f"{x:.{MOMENT_DIGITS}g}") for x in (a * scale, math.sqrt(a) * scale))
        if mean and sd and gamma_parameters(mean, sd) == parameters:
            parameters = {"mean": mean, "sd": sd}  # easier to edit, and it reads back the same
    return Inline(distribution=duration.family, **parameters)
