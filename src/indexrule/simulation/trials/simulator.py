"""Many trials under a rule, on this machine's cores or on any executor."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np

from indexrule.bayes.blocks.lookup import IndexLookup
from indexrule.models.checks import as_count, as_seed, check_memory
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.threads import Progress
from indexrule.simulation.replications import Report, replicate
from indexrule.simulation.trials.design import Design, as_design, one_of
from indexrule.simulation.trials.outcome import TrialSimulation, summarise
from indexrule.simulation.trials.rules import DRAWS, RULES, Knowledge, trial_lookup

REPLICATIONS = 10_000
"""The trials that are simulated by default. The standard error of a power is then at most 0.005."""

_DRAWS_A_STEP = 50_000  # of one block in one batch of trials, so that a step is soon over
_LARGEST_BATCH = 2500
_MOST_TASKS = 32  # of one rule at one set of rates; each carries its own copy of the indices


def simulate_trial(
    rates: Any,
    patients: int,
    *,
    block: int = 1,
    discount: float | None = None,
    discount_rate: float | None = None,
    rule: str = "gittins",
    prior: tuple[float, float] = (1, 1),
    control: Any = None,
    min_share: float = 0.0,
    test: str | None = None,
    significance: float = 0.05,
    replications: int = REPLICATIONS,
    seed: int = 0,
    executor: Executor | None = None,
    max_states: int | None = None,
    max_memory: float | None = None,
    progress: Progress | None = None,
) -> TrialSimulation:
    """Simulate a trial that randomises its subjects in blocks, and tests its arms at the end.

    The trial is simulated at the given rates, and again with every arm at the control's rate.

    Parameters
    ----------
    rates
        Each arm's true chance of success, as a list, a dict or a Series.
    patients
        The number of subjects in one trial.
    block
        The subjects who are randomised at a time. Their outcomes are known before the next block.
        The last block is smaller if the subjects do not fill it.
    discount, discount_rate
        The discount of the Gittins index; 0.99 by default.
    rule : {"gittins", "controlled", "thompson", "equal"}
        The forward-looking Gittins rule of `block_probabilities`; the same with ``1 / K`` of each
        block for the control; Thompson sampling, where an arm's probability is the posterior chance
        that it is the best; or equal probabilities.
    prior
        The Beta prior (alpha, beta) of every arm.
    control
        The label or the position of the control arm; the first by default.
    min_share
        The least probability of any arm, as for `block_probabilities`.
    test : {"fisher", "z"}, optional
        The one-sided test of each arm against the control, after one success and one failure are
        added to each arm. Fisher's exact test is at the level `significance`, and is the default
        for the rule ``"gittins"``. The unpooled z test is at ``significance / (K - 1)``, and is the
        default for the others. These are the choices of the paper below.
    significance
        The level of the test.
    replications, seed
        The number of trials, and the seed. The result does not depend on the executor or threads.
    executor
        Any `concurrent.futures.Executor`, or a Dask client. By default, this machine's cores.
    max_states, max_memory
        The limits on the states of one backward pass, and on memory in bytes.
    progress
        Called with the subjects simulated so far and their total.

    Returns
    -------
    TrialSimulation

    References
    ----------
    Villar, Wason and Bowden (2015), "Response-adaptive randomization for multi-arm clinical trials
    using the forward looking Gittins index rule", *Biometrics* 71, 969-978.

    Examples
    --------
    >>> trial = ir.simulate_trial([0.3, 0.6], 60, block=6, discount=0.9, seed=1)
    >>> round(trial.best_share, 1), round(trial.successes_error, 2)
    (0.9, 0.05)
    """
    design = as_design(
        rates,
        patients,
        block=block,
        discount=discount,
        discount_rate=discount_rate,
        prior=prior,
        control=control,
        min_share=min_share,
        test=test,
        significance=significance,
    )
    limits = max_states, max_memory
    return simulate_rules(design, [rule], replications, seed, executor, limits, progress)[rule]


def simulate_rules(
    design: Design,
    rules: Sequence[str],
    replications: int,
    seed: int,
    executor: Executor | None,
    limits: tuple[int | None, float | None],
    progress: Progress | None,
) -> dict[str, TrialSimulation]:
    """Simulate each rule. Its result is the same whichever others are simulated with it."""
    indexed = [rule for rule in rules if one_of(RULES, rule, "rule").needs_indices]
    replications, root = as_count(replications, "replications", at_least=2), as_seed(seed)
    check_memory(200 * replications * len(design.arms), f"{replications:,} trials", limits[1])
    lookup = None
    if indexed:
        lookup = trial_lookup(design.subjects, design.discount, design.prior, *limits)
    rates = design.rates[design.control_first]
    batch = min(
        _DRAWS_A_STEP // (DRAWS if design.min_share else min(design.block, DRAWS)), _LARGEST_BATCH
    )
    count = min(math.ceil(replications / batch), _MOST_TASKS)
    sizes = [len(range(first, replications, count)) for first in range(count)]
    jobs = [(truth, size) for truth in (rates, np.full_like(rates, rates[0])) for size in sizes]
    streams = root.spawn(len(jobs))
    tasks = [
        partial(_run, design, rule, lookup if rule in indexed else None, *job, stream)
        for rule in rules
        for job, stream in zip(jobs, streams, strict=True)
    ]
    work = [size * design.subjects for _ in rules for _, size in jobs]
    parts, found = [], {}
    for number, part in enumerate(replicate(tasks, work, executor, progress)):
        parts.append(part)
        if len(parts) == len(jobs):
            rule, parts, trials = rules[number // len(jobs)], [], np.concatenate(parts, axis=1)
            found[rule] = summarise(design, rule, *np.split(trials, 2, axis=1))
    return found


def _run(
    design: Design,
    rule: str,
    lookup: IndexLookup | None,
    rates: Floats,
    trials: int,
    seed: np.random.SeedSequence,
    report: Report,
) -> Ints:
    """Return the wins and the subjects of each arm in some trials, which advance together."""
    rng = np.random.default_rng(seed)
    wins, losses = np.zeros((2, trials, len(rates)), np.int64)
    known = Knowledge(wins, losses, design.prior, lookup)
    for done in range(0, design.subjects, design.block):
        report(done * trials)
        block = min(design.block, design.subjects - done)
        counts = RULES[rule].assign(known, block, design.min_share, rng)
        won = rng.binomial(counts, rates)
        wins += won
        losses += counts - won
    return np.array([wins, wins + losses])
