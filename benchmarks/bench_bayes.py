"""Bernoulli indices against a compiled bisection for each state, and normal indices."""

import numba
import numpy as np

import indexrule as ir
from benchmarks.harness import Result, best_times, peak_memory

PULLS, DISCOUNT, TOL = 2000, 0.99, 1e-6
STATES = PULLS * (PULLS + 1) // 2
DEPTH, SAMPLE = 500, 300
TARGET, MEGABYTES, SECONDS = 100, 200, 2


@numba.njit(fastmath=True)
def bisect(alpha, beta, a):
    """The textbook method: halve the charge's interval, with learning ended at ``DEPTH``."""
    low, high = alpha / (alpha + beta), 1.0
    value = np.empty(DEPTH + 1)
    while high - low > TOL:
        charge = (low + high) / 2
        for wins in range(DEPTH + 1):
            value[wins] = max((alpha + wins) / (alpha + beta + DEPTH) - charge, 0) / (1 - a)
        for row in range(DEPTH - 1, -1, -1):
            share = 1 / (alpha + beta + row)
            for wins in range(row + 1):
                p = (alpha + wins) * share
                value[wins] = max(p - charge + a * (p * value[wins + 1] + (1 - p) * value[wins]), 0)
        low, high = (charge, high) if value[0] > 0 else (low, charge)
    return low


def fill_table(pulls=PULLS):
    return ir.bernoulli_table(pulls, DISCOUNT, tol=TOL)


def against_bisection():
    fill_table(2), bisect(1.0, 1.0, DISCOUNT)  # both sides compile
    cuts = np.sort(np.random.default_rng(0).integers(PULLS, size=(2, SAMPLE)), axis=0)
    wins, losses = cuts[0], cuts[1] - cuts[0]
    found = {}

    def ours():
        found["ours"] = fill_table()[wins, losses]

    def theirs():
        states = zip(1.0 + wins, 1.0 + losses, strict=True)
        found["theirs"] = [bisect(alpha, beta, DISCOUNT) for alpha, beta in states]

    whole, sample = best_times(ours, theirs, repeats=2)
    ratio = (sample / SAMPLE) / (whole / STATES)
    difference = abs(found["ours"] - found["theirs"]).max()
    return Result(
        f"Bernoulli table, {PULLS:,} pulls at discount {DISCOUNT}",
        f"{ratio:.0f} times a bisection of depth {DEPTH} ({whole / STATES * 1e6:.2f} µs a state "
        f"on {numba.config.NUMBA_NUM_THREADS} threads against {sample / SAMPLE * 1e6:.0f} µs on "
        f"one; they differ by {difference:.0e})",
        f"at least {TARGET} times",
        bool(ratio >= TARGET and difference < 1e-4),  # the bisection's depth costs it digits
    )


def run():
    yield against_bisection()
    peak, idle = (peak_memory(fill_table, pulls) / 1e6 for pulls in (PULLS, 2))
    yield Result(
        "The same table, peak memory of the process",
        f"{peak:.1f} MB, of which Python, NumPy and Numba take {idle:.1f} MB",
        f"under {MEGABYTES} MB",
        peak < MEGABYTES,
    )
    normal, *singles = best_times(
        lambda: ir.normal_index(0, np.arange(1, 1001), DISCOUNT),
        lambda: ir.bernoulli_index(1, 1, 0.99),
        lambda: ir.bernoulli_index(69, 2563, 0.999),
        repeats=3,
    )
    yield Result(
        f"Normal indices, n up to 1,000 at discount {DISCOUNT}",
        f"{normal:.3f} s",
        f"at most {SECONDS} s",
        normal <= SECONDS,
    )
    (student,) = best_times(lambda: ir.student_index(0, 1, np.arange(1, 1001), DISCOUNT), repeats=3)
    yield Result(f"The same with an unknown variance, at discount {DISCOUNT}", f"{student:.2f} s")
    for arm, seconds in zip(("(1, 1) at 0.99", "(69, 2563) at 0.999"), singles, strict=True):
        yield Result(f"One Bernoulli index, Beta{arm}", f"{seconds * 1e3:.1f} ms")
