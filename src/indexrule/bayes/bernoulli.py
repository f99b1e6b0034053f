"""The index of an arm that succeeds or fails, with a Beta posterior on its chance (§2.2)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from indexrule.bayes.arguments import (
    aligned,
    as_array,
    broadcast,
    check_tol,
    pass_size,
    require,
    shaped,
)
from indexrule.bayes.calibration import (
    SLACK,
    annuity,
    calibrate,
    calibrate_each,
    look_ahead,
    stopping_boundaries,
)
from indexrule.models.checks import as_count, as_number, check_memory
from indexrule.models.discount import as_discount
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Bools, Floats, Ints
from indexrule.runtime.threads import Progress, run_all

_SMALLEST, _LARGEST = 1e-300, 1e300  # their sums and reciprocals are still doubles
_LOOSEST = 1e-3  # a looser tolerance would save little, and blur the ranking
_TASK = 1e7  # states visited
_MOST_TASKS = 4096
_STRIPS = 64
_SLICE_PULLS = 100  # a strip gets one more slice for each so many pulls


@dataclass(frozen=True)
class Plan:
    """The discount, the tolerance, and about how many states one backward pass visits."""

    a: float
    tol: float
    size: float

    @property
    def single(self) -> float:
        """The cost of one index on its own, in states visited: a few passes, and their set-up."""
        return 4 * self.size + 1000

    @property
    def weight(self) -> float:
        """The cost of a state when interpreted, where NumPy does a whole row of them at once."""
        return (2200 * math.sqrt(self.size) + 1000) / self.single


def bernoulli_index(
    alpha: ArrayLike,
    beta: ArrayLike,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    horizon: ArrayLike | None = None,
    tol: float = 1e-6,
    max_states: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return the Gittins index of an arm whose chance of success is Beta(alpha, beta).

    It is the largest ``E sum a^t X_t / E sum a^t`` over rules for stopping, both sums over
    ``t < tau``, where ``X_t`` is 1 for a success (§2.2).

    Parameters
    ----------
    alpha, beta
        The posterior: the prior's parameters plus the successes and the failures. Any positive
        numbers; they broadcast, and Series are aligned with the first.
    discount, discount_rate
        The factor ``a`` a pull, or ``-log(a)``. With a horizon it is 1 unless given, and
        without one it must be below 1.
    horizon
        The pulls left, this one included, so that ``tau <= horizon``; it broadcasts too. With a
        horizon, to pull the arm of largest index is a heuristic, not proven optimal.
    tol
        A bound on the whole error: the true index lies between the result and `tol` above it.
    max_states
        The limit on the states that one backward pass visits; a billion by default.
    progress
        Called with the distinct states done and their total.

    Returns
    -------
    float or ndarray
        Each state's result is the same whatever others are asked for with it.

    References
    ----------
    Gittins (1979), "Bandit processes and dynamic allocation indices", *JRSS B* 41, 148-177.

    Examples
    --------
    >>> round(ir.bernoulli_index(1, 1, 0.9), 4)
    0.7029
    """
    alpha, beta, horizon = aligned(alpha=alpha, beta=beta, horizon=horizon)
    shape, columns = broadcast(
        alpha=as_posterior(alpha, "alpha"),
        beta=as_posterior(beta, "beta"),
        horizon=_as_horizon(horizon),
    )
    longest = math.inf if horizon is None else columns[2].max(initial=1)
    plan = plan_passes(discount_factor(discount, discount_rate, horizon), longest, tol, max_states)
    states = np.column_stack(columns)
    places: Any = slice(None)
    if len(states) > 1:
        states, places = np.unique(states, axis=0, return_inverse=True)
        places = places.reshape(-1)
    indices = np.empty(len(states))
    step = 1 + int(max(_TASK / plan.single, len(states) / _MOST_TASKS))

    def solve(first: int, halt: Bools) -> int:
        batch = slice(first, first + step)
        indices[batch] = calibrate_each(states[batch], plan.a, plan.tol, halt)
        return len(states[batch])

    run_all(
        solve,
        range(0, len(states), step),
        len(states) * plan.single,
        progress,
        len(states),
        weight=plan.weight,
    )
    return shaped(indices[places], shape)


def bernoulli_table(
    pulls: int,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    prior: tuple[float, float] = (1, 1),
    horizon: int | None = None,
    tol: float = 1e-6,
    max_states: int | None = None,
    max_memory: float | None = None,
    progress: Progress | None = None,
) -> Floats:
    """Return the Gittins index of every state that a Bernoulli arm can have in its first `pulls`.

    Without a horizon the states share their backward passes, so each costs far less than in
    `bernoulli_index`, which describes the other arguments.

    Parameters
    ----------
    pulls
        The table covers ``successes + failures < pulls``.
    prior
        The parameters (alpha, beta) before any pull.
    horizon
        The pulls left, the same for every state of the table.
    max_memory
        The limit on the table's size in bytes.

    Returns
    -------
    ndarray
        Square, indexed ``[successes, failures]`` by plain counts that leave out the prior. The
        entries with ``successes + failures >= pulls`` are NaN.

    References
    ----------
    Gittins (1979), "Bandit processes and dynamic allocation indices", *JRSS B* 41, 148-177.

    Examples
    --------
    >>> table = ir.bernoulli_table(3, 0.9)
    >>> print(table[2, 0].round(4))  # two successes and no failure
    0.8452
    """
    pulls = as_count(pulls, "pulls", at_least=1)
    alpha, beta = as_prior(prior)
    left = (
        math.inf
        if horizon is None
        else float(_as_horizon(as_count(horizon, "horizon", at_least=1)))
    )
    plan = plan_passes(discount_factor(discount, discount_rate, horizon), left, tol, max_states)
    check_memory(9 * min(pulls, 10**100) ** 2, f"a table for {pulls:,} pulls", max_memory)
    table = np.full((pulls, pulls), np.nan)
    if horizon is None and plan.a > 0:
        _fill_together(table, alpha, beta, plan, progress)
    else:
        _fill_singly(table, alpha, beta, left, plan, progress)
    return table


