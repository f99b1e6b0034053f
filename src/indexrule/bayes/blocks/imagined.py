"""Imagined blocks: subjects treated one by one, each on the arm of largest index."""

import numpy as np

from indexrule.bayes.blocks.lookup import IndexLookup, index_at
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import borrowing_kernel, kernel

_TIE = 1e-14  # indices this close differ only by rounding
_SHORTEST_RUN = 8  # fewer outcomes than this are quicker to draw one by one


@borrowing_kernel
def _posterior(lookup: IndexLookup, kinds: Ints, state: Ints, arm: int) -> tuple[float, float]:
    kind = kinds[arm]
    return lookup.posteriors[kind, 0] + state[arm, 0], lookup.posteriors[kind, 1] + state[arm, 1]


@borrowing_kernel
def _leader(values: Floats, rng: np.random.Generator) -> tuple[int, float]:
    """Return the arm of largest index, any one of those that tie, and the next largest index."""
    leader, rival, tied = 0, -np.inf, 1
    for arm in range(1, len(values)):
        lead = values[arm] - values[leader]
        rival = max(rival, min(values[arm], values[leader]))
        if lead > _TIE:
            leader, tied = arm, 1
        elif lead >= -_TIE:
            tied += 1
            if rng.random() * tied < 1:
                leader = arm
    return leader, rival


@borrowing_kernel
def _sure_run(
    lookup: IndexLookup, kind: int, wins: int, losses: int, index: float, rival: float, most: int
) -> int:
    """Return a number of subjects that the leading arm would keep even if they all failed.

    It is 1, or `most`, or a run that is long enough to be worth drawing at once.
    """
    n = lookup.posteriors[kind, 0] + lookup.posteriors[kind, 1] + wins + losses
    run = 1 + int(min(n * max(index - rival, 0.0) / max(rival, _TIE), most - 1))  # a guess
    margin = _TIE + rival / (2 * (n + most))  # half a failure, so that no tie is passed over
    while run >= min(_SHORTEST_RUN, most) > 1:
        if index_at(lookup, kind, wins, losses + run - 1) > rival + margin:
            return run
        run //= 2
    return 1


@borrowing_kernel
def _imagine(
    lookup: IndexLookup,
    kinds: Ints,
    state: Ints,
    values: Floats,
    subjects: int,
    rng: np.random.Generator,
) -> tuple[int, int, float]:
    """Treat some subjects, and update each arm's successes and failures (`state`) and index.

    The outcomes of a run of subjects that the leader is sure to keep are drawn at once. Those of
    the last run decide nothing, and are not drawn.

    Returns the arm and the length of that last run, and the lowest index that was ever chosen.
    """
    lowest = np.inf
    while True:
        arm, rival = _leader(values, rng)
        lowest = min(lowest, values[arm])
        kind, wins, losses = kinds[arm], state[arm, 0], state[arm, 1]
        run = _sure_run(lookup, kind, wins, losses, values[arm], rival, subjects)
        if run == subjects:
            return arm, subjects, lowest
        alpha, beta = _posterior(lookup, kinds, state, arm)
        if run > 1:
            wins = rng.binomial(run, rng.beta(alpha, beta))
        else:
            wins = int(rng.random() * (alpha + beta) < alpha)
        state[arm, 0] += wins
        state[arm, 1] += run - wins
        subjects -= run
        values[arm] = index_at(lookup, kind, state[arm, 0], state[arm, 1])
        if len(lookup.posteriors) > 1:  # equal posteriors must tie, though their lookups differ
            reached = _posterior(lookup, kinds, state, arm)
            for other in range(len(kinds)):
                if other != arm and _posterior(lookup, kinds, state, other) == reached:
                    values[arm] = values[other]


@kernel
def imagine_blocks(
    lookup: IndexLookup, kinds: Ints, block: int, replications: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Return each arm's subjects in some imagined blocks, and the lowest index chosen in each."""
    arms = len(kinds)
    counts, lowest = np.empty((replications, arms), np.int64), np.empty(replications)
    state, values = np.empty((arms, 2), np.int64), np.empty(arms)
    for run in range(replications):
        for arm in range(arms):
            state[arm, 0] = state[arm, 1] = 0
            values[arm] = lookup.tables[kinds[arm], 0, 0]
        last, rest, lowest[run] = _imagine(lookup, kinds, state, values, block, rng)
        for arm in range(arms):
            counts[run, arm] = state[arm, 0] + state[arm, 1] + rest * (arm == last)
    return counts, lowest


@kernel
def draw_arms(
    lookup: IndexLookup, wins: Ints, losses: Ints, block: int, draws: Ints, rng: np.random.Generator
) -> Ints:
    """Draw arms with the forward-looking probabilities of each trial, and count them.

    A trial is a row of `wins` and `losses`, of arms of one kind. The arm of a random subject of an
    imagined block has exactly those probabilities, so they need not be computed.
    """
    trials, arms = wins.shape
    counts, kinds = np.zeros((trials, arms), np.int64), np.zeros(arms, np.int64)
    state, values, start = np.empty((arms, 2), np.int64), np.empty(arms), np.empty(arms)
    for trial in range(trials):
        for arm in range(arms):
            start[arm] = index_at(lookup, 0, wins[trial, arm], losses[trial, arm])
        leader, rival = _leader(start, rng)
        worst = index_at(lookup, 0, wins[trial, leader], losses[trial, leader] + block - 1)
        if worst > rival + _TIE:  # the leader keeps the whole block
            counts[trial, leader] = draws[trial]
            continue
        for _ in range(draws[trial]):
            for arm in range(arms):
                state[arm, 0], state[arm, 1] = wins[trial, arm], losses[trial, arm]
                values[arm] = start[arm]
            subject = 1 + int(rng.random() * block)
            counts[trial, _imagine(lookup, kinds, state, values, subject, rng)[0]] += 1
    return counts
