"""What a trial has shown so far, arm by arm."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.models.checks import Immutable, as_floats, as_vector, by_label, frozen, settle
from indexrule.models.errors import ModelError
from indexrule.models.labels import Labels, as_labels
from indexrule.models.notebook import ShownAsTable
from indexrule.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

LARGEST_COUNT = 2**53
"""Above this, a double cannot hold every whole number."""

_STATISTICS = ("successes", "failures", "n", "mean", "sd", "prior_alpha", "prior_beta")


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TrialResults(Immutable, ShownAsTable):
    """The outcomes of each arm of a trial: successes and failures, or measurements.

    Give `successes` and `failures`, or else `n`, `mean` and `sd`. Each is a list in the order of
    `arms`, or a dict or a Series by arm. `read_trial` makes one from a table.

    Attributes
    ----------
    arms
        The arms' labels.
    successes, failures
        Plain counts, without a prior. None for a measured outcome.
    n
        The number of outcomes of each arm.
    mean, sd
        The mean and the standard deviation (with divisor ``n - 1``) of a measured outcome, or None.
        `sd` is NaN where `n` is below 2, and `mean` where it is 0.
    prior_alpha, prior_beta
        Each arm's own Beta prior, or None.
    notes
        What was assumed or left out in reading, a sentence each.
    columns
        The columns that were read, by their role.

    Examples
    --------
    >>> ir.TrialResults(["A", "B"], successes=[31, 4], failures=[19, 3]).n
    array([50,  7])
    """

    arms: Labels
    successes: Ints | None
    failures: Ints | None
    n: Ints
    mean: Floats | None
    sd: Floats | None
    prior_alpha: Floats | None
    prior_beta: Floats | None
    notes: tuple[str, ...]
    columns: Mapping[str, str]

    def __init__(
        self,
        arms: Iterable[Any],
        successes: Any = None,
        failures: Any = None,
        *,
        n: Any = None,
        mean: Any = None,
        sd: Any = None,
        prior_alpha: Any = None,
        prior_beta: Any = None,
        notes: Iterable[str] = (),
        columns: Mapping[str, str] | None = None,
    ) -> None:
        if not (labels := as_labels(arms, None, "arms")):
            raise ModelError("arms is empty; give a label for each arm")
        counts = [x is not None for x in (successes, failures)]
        if all(counts) and mean is None and sd is None:
            successes = _counts(successes, "successes", labels)
            failures = _counts(failures, "failures", labels)
            if n is not None and (_counts(n, "n", labels) != successes + failures).any():
                raise ModelError("n is not the sum of successes and failures; leave it out")
            n = frozen(successes + failures)
        elif not any(counts) and all(x is not None for x in (n, mean, sd)):
            n = _counts(n, "n", labels)
            mean = _statistic(mean, "mean", labels, n >= 1, -1e300)
            sd = _statistic(sd, "sd", labels, n >= 2, 0)
        else:
            raise ModelError("give either successes= and failures=, or n=, mean= and sd=")
        if prior_alpha is not None or prior_beta is not None:
            if prior_alpha is None or prior_beta is None or successes is None:
                raise ModelError(
                    "a Beta prior needs both prior_alpha= and prior_beta=, and is only for "
                    "successes and failures"
                )
            prior_alpha = as_vector(prior_alpha, "prior_alpha", labels, above=0)
            prior_beta = as_vector(prior_beta, "prior_beta", labels, above=0)
        settle(self, arms=labels, successes=successes, failures=failures, n=n, mean=mean, sd=sd)
        settle(self, prior_alpha=prior_alpha, prior_beta=prior_beta)
        settle(self, notes=tuple(notes), columns=dict(columns or {}))

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with a row for each arm, which `read_trial` can read."""
        import pandas as pd

        known = {name: x for name in _STATISTICS if (x := getattr(self, name)) is not None}
        return pd.DataFrame({"arm": list(self.arms), **known})

    def __repr__(self) -> str:
        kind = "successes and failures" if self.mean is None else "measurements"
        return f"<TrialResults: {self.n.sum():,} {kind} on {len(self.arms):,} arms>"


def _counts(values: Any, name: str, arms: Labels) -> Ints:
    numbers = as_vector(values, name, arms, at_least=0, at_most=LARGEST_COUNT)
    if (broken := numbers % 1 != 0).any():
        arm = int(broken.argmax())
        raise ModelError(
            f"entry {arms[arm]!r} of {name} is {numbers[arm]:g}; it must be a whole number, "
            "without the prior"
        )
    return frozen(numbers.astype(np.int64))


def _statistic(values: Any, name: str, arms: Labels, defined: Any, least: float) -> Floats:
    """Return a mean or a standard deviation for each arm; NaN where it is not `defined`."""
    numbers = as_floats(by_label(values, name, arms), name)
    if numbers.shape == defined.shape:
        numbers = np.where(defined, numbers, 0)
    return frozen(np.where(defined, as_vector(numbers, name, arms, at_least=least), np.nan))
