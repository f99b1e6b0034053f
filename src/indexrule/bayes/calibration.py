"""Bernoulli indices, bracketed by backward passes at chosen charges.

The states of an arm that starts at Beta(alpha, beta) form a lattice: row ``k`` holds those after
``k`` pulls, by their wins ``s``, and each has a mean ``p``. At a charge ``v`` a pull, let ``S`` be
the best expected surplus of pulling at least once, and ``T`` the discounted time that it takes.
``S`` is convex in ``v``, with slope ``-T <= -1``, and the index is its root.

A pass computes ``S`` and ``T`` exactly for a policy that falls short of the best by at most a
known `slack`. So ``v + S / T`` is below the index, and ``S + slack`` is above the convex curve:
the root of a chord between two such points is above the index.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.elementwise import choose, following, number, positions
from indexrule.runtime.jit import borrowing_kernel, inline_kernel, kernel, vector_kernel

SLACK = 0.25
"""The share of the tolerance that goes to the depth and the band of a pass."""

_SHORT_PASSES = 4
_SETTLED = 0.9  # the width of a final bracket; the rest of the tolerance is for rounding

# The columns of a bracket: bounds on the index, and the nearest charges either side of it,
# each with its bound on S.
_LOWER, _UPPER, _LEFT, _AT_LEFT, _RIGHT, _AT_RIGHT = range(6)

_Row: TypeAlias = tuple[float, float, float, float, float, int, int]
"""Alpha, ``1 / n``, the charge, the discount, the discounted time left, and the band's ends."""


@kernel
def annuity(a: float, pulls: float) -> float:
    """Return the discounted time of that many pulls, which may be infinite."""
    return pulls if a == 1 else -math.expm1(pulls * math.log(a)) / (1 - a) if a > 0 else 1.0


@kernel
def look_ahead(n: float, a: float, pulls: float, slack: float) -> float:
    """Return a depth ``D``, within the `pulls` left, past which learning is worth under slack / 2.

    Even to be told the true chance at depth ``D`` would gain at most half the posterior's standard
    deviation a pull, which is at most ``1 / (4 sqrt(n + D + 1))`` after `n` observations.
    """
    if a == 1:
        return pulls
    depth = 0.0
    for _ in range(3):  # the right side falls as depth rises, so every odd iterate is deep enough
        gain = 1 / (4 * math.sqrt(n + depth + 1) * (1 - a))
        depth = max(1.0, np.ceil(math.log(2 * gain / slack) / -np.log(a)))
    return min(depth, pulls)


@inline_kernel
def _blend(values: Floats, s: Any, p: Any) -> Any:
    """Return the mean of `values` over the loss and the win that can follow state `s`."""
    after_loss = values[s]
    return after_loss + p * (values[following(s)] - after_loss)


@borrowing_kernel
def _surplus_at(s: int, row: _Row, option: Floats, idle: Floats) -> tuple[float, float]:
    """Return ``S`` and ``T`` at `s` wins, from the `option` and `idle` of the row after it."""
    alpha, share, v, a, left, low, high = row
    p = (alpha + s) * share
    if s < low:
        return p - v, 1.0
    if s >= high:
        return (p - v) * left, left
    return (p - v) * left + a * _blend(option, s, p), max(left - a * _blend(idle, s, p), 1.0)


@borrowing_kernel
def _boundary(k: int, row: _Row, option: Floats, idle: Floats) -> float:
    """Return the wins, as a real number, at which ``S`` is 0 in row `k`. Above it, pulling pays.

    Between two states it is interpolated. Beyond the row's ends it follows from ``S / T``.
    """
    share, s = row[1], min(max(row[5] - 1, 0), k)
    surplus, time = _surplus_at(s, row, option, idle)
    while surplus <= 0 and s < k:
        below = surplus
        surplus, time = _surplus_at(s + 1, row, option, idle)
        if surplus > 0:
            return s + below / (below - surplus)
        s += 1
    return s - surplus / time / share