def discount_factor(discount: float | None, discount_rate: float | None, horizon: object) -> float:
    """Return the discount, which is 1 where only a horizon is given."""
    if discount is not None or discount_rate is not None:
        return as_discount(discount, discount_rate).factor
    if horizon is None:
        raise ModelError(
            "say how far to look ahead: give discount= A (0.99 looks about 100 subjects ahead), "
            "or horizon= N for exactly N more subjects"
        )
    return 1.0


def as_posterior(values: Any, name: str) -> Floats:
    """Return one of the two parameters of some Beta posteriors."""
    return as_array(values, name, _SMALLEST, _LARGEST, ": add the prior to the counts")


def as_prior(prior: Any) -> tuple[float, float]:
    """Return the two parameters of a Beta prior."""
    pair = as_array(prior, "prior", _SMALLEST, _LARGEST)
    if pair.shape != (2,):
        raise ModelError(f"prior is {prior!r}; it must be a pair (alpha, beta), such as (1, 1)")
    return float(pair[0]), float(pair[1])


def _as_horizon(horizon: Any) -> Floats:
    if horizon is None:
        return np.array(math.inf)
    pulls = as_array(horizon, "horizon", 1, 1e15, ": the pulls left, this one included")
    require(pulls % 1 == 0, horizon, "horizon", "a whole number of pulls")
    return pulls


def plan_passes(a: float, horizon: float, tol: float, max_states: int | None) -> Plan:
    """Check the discount, the tolerance and the size of a backward pass."""
    if a == 1 and horizon == math.inf:
        raise ModelError(
            "discount is 1 and there is no horizon, so every arm would have index 1; "
            "give a discount below 1, or the pulls left with horizon="
        )
    tol, rounding = as_number(tol, "tol", above=0), 1e-15 * max(annuity(a, horizon), 1000)
    depth = look_ahead(0.0, a, horizon, SLACK * min(max(tol, rounding), _LOOSEST))
    suggestion = "shorten the horizon" if depth == horizon else "lower the discount"
    size = pass_size(depth, max_states, suggestion)
    check_tol(tol, rounding)
    return Plan(a, min(tol, _LOOSEST), size)


def _fill_singly(
    table: Floats, alpha: float, beta: float, left: float, plan: Plan, progress: Progress | None
) -> None:
    """Fill a table whose states each look ahead to a different last row."""
    pulls = len(table)

    def solve(wins: int, halt: Bools) -> int:
        states = np.full((pulls - wins, 3), [alpha + wins, beta, left])
        states[:, 1] += np.arange(pulls - wins)
        table[wins, : pulls - wins] = calibrate_each(states, plan.a, plan.tol, halt)
        return pulls - wins

    total = pulls * (pulls + 1) // 2
    run_all(solve, range(pulls), total * plan.single, progress, total, weight=plan.weight)


def _fill_together(
    table: Floats, alpha: float, beta: float, plan: Plan, progress: Progress | None
) -> None:
    """Fill a table in strips, each of the states whose indices lie between two charges."""
    pulls = len(table)
    arm = (alpha, beta, plan.a, math.inf)
    strips = min(pulls // 4 + 1, _STRIPS)
    slices = 1 + pulls // _SLICE_PULLS
    wins_at = np.linspace(0, pulls - 1, strips * slices + 1)
    charges = (alpha + wins_at) / (alpha + beta + (pulls - 1))
    edges = np.zeros((strips + 1, pulls), np.min_scalar_type(pulls))

    def edge_at(place: int, halt: Bools) -> Ints:
        charge, slack = charges[place], SLACK * plan.tol
        boundary = stopping_boundaries(alpha, beta, plan.a, charge, slack, pulls, halt)
        return np.array(np.clip(np.floor(boundary) + 1, 0, np.arange(1, pulls + 1)), np.int64)

    def find_edge(strip: int, halt: Bools) -> int:
        edges[strip] = edge_at(strip * slices, halt)
        return 0

    def solve(strip: int, halt: Bools) -> int:
        low, top = edges[strip : strip + 2].astype(np.int64)
        count = int((top - low).sum())
        for part in range(1, slices + 1):  # a slice at a time, to keep the brackets small
            high = top if part == slices else edge_at(strip * slices + part, halt).clip(low, top)
            rows, wins = _between(low, high)
            if len(rows):
                table[wins, rows - wins] = calibrate(arm, rows, wins, plan.tol, halt)
            low = high
        return count

    total = pulls * (pulls + 1) // 2
    run_all(
        find_edge,
        range(1, strips),
        strips * (plan.size + pulls),
        progress,
        total,
        weight=plan.weight,
    )
    edges[-1] = np.arange(1, pulls + 1)
    np.maximum.accumulate(edges, out=edges)  # so that each state is in exactly one strip
    run_all(solve, range(strips), total * plan.single, progress, total, weight=plan.weight)


def _between(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Return the rows and wins where ``low[row] <= wins < high[row]``, deepest first."""
    counts = high - low
    rows = np.repeat(np.arange(len(counts)), counts)
    wins = np.arange(len(rows)) + (high - counts.cumsum())[rows]
    return rows[::-1].copy(), wins[::-1].copy()
