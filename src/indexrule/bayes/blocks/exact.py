"""The expected size of each arm's part of an imagined block, by following every outcome."""

from collections import defaultdict
from typing import TypeAlias

import numpy as np

from indexrule.bayes.bernoulli import Plan, bernoulli_index
from indexrule.runtime.arrays import Floats, Ints

_Arm: TypeAlias = tuple[int, int, int]
"""An arm's kind, and its imagined successes and failures."""

_MOST_ARM_VISITS = 500_000  # about a second
_MOST_EFFORT = 2e9  # in states of backward passes; also about a second
_LARGEST_BLOCK = 200  # a larger one is exact only if its first subject's arm keeps all of it


def exact_counts(
    posteriors: Floats, first: Floats, kinds: Ints, block: int, plan: Plan, max_states: int | None
) -> Floats | None:
    """Return the expected subjects on each kind of arm, or None if that would take too long.

    Arms of one kind start with the same row (alpha, beta) of `posteriors`, and the same index
    in `first`. They can be exchanged, so the arms of a joint state are sorted, which merges
    many states.
    """
    starts, counts = posteriors.tolist(), np.zeros(len(posteriors))
    layer = {tuple(sorted((kind, 0, 0) for kind in kinds.tolist())): 1.0}
    indices = {(kind, 0, 0): index for kind, index in enumerate(first.tolist())}
    most_indices = len(starts) + _MOST_EFFORT / plan.single * (block <= _LARGEST_BLOCK)
    visits = 0
    for left in range(block, 0, -1):
        new = sorted({arm for state in layer for arm in state} - indices.keys())
        visits += len(layer) * len(kinds)
        if visits > _MOST_ARM_VISITS or len(indices) + len(new) > most_indices:
            return None
        alpha, beta = _parameters(posteriors, new)
        found = bernoulli_index(alpha, beta, plan.a, tol=plan.tol, max_states=max_states)
        indices.update(zip(new, found.tolist(), strict=True))
        following: dict[tuple[_Arm, ...], float] = defaultdict(float)
        for state, chance in layer.items():
            values = [indices[arm] for arm in state]
            rival, best = sorted(values)[-2:]
            tied = [place for place, value in enumerate(values) if value >= best - plan.tol]
            for place in tied:
                kind, wins, losses = state[place]
                good, n = starts[kind][0] + wins, sum(starts[kind]) + wins + losses
                if good / (n + left - 1) > rival + plan.tol:  # it leads even if all the rest fail
                    counts[kind] += chance * left
                    continue
                part, others = chance / len(tied), state[:place] + state[place + 1 :]
                counts[kind] += part
                following[tuple(sorted([*others, (kind, wins + 1, losses)]))] += part * good / n
                following[tuple(sorted([*others, (kind, wins, losses + 1)]))] += part * (
                    1 - good / n
                )
        if not (layer := following):
            break
    return counts


def _parameters(posteriors: Floats, arms: list[_Arm]) -> Floats:
    """Return a row of the arms' alphas and a row of their betas."""
    table = np.array(arms, dtype=np.int64).reshape(-1, 3)
    return (posteriors[table[:, 0]] + table[:, 1:]).T