@vector_kernel
def _step_back(row: _Row, option: Floats, idle: Floats) -> None:
    """Turn the `option` and `idle` of the row after this one into its own, within the band."""
    alpha, share, v, a, left, low, high = row
    for s in positions(low, high):
        p = (alpha + number(s)) * share
        stop, gain, rest = (v - p) * left, a * _blend(option, s, p), a * _blend(idle, s, p)
        stops = stop >= gain
        option[s], idle[s] = choose(stops, stop, gain), choose(stops, left, rest)


@vector_kernel
def backward_pass(
    arm: tuple[float, float, float, float],
    v: float,
    slack: float,
    rows: Ints,
    wins: Ints,
    halt: Bools,
    boundaries: Floats,
) -> tuple[Floats, Floats]:
    """Make one backward pass at charge `v`, for the states (`rows`, `wins`), deepest first.

    `arm` is alpha, beta, the discount ``a`` and the pulls left in row 0. Returns ``S`` and ``T``
    for those states, and fills `boundaries` with the stopping boundary of the first rows.

    Never to stop earns ``(p - v) H``, where ``H`` is the discounted time left. The pass carries
    what the option of stopping adds to that, and the discounted time spent stopped. Both are known
    below ``low``, where the arm stops, and are taken as 0 from ``high`` up, so only the band
    between is computed. What is dropped at its top comes to less than slack / 2 in all.
    """
    alpha, beta, a, pulls = arm
    n, last = alpha + beta, int(rows[0])
    depth = int(look_ahead(n + last, a, pulls - last, slack))
    end = last + depth
    option, idle = np.empty(end + 2), np.empty(end + 2)
    surplus, time = np.zeros(len(rows)), np.ones(len(rows))
    left = annuity(a, pulls - end) if pulls > end else 0.0
    negligible = slack / (2 * (min(last, annuity(a, pulls)) + depth)) / a**depth
    low = high = int(min(max(np.ceil(v * (n + end) - alpha), 0.0), end + 1.0))
    query = 0
    share = 1 / (n + end)
    for k in range(end - 1, rows[-1] - 1, -1):
        if halt[0]:
            break
        if low > 0:
            low -= 1
            option[low], idle[low] = (v - (alpha + low) * share) * left, left
        option[high] = idle[high] = 0.0
        high = min(high, k + 1)
        share, left = 1 / (n + k), 1 + a * left
        row = (alpha, share, v, a, left, low, high)
        while query < len(rows) and rows[query] == k:
            surplus[query], time[query] = _surplus_at(wins[query], row, option, idle)
            query += 1
        if k < len(boundaries):
            boundaries[k] = _boundary(k, row, option, idle)
        _step_back(row, option, idle)
        while low < high and idle[low] == left:
            low += 1
        if k >= last:
            negligible *= a
        while high > low and option[high - 1] <= negligible and (alpha + (high - 1)) * share >= v:
            high -= 1
    return surplus, time


def stopping_boundaries(
    alpha: float, beta: float, a: float, v: float, slack: float, pulls: int, halt: Bools
) -> Floats:
    """Return, after each number of pulls below `pulls`, the wins at which the index is `v`."""
    boundaries, ends = np.zeros(pulls), np.array([pulls - 1, 0])
    backward_pass((alpha, beta, a, math.inf), v, slack, ends, 0 * ends, halt, boundaries)
    return boundaries


@inline_kernel
def _narrow(bracket: Floats, v: float, surplus: float, time: float, slack: float) -> None:
    """Tighten one state's bracket by what a pass at charge `v` found."""
    bound = surplus + slack
    if bound > 0 and v > bracket[_LEFT]:
        bracket[_LEFT], bracket[_AT_LEFT] = v, bound
    elif bound <= 0 and v < bracket[_RIGHT]:
        bracket[_RIGHT], bracket[_AT_RIGHT] = v, bound
    part = bracket[_AT_LEFT] / (bracket[_AT_LEFT] - bracket[_AT_RIGHT])
    chord = bracket[_LEFT] + part * (bracket[_RIGHT] - bracket[_LEFT])
    bracket[_UPPER] = min(bracket[_UPPER], chord, v + max(bound, 0.0))
    bracket[_LOWER] = max(bracket[_LOWER], v + surplus / time)


