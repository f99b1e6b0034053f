"""The forward-looking Gittins probabilities of arms whose outcomes are measurements."""

from typing import Any

import numpy as np

from indexrule.bayes.blocks.probabilities import REPLICATIONS
from indexrule.bayes.blocks.shares import (
    BlockProbabilities,
    as_floor,
    control_position,
    equalised,
    summarise,
)
from indexrule.bayes.student import FEWEST, student_index
from indexrule.models.checks import as_count, as_seed, check_memory
from indexrule.models.errors import ModelError
from indexrule.models.labels import Labels
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.threads import Progress

_SUBJECTS = 3 * 10**7  # imagined in all, by default; a few seconds
_FEWEST_BLOCKS = 1000
_LARGEST_BLOCK = 100_000
_TOL = 1e-4  # in standard deviations


def measured_probabilities(
    arms: Labels,
    means: Floats,
    sds: Floats,
    n: Ints,
    block: int,
    a: float,
    *,
    control: Any = None,
    min_share: float = 0.0,
    replications: int | None = None,
    seed: int = 0,
    max_states: int | None = None,
    max_memory: float | None = None,
    progress: Progress | None = None,
) -> BlockProbabilities:
    """Return what `block_probabilities` does, for normal arms of unknown mean and variance.

    An arm with fewer than three outcomes has an infinite index, and nothing to imagine outcomes
    from. It gets an equal share, or more if that would not bring it to three outcomes.
    """
    block, floor = as_count(block, "block", at_least=1), as_floor(min_share, len(arms))
    if block > _LARGEST_BLOCK:
        raise ModelError(
            f"block is {block:,}, past the limit of {_LARGEST_BLOCK:,} for measured outcomes; "
            "use smaller blocks"
        )
    if replications is None:
        replications = int(np.clip(_SUBJECTS // block, _FEWEST_BLOCKS, REPLICATIONS))
    replications = as_count(replications, "replications", at_least=2)
    check_memory(64 * replications * len(arms), f"{replications:,} blocks", max_memory)
    rng = np.random.default_rng(as_seed(seed))
    if control is not None:
        control = control_position(control, arms)
        means, sds, n = np.delete(means, control), np.delete(sds, control), np.delete(n, control)
    ready = n >= FEWEST
    shares = np.where(ready, 0, np.maximum((FEWEST - n) / block, 1 / len(n)))[None]
    if (rest := 1 - shares.sum()) < 1e-12 or not ready.any():
        return summarise(shares / shares.sum(), arms, control, floor)
    states = np.column_stack([means, sds, n])[ready]
    distinct, kinds = np.unique(states, axis=0, return_inverse=True)
    found = np.full((1, len(states)), 1 / len(states))
    if len(distinct) > 1:
        counts = n[ready, None] + np.arange(block)
        bonus = student_index(0, 1, counts, a, tol=_TOL, max_states=max_states)
        found = _imagine(means[ready], sds[ready], n[ready], bonus, replications, rng, progress)
    shares = shares.repeat(len(found), axis=0)
    shares[:, ready] = rest * equalised(found, kinds.reshape(-1))
    return summarise(shares, arms, control, floor)


def _imagine(
    means: Floats,
    sds: Floats,
    n: Ints,
    bonus: Floats,
    replications: int,
    rng: np.random.Generator,
    progress: Progress | None,
) -> Floats:
    """Return the arms' shares in some imagined blocks, which advance together.

    ``bonus[arm, t]`` is the index at mean 0 and standard deviation 1 after ``t`` more outcomes.
    """
    (arms, block), first = bonus.shape, means + sds * bonus[:, 0]
    if block == 1:
        best = first[None] == first.max()
        return np.asarray(best / best.sum())
    # Each block lists the arms in a random order, so that taking the first splits ties evenly.
    order = rng.permuted(np.tile(np.arange(arms), (replications, 1)), axis=1)
    arm = order.reshape(-1)
    index, mean, variance, added = first[arm], means[arm], sds[arm] ** 2, np.zeros_like(arm)
    starts = np.arange(replications) * arms
    for subject in range(1, block + 1):
        at = starts + index.reshape(order.shape).argmax(axis=1)
        count = 1.0 * n[arm[at]] + added[at]
        added[at] += 1
        if subject < block:
            t = rng.standard_t(count - 1)
            mean[at] += t * np.sqrt(variance[at] / (count * (count + 1)))
            variance[at] *= (count - 1 + t * t) / count
            index[at] = mean[at] + np.sqrt(variance[at]) * bonus[arm[at], added[at]]
        if progress is not None:
            progress(subject, block)
    counts = np.take_along_axis(added.reshape(order.shape), order.argsort(axis=1), axis=1)
    return np.asarray(counts / block)
