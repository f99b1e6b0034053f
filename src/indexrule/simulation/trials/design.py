"""The checked settings of a simulated trial."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from indexrule.bayes.bernoulli import as_prior
from indexrule.bayes.blocks.probabilities import block_discount
from indexrule.bayes.blocks.shares import BLOCK_DISCOUNT, as_floor, control_position
from indexrule.models.checks import as_count, as_floats, as_number, as_vector, is_pandas
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels, as_labels
from indexrule.runtime.arrays import Floats, Ints
from indexrule.simulation.trials.final_tests import TESTS

T = TypeVar("T")


@dataclass(frozen=True)
class Design:
    """All the settings of a trial but its rule; `simulate_trial` describes them."""

    arms: Labels
    rates: Floats
    control: int
    subjects: int
    block: int
    discount: float
    prior: tuple[float, float]
    min_share: float
    test: str | None
    significance: float

    @property
    def control_first(self) -> Ints:
        """The arms' positions, in the order in which they are simulated."""
        return np.array([self.control, *np.delete(np.arange(len(self.arms)), self.control)])


def as_design(
    rates: Any,
    patients: int,
    *,
    block: int = 1,
    discount: float | None = None,
    discount_rate: float | None = None,
    prior: tuple[float, float] = (1, 1),
    control: Any = None,
    min_share: float = 0.0,
    test: str | None = None,
    significance: float = 0.05,
) -> Design:
    """Check the settings."""
    if isinstance(rates, Mapping) or is_pandas(rates, "Series"):
        arms = as_labels(rates.keys(), None, "rates")
    else:
        arms = as_labels(None, as_floats(rates, "rates").size)
    if len(arms) < 2:
        raise ModelError("rates needs the chance of success of two or more arms, such as 0.3, 0.4")
    subjects = as_count(patients, "the number of subjects", at_least=1)
    if (block := as_count(block, "block", at_least=1)) > subjects:
        raise ModelError(
            f"block is {block:,}, but the whole trial has {subjects:,} subjects; lower block="
        )
    if discount is None and discount_rate is None:
        discount = BLOCK_DISCOUNT
    if test is not None:
        one_of(TESTS, test, "test")
    return Design(
        arms=arms,
        rates=as_vector(rates, "rates", arms, at_least=0, at_most=1),
        control=0 if control is None else control_position(control, arms),
        subjects=subjects,
        block=block,
        discount=block_discount(discount, discount_rate),
        prior=as_prior(prior),
        min_share=as_floor(min_share, len(arms)),
        test=test,
        significance=as_number(significance, "significance", above=0, at_most=0.5),
    )


def one_of(choices: Mapping[str, T], name: Any, what: str) -> T:
    """Return the choice that has this name."""
    if not isinstance(name, str) or name not in choices:
        raise ModelError(f"{what} is {name!r}; it must be one of {some(choices)}")
    return choices[name]
