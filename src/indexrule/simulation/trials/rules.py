"""The rules that assign a block of subjects to arms, in many trials at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from indexrule.bayes.bernoulli import bernoulli_table
from indexrule.bayes.blocks.imagined import draw_arms
from indexrule.bayes.blocks.lookup import IndexLookup, with_boundaries
from indexrule.bayes.blocks.shares import with_floor
from indexrule.models.checks import check_memory
from indexrule.runtime import budget
from indexrule.runtime.arrays import Floats, Ints

DRAWS = 200
"""A larger block, or one with a floor, is split by probabilities estimated from so many draws."""

_TABLE_PULLS, _HEAD_PULLS = 1000, 200  # a table covers a trial up to the first, or else its start
_TOL = 1e-5
_FEWEST_CHARGES, _MOST_CHARGES = 48, 512
_BOUNDARY_CELLS = 10**7


@dataclass(frozen=True)
class Knowledge:
    """What the rules know before a block: the outcomes, a row a trial, and how to judge them."""

    wins: Ints
    losses: Ints
    prior: tuple[float, float]
    lookup: IndexLookup | None

    def without_control(self) -> "Knowledge":
        """Return the same of the arms after the first."""
        return Knowledge(
            self.wins[:, 1:].copy(), self.losses[:, 1:].copy(), self.prior, self.lookup
        )


Draw = Callable[[Knowledge, int, Ints, np.random.Generator], Ints]
"""Given the block's size and a number of draws for each trial, count the arms that are drawn."""


def _by_index(known: Knowledge, block: int, draws: Ints, rng: np.random.Generator) -> Ints:
    assert known.lookup is not None
    with budget.effort(math.inf):  # it is called for every block, so compiling always pays
        return draw_arms(known.lookup, known.wins, known.losses, block, draws, rng)


def _by_posterior(known: Knowledge, block: int, draws: Ints, rng: np.random.Generator) -> Ints:
    alpha, beta = known.prior[0] + known.wins, known.prior[1] + known.losses
    counts, trials = np.zeros_like(known.wins), np.arange(len(draws))
    for draw in range(draws.max()):
        samples = rng.beta(alpha, beta)
        if min(known.prior) < 1:  # samples can then round to exactly 0 or 1, and tie
            samples = (samples == samples.max(axis=1, keepdims=True)) * rng.random(samples.shape)
        counts[trials, samples.argmax(axis=1)] += draw < draws
    return counts


@dataclass(frozen=True)
class Rule:
    """A way to randomise subjects.

    Attributes
    ----------
    title
        Its name in a sentence.
    draw
        How it draws arms, or None for equal probabilities.
    test
        The final test that it has by default.
    controlled
        Whether the first arm gets ``1 / K``, so that `draw` chooses among the others.
    """

    title: str
    draw: Draw | None
    test: str
    controlled: bool = False

    @property
    def needs_indices(self) -> bool:
        """Whether it uses the Gittins index."""
        return self.draw is _by_index

    def assign(self, known: Knowledge, block: int, floor: float, rng: np.random.Generator) -> Ints:
        """Return how many subjects of the next block each arm gets, a row for each trial."""
        trials, arms = known.wins.shape
        subjects = np.full(trials, block)
        if self.draw is None:
            return rng.multinomial(subjects, np.full(arms, 1 / arms))
        if self.controlled:
            subjects -= rng.binomial(subjects, 1 / arms)
            known, floor = known.without_control(), floor * arms / (arms - 1)
        if block <= DRAWS and not floor:
            counts = self.draw(known, block, subjects, rng)
        else:
            shares = self.draw(known, block, np.full(trials, DRAWS), rng) / DRAWS
            shares = with_floor(shares, floor)
            counts = rng.multinomial(subjects, shares / shares.sum(axis=1, keepdims=True))
        return np.column_stack([block - subjects, counts]) if self.controlled else counts


RULES: dict[str, Rule] = {
    "gittins": Rule("the forward-looking Gittins rule", _by_index, "fisher"),
    "controlled": Rule("the controlled Gittins rule", _by_index, "z", controlled=True),
    "thompson": Rule("Thompson sampling", _by_posterior, "z"),
    "equal": Rule("equal shares", None, "z"),
}


def trial_lookup(
    subjects: int,
    a: float,
    prior: tuple[float, float],
    max_states: int | None,
    max_memory: float | None,
) -> IndexLookup:
    """Return the index of every state that an arm can reach in a trial."""
    pulls = subjects if subjects <= _TABLE_PULLS else _HEAD_PULLS
    count = int(np.clip(_BOUNDARY_CELLS // subjects, _FEWEST_CHARGES, _MOST_CHARGES))
    check_memory(8 * subjects * count, f"the indices for {subjects:,} subjects", max_memory)
    # Evenly spaced on the scale on which a share's standard error is the same everywhere.
    charges = np.sin((np.arange(count) + 0.5) * math.pi / (2 * count)) ** 2
    table = _table(pulls, a, prior, max_states)
    return with_boundaries(np.array([prior]), table[None].copy(), charges, subjects, a)


@lru_cache(maxsize=2)  # users try many rates and block sizes with one table, of at most 8 MB
def _table(pulls: int, a: float, prior: tuple[float, float], max_states: int | None) -> Floats:
    return bernoulli_table(pulls, a, prior=prior, tol=_TOL, max_states=max_states)