@inline_kernel
def _central(brackets: Floats, group: Ints) -> float:
    """Return the lower bound, among those of a group of states, that is nearest their mean."""
    mean = 0.0
    for state in group:
        mean += brackets[state, _LOWER] / len(group)
    best = math.inf
    for state in group:
        if abs(brackets[state, _LOWER] - mean) < abs(best - mean):
            best = brackets[state, _LOWER]
    return best


@inline_kernel
def _guess(p: float, n: float, time: float) -> float:
    """Return a rough index, from the limit in which the posterior mean is a Brownian motion."""
    return p + 0.7 * math.sqrt(p * (1 - p) / (n + 1) * math.log1p((time - 1) / (2 * (n + 1))))


@inline_kernel
def _improve_guess(
    arm: tuple[float, float, float, float],
    v: float,
    rows: Ints,
    wins: Ints,
    tol: float,
    halt: Bools,
) -> float:
    """Take the first steps of Newton's method by short passes, where that saves long ones."""
    alpha, beta, a, pulls = arm
    n, time, left = alpha + beta + rows[0], annuity(a, pulls - rows[0]), pulls - rows[0]
    rough = 0.004 * time / math.sqrt(n + 5 * time)  # it looks about 5 / (1 - a) pulls ahead
    if 2 * look_ahead(n, a, left, rough) > look_ahead(n, a, left, SLACK * tol):
        return v
    for _ in range(_SHORT_PASSES):
        surplus, times = backward_pass(arm, v, rough, rows, wins, halt, np.empty(0))
        v += surplus[0] / times[0]
        if abs(surplus[0]) < 1e-2 * rough:
            break
    return v


@kernel
def calibrate(
    arm: tuple[float, float, float, float], rows: Ints, wins: Ints, tol: float, halt: Bools
) -> Floats:
    """Return, at most `tol` too low, the indices of the states (`rows`, `wins`), deepest first.

    It runs as quicksort does. A pass at a charge just above one state's lower bound settles that
    state or takes Newton's step for it, tightens the brackets of all in its group, and splits
    those still open into the ones below that charge and the ones above.
    """
    alpha, beta, a, pulls = arm
    brackets = np.empty((len(rows), 6))
    v = 0.0
    for place in range(len(rows)):
        n, time = alpha + beta + rows[place], annuity(a, pulls - rows[place])
        p = (alpha + wins[place]) / n
        b = brackets[place]
        b[_LOWER], b[_UPPER] = p, 1.0
        b[_LEFT], b[_AT_LEFT], b[_RIGHT], b[_AT_RIGHT] = 0.0, p * time + tol, 1.0, p - 1
        v += _guess(p, n, time) / len(rows)
    if len(rows) == 1:
        v = _improve_guess(arm, v, rows, wins, tol, halt)
    groups = [np.arange(len(rows))]
    while groups and not halt[0]:
        group = groups.pop()
        if v < 0:
            v = _central(brackets, group) + tol / 2
        group_rows, group_wins = np.empty_like(group), np.empty_like(group)
        for place, state in enumerate(group):
            group_rows[place], group_wins[place] = rows[state], wins[state]
        surplus, times = backward_pass(
            arm, v, SLACK * tol, group_rows, group_wins, halt, np.empty(0)
        )
        sides, sizes = np.empty((2, len(group)), np.int64), np.zeros(2, np.int64)
        for place, state in enumerate(group):
            b = brackets[state]
            _narrow(b, v, surplus[place], times[place], SLACK * tol)
            if b[_UPPER] - b[_LOWER] > _SETTLED * tol:
                side = int(surplus[place] > 0)
                sides[side, sizes[side]] = state
                sizes[side] += 1
        for side in range(2):
            if sizes[side]:
                groups.append(sides[side, : sizes[side]])
        v = -1.0
    return brackets[:, _LOWER]


@kernel
def calibrate_each(states: Floats, a: float, tol: float, halt: Bools) -> Floats:
    """Return the index of each row (alpha, beta, pulls left), on a lattice of its own."""
    indices, root = np.empty(len(states)), np.zeros(1, np.int64)
    for state in range(len(states)):
        arm = (float(states[state, 0]), float(states[state, 1]), a, float(states[state, 2]))
        indices[state] = calibrate(arm, root, root, tol, halt)[0]
    return indices
