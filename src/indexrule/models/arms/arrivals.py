"""New arms that join the problem as time passes (§3.4, §3.5)."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from indexrule.models.checks import Immutable, as_count, as_number, frozen, is_pandas, settle
from indexrule.models.errors import ModelError
from indexrule.models.labels import Labels, as_labels
from indexrule.models.matrices import rounding
from indexrule.runtime.arrays import Floats, Ints

_MOST = 2**53  # past this a count is no longer exact as a double


@dataclass(frozen=True, eq=False, init=False, repr=False)
class BatchArrivals(Immutable):
    """A random batch of new arms in each period, independent of the past (§3.4).

    An arm that arrives during one period can be operated, and is taxed, from the next.

    Parameters
    ----------
    batches
        Pairs ``(probability, {state: how many})``. The probabilities sum to 1, so list the empty
        batch too: ``[(0.6, {}), (0.3, {"new": 1}), (0.1, {"urgent": 2})]``.

    Attributes
    ----------
    states
        The states in which arms arrive.
    probabilities
        The probability of each batch.
    counts
        How many arms arrive, indexed ``[batch, position in states]``.

    Examples
    --------
    >>> ir.BatchArrivals([(0.6, {}), (0.4, {"new": 2})]).states
    ('new',)
    """

    states: Labels
    probabilities: Floats
    counts: Ints

    def __init__(self, batches: Iterable[tuple[float, Mapping[Any, int]]]) -> None:
        if isinstance(batches, str | Mapping) or not isinstance(batches, Iterable):
            raise ModelError(
                f"batches is {batches!r:.60}; it must be a list of (probability, "
                "{state: how many}) pairs"
            )
        listed = list(batches)
        checked = [_as_batch(batch, number) for number, batch in enumerate(listed, start=1)]
        total = math.fsum(probability for probability, _ in checked)
        slack = max((rounding(np.asarray(p).dtype, len(listed)) for p, _ in listed), default=0)
        if abs(total - 1) > slack:
            suggestion = (
                f"add the empty batch ({1 - total:.12g}, {{}})" if total < 1 else "lower some"
            )
            raise ModelError(
                f"the probabilities of the batches sum to {total:.15g}, not 1; {suggestion}"
            )
        states = as_labels(dict.fromkeys(state for _, arms in checked for state in arms), None)
        counts = [[arms.get(state, 0) for state in states] for _, arms in checked]
        settle(
            self,
            states=states,
            probabilities=frozen(np.array([probability / total for probability, _ in checked])),
            counts=frozen(np.array(counts, dtype=np.int64)),
        )

    @property
    def batches(self) -> list[tuple[float, dict[Any, int]]]:
        """The pairs ``(probability, {state: how many})``."""
        return [
            (probability, {state: n for state, n in zip(self.states, counts, strict=True) if n})
            for probability, counts in zip(
                self.probabilities.tolist(), self.counts.tolist(), strict=True
            )
        ]

    def __repr__(self) -> str:
        return f"BatchArrivals({self.batches!r})"


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PoissonArrivals(Immutable):
    """Independent Poisson streams of new arms (Remark 3.2).

    In discrete time a Poisson number of arms arrives in each period.

    Parameters
    ----------
    rates
        ``{state: rate}``: the mean number that arrive in that state per period or unit of time.

    Attributes
    ----------
    states
        The states in which arms arrive.
    rates
        Their rates, in that order.

    Examples
    --------
    >>> ir.PoissonArrivals({"new": 0.3})
    PoissonArrivals({'new': 0.3})
    """

    states: Labels
    rates: Floats

    def __init__(self, rates: Mapping[Any, float]) -> None:
        if not (isinstance(rates, Mapping) or is_pandas(rates, "Series")):
            raise ModelError(f"rates is {rates!r:.60}; it must be a mapping {{state: rate}}")
        states = as_labels(list(rates.keys()), None, "rates")
        checked = [
            as_number(rate, f"the arrival rate in state {state!r}", at_least=0)
            for state, (_, rate) in zip(states, rates.items(), strict=True)
        ]
        if not math.isfinite(sum(checked)):
            raise ModelError("the arrival rates are too large to add up; use a shorter time unit")
        settle(self, states=states, rates=frozen(np.array(checked, dtype=np.float64)))

    def __repr__(self) -> str:
        return f"PoissonArrivals({dict(zip(self.states, self.rates.tolist(), strict=True))!r})"


Arrivals: TypeAlias = BatchArrivals | PoissonArrivals


def check_arrivals(arrivals: object, states: Labels, *, discrete: bool) -> None:
    """Refuse arrivals that do not suit an arm with these states and this kind of time."""
    if not isinstance(arrivals, Arrivals):
        raise ModelError(
            f"arrivals is {arrivals!r:.60}; it must be a BatchArrivals or a PoissonArrivals"
        )
    if isinstance(arrivals, BatchArrivals) and not discrete:
        raise ModelError(
            "batches arrive once a period, and this arm has no periods; give Poisson arrivals"
        )
    _positions(arrivals.states, states)


def rates_by_state(arrivals: PoissonArrivals, states: Labels) -> Floats:
    """Return the rate of arrival in each of an arm's states."""
    rates = np.zeros(len(states))
    rates[_positions(arrivals.states, states)] = arrivals.rates
    return rates


def mean_arrivals(arrivals: Arrivals, states: Labels) -> Floats:
    """Return the mean number that arrive in each state, per period or per unit of time."""
    if isinstance(arrivals, PoissonArrivals):
        return rates_by_state(arrivals, states)
    means = np.zeros(len(states))
    means[_positions(arrivals.states, states)] = arrivals.probabilities @ arrivals.counts
    return means


def _positions(arriving: Labels, states: Labels) -> list[int]:
    return [states.position(state, "arrival state") for state in arriving]


def _as_batch(batch: Any, number: int) -> tuple[float, dict[Any, int]]:
    if not (isinstance(batch, tuple | list) and len(batch) == 2 and isinstance(batch[1], Mapping)):
        raise ModelError(
            f"batch {number} is {batch!r:.60}; it must be a pair (probability, {{state: how many}})"
        )
    counts = {}
    for state, count in batch[1].items():
        name = f"the count of state {state!r} in batch {number}"
        counts[state] = as_count(count, name)
        as_number(count, name, at_most=_MOST)
    return as_number(batch[0], f"the probability of batch {number}", at_least=0, at_most=1), counts
