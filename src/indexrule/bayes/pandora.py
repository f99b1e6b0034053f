"""Pandora's rule: which box to open next, and when to stop (Weitzman, 1979)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from indexrule.bayes.reservation import solve_reservation
from indexrule.models.checks import as_floats, as_number, as_vector, is_pandas
from indexrule.models.errors import ModelError, some
from indexrule.models.indices import Indices
from indexrule.models.labels import as_labels


@dataclass(frozen=True, eq=False, repr=False)
class PandoraRule:
    """Open the closed box of largest reservation value, until a prize in hand is as large.

    It is optimal where prizes are independent, any opened prize can still be taken, only one is
    kept, and nothing is discounted.

    Attributes
    ----------
    indices
        The reservation value of each box.
    fallback
        What one gets by taking no prize.
    """

    indices: Indices
    fallback: float

    def next(self, opened: Mapping[Any, float] | None = None) -> Any:
        """Return the box to open next, or None to stop; `opened` maps boxes to the prizes found."""
        if not (opened is None or isinstance(opened, Mapping)):
            raise ModelError(f"opened is {opened!r:.60}; it must be a mapping {{box: prize found}}")
        found, best = opened or {}, self.fallback
        for box, prize in found.items():
            self.indices.states.position(box, "box")
            best = max(best, as_number(prize, f"the prize in box {box!r}"))
        worthwhile = (box for box in self.indices.order if self.indices[box] > best)
        return next((box for box in worthwhile if box not in found), None)

    def __repr__(self) -> str:
        return f"<PandoraRule for {len(self.indices):,} boxes: {some(self.indices.order)}>"


def pandora_rule(prizes: Any, costs: Any, *, fallback: float = 0.0) -> PandoraRule:
    """Return the optimal rule for opening boxes one at a time in search of the best prize.

    Parameters
    ----------
    prizes
        A mapping from each box's name to its prize, or a list of prizes for boxes 0, 1, ...
        Each is a number, observations or a distribution, as for `reservation_value`.
    costs
        What it costs to open each box, or one number for all.
    fallback
        What one gets by taking no prize.

    References
    ----------
    Weitzman (1979), Optimal search for the best alternative.

    Examples
    --------
    >>> rule = pandora_rule({"safe": [50, 60], "long shot": [0, 0, 0, 200]}, costs=10)
    >>> rule.next(), rule.next({"long shot": 0}), rule.next({"long shot": 200})
    ('long shot', 'safe', None)
    """
    if isinstance(prizes, Mapping) or is_pandas(prizes, "Series") or is_pandas(prizes, "DataFrame"):
        named = list(prizes.items())
    elif isinstance(prizes, Iterable) and not isinstance(prizes, str | set):
        named = list(enumerate(prizes))
    else:
        named = []
    if not named:
        raise ModelError(f"prizes is {prizes!r:.60}; it must hold a prize for at least one box")
    boxes = as_labels([box for box, _ in named], None, "prizes")
    if not isinstance(costs, Mapping) and as_floats(costs, "costs").ndim == 0:
        costs = [as_number(costs, "costs", at_least=0)] * len(boxes)
    prices = as_vector(costs, "costs", boxes, at_least=0).tolist()
    fallback = as_number(fallback, "fallback")
    values = [
        solve_reservation(prize, cost, f"entry {box!r} of prizes")
        for (box, prize), cost in zip(named, prices, strict=True)
    ]
    return PandoraRule(Indices(values, boxes), fallback)
