"""Each arm's share of an imagined block, by simulation."""

import math
from typing import Any

import numpy as np

from indexrule.bayes.bernoulli import Plan, bernoulli_table
from indexrule.bayes.blocks.imagined import imagine_blocks
from indexrule.bayes.blocks.lookup import IndexLookup, with_boundaries
from indexrule.models.checks import check_memory
from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.threads import Progress, run_all

_EFFORT = 1e9  # states that the backward passes should visit, in all
_FEWEST_CHARGES, _ENOUGH_CHARGES, _MOST_CHARGES = 13, 100, 500
_BOUNDARY_CELLS = 10**7  # more charges than the fewest must fit in these
_PILOT_CHARGES, _PILOT_BLOCKS = 3, 1000
_BATCH = 500  # imagined blocks that share a random stream


def simulated_shares(
    posteriors: Floats,
    first: Floats,
    kinds: Ints,
    block: int,
    plan: Plan,
    replications: int,
    seed: np.random.SeedSequence,
    *,
    max_states: int | None,
    max_memory: float | None,
    progress: Progress | None,
) -> list[Floats]:
    """Return the arms' shares in each of some imagined blocks, as a row for each block.

    The arguments are those of `exact_counts`. Where there are few charges, a second array follows,
    from half as many. Its difference from the first shows the error of interpolating the indices.

    How a block is split depends only on when each index first falls below the lowest index that is
    chosen in it. A short pilot run finds where that lies, and the charges are placed there.
    """
    affordable = _EFFORT / (len(posteriors) * plan.size * max(block * (1 - plan.a) / 15, 1))
    fitting = _BOUNDARY_CELLS / (len(posteriors) * block)
    charges = int(np.clip(min(affordable, fitting), _FEWEST_CHARGES, _MOST_CHARGES))
    cells = len(posteriors) * block * (1.5 * charges + _PILOT_CHARGES) + 4 * replications * len(
        kinds
    )
    check_memory(8 * cells, f"{replications:,} blocks of {block:,} subjects", max_memory)
    tables = first.reshape(-1, 1, 1).copy()
    if (pulls := min(block, int(math.sqrt(min(affordable, _MOST_CHARGES) / 2)))) > 1:
        options: Any = {"tol": max(plan.tol, 1e-5 / posteriors.max()), "max_states": max_states}
        tables = np.array([bernoulli_table(pulls, plan.a, prior=x, **options) for x in posteriors])
    pilot, main = (seed.spawn(math.ceil(n / _BATCH)) for n in (_PILOT_BLOCKS, replications))
    coarse = np.linspace(_lowest_likely(posteriors, block), first.max(), _PILOT_CHARGES)
    lookup = with_boundaries(posteriors, tables, coarse, block, plan.a)
    lowest = _run(lookup, kinds, block, _PILOT_BLOCKS, pilot)[1]
    fine = _spread_like(lowest, coarse[0], coarse[-1], charges)
    lookup = with_boundaries(posteriors, tables, fine, block, plan.a, progress)
    lookups = [lookup]
    if charges < _ENOUGH_CHARGES:
        half = lookup.charges[::2].copy(), lookup.boundaries[:, :, ::2].copy()
        lookups.append(IndexLookup(posteriors, tables, *half))
    return [_run(each, kinds, block, replications, main)[0] / block for each in lookups]


def _lowest_likely(posteriors: Floats, block: int) -> float:
    """Return a value that the largest of the arms' means is unlikely to fall below."""
    n = posteriors.sum(axis=1)
    mean = posteriors[:, 0] / n
    spread = np.sqrt(mean * (1 - mean) / (n + 1) * block / (n + block))
    return float(np.maximum(mean - 4 * spread, posteriors[:, 0] / (n + block)).max())


def _spread_like(samples: Floats, low: float, high: float, count: int) -> Floats:
    """Return distinct charges from `low` to `high`, closest together where the `samples` are."""
    edges = np.linspace(low, high, count)
    seen = np.diff(np.searchsorted(np.sort(samples), edges, side="right"))
    weight = np.cumsum([0, *np.sqrt(seen + 1)])
    return np.unique(np.interp(np.linspace(0, weight[-1], count), weight, edges))


def _run(
    lookup: IndexLookup,
    kinds: Ints,
    block: int,
    replications: int,
    streams: list[np.random.SeedSequence],
) -> tuple[Ints, Floats]:
    """Imagine blocks on every core. Each batch has its own stream, so threads change nothing."""
    counts, lowest = np.empty((replications, len(kinds)), np.int64), np.empty(replications)

    def solve(batch: int, halt: Bools) -> int:
        rows, rng = (
            slice(batch * _BATCH, (batch + 1) * _BATCH),
            np.random.default_rng(streams[batch]),
        )
        counts[rows], lowest[rows] = imagine_blocks(lookup, kinds, block, len(lowest[rows]), rng)
        return 0

    run_all(solve, range(len(streams)))
    return counts, lowest
