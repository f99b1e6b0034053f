"""Simulated trials against a plain Python loop, and blocks at the scale of a web test."""

import random

import numba
import numpy as np

import indexrule as ir
from benchmarks.harness import Result, best_times

RATES, PATIENTS, BLOCK, DISCOUNT = [0.29, 0.458, 0.168, 0.24], 417, 9, 0.99
TRIALS, SAMPLE, IMAGINED = 10_000, 20, 100
TARGET, SECONDS = 100, 10


def imagine(table, wins, losses, subjects):
    """Treat imagined subjects one by one, and return their arms."""
    wins, losses, chosen = wins[:], losses[:], []
    for _ in range(subjects):
        indices = [table[s][f] for s, f in zip(wins, losses, strict=True)]
        best = max(indices)
        arm = random.choice([k for k, index in enumerate(indices) if index == best])
        won = random.random() < (wins[arm] + 1) / (wins[arm] + losses[arm] + 2)
        (wins if won else losses)[arm] += 1
        chosen.append(arm)
    return chosen


def as_published(table, wins, losses, block):
    """Estimate the probabilities from 100 imagined blocks, and randomise with them."""
    chosen = [arm for _ in range(IMAGINED) for arm in imagine(table, wins, losses, block)]
    return random.choices(chosen, k=block)


def one_draw_each(table, wins, losses, block):
    """Give each subject the arm of one imagined subject, as indexrule does."""
    return [imagine(table, wins, losses, random.randint(1, block))[-1] for _ in range(block)]


def python_trial(table, assign):
    wins, losses = [0] * len(RATES), [0] * len(RATES)
    for done in range(0, PATIENTS, BLOCK):
        for arm in assign(table, wins, losses, min(BLOCK, PATIENTS - done)):
            (wins if random.random() < RATES[arm] else losses)[arm] += 1
    return sum(wins)


def against_python():
    random.seed(0)
    table, found = ir.bernoulli_table(PATIENTS, DISCOUNT, tol=1e-5).tolist(), {}

    def ours(prior=(1, 1)):
        options = {"block": BLOCK, "discount": DISCOUNT, "replications": TRIALS, "prior": prior}
        found["ours"] = ir.simulate_trial(RATES, PATIENTS, **options)

    def loop(assign, trials):
        found[assign] = np.mean([python_trial(table, assign) for _ in range(trials)])

    ours()  # compiles, and keeps the table
    whole, published, drawn = best_times(
        ours,
        lambda: loop(as_published, SAMPLE),
        lambda: loop(one_draw_each, 10 * SAMPLE),
        repeats=3,
    )
    trial, ratio = found["ours"], published / SAMPLE * TRIALS / whole
    agree = abs(found[as_published] - trial.successes) < 4 * trial.successes_sd / SAMPLE**0.5
    yield Result(
        f"{TRIALS:,} NeoSphere trials, and as many at equal rates, with the table ready",
        f"{whole:.2f} s on {numba.config.NUMBA_NUM_THREADS} threads: {ratio:.0f} times a Python "
        f"loop that runs only the first {TRIALS:,}, with {IMAGINED} imagined blocks as published",
        f"at least {TARGET} times",
        bool(ratio >= TARGET and agree),
    )
    yield Result(
        "The same, trial for trial, against a Python loop that draws arms as indexrule does",
        f"{drawn / (10 * SAMPLE) * 2 * TRIALS / whole:.0f} times",
    )
    (fresh,) = best_times(lambda: ours((2, 2)), repeats=1)
    yield Result("The same, with the table to compute", f"{fresh:.2f} s")


def run():
    yield from against_python()
    clicks = np.array([30_000, 30_005, 29_990])

    found = {}

    def split(discount):
        found[discount] = ir.block_probabilities(1 + clicks, 1 + 10**6 - clicks, 10_000, discount)

    split(0.5)  # compiles
    for discount in (0.999, 0.9999):
        (seconds,) = best_times(lambda discount=discount: split(discount), repeats=1)
        yield Result(
            f"A block of 10,000 for three close arms of a million views, at {discount}",
            f"{seconds:.1f} s, with a standard error of {found[discount].error.max():.4f}",
            f"at most {SECONDS} s",
            seconds <= SECONDS,
        )
