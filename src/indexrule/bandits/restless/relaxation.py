"""Whittle's relaxation: the budget must hold only on average, which makes a linear program.

Let ``y[s, a]`` be the long-run share of a kind's arms that are in state ``s`` and take action
``a``. Under any policy the flow out of each state equals the flow into it, and the active shares
add up to the budget. The largest reward of such shares is therefore a bound for every policy.

In a multichain arm, the start decides which shares can be reached. Variables ``z[s, a]`` count the
periods on the way there: the shares plus the net outflow of ``z`` must equal the start (Hordijk
and Kallenberg, 1979).
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu

from indexrule.models.arms.population import Population, as_population
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.errors import ConvergenceError
from indexrule.runtime.arrays import Floats

_TOLERANCE = 1e-9
_SIMPLEX_CELLS = 3000  # past this many cells, the interior-point method is faster
_PATIENCE = 1e-7  # one less the discount at which states outside the solution are ranked


class Relaxation(NamedTuple):
    """A solution of the linear program."""

    bound: float
    shares: Floats  # [cell, action]
    charge: float  # what one more active arm would add to the bound


def restless_bound(
    arms: RestlessArm | Iterable[RestlessArm] | Mapping[Any, RestlessArm],
    budget: int,
    *,
    copies: Any = None,
    start: Any = None,
    allow_fewer: bool = False,
) -> float:
    """Return a bound on the long-run reward per period of all arms together, under any policy.

    It is the most that could be earned if the budget had to hold only on average, and not in every
    period. The arms need not be indexable. Like arms are solved once, so the time does not depend
    on the number of copies.

    Parameters
    ----------
    arms
        A list of `RestlessArm`, a mapping from names to arms, or one arm.
    budget
        How many arms are active in each period.
    copies
        How many there are of each arm: one number for all, or a list or a mapping like `arms`.
    start
        The present state of each arm, or of each copy. It matters only if an arm can be caught in
        a part of its states. Without it, the bound holds for every start, so it is that of the best
        one.
    allow_fewer
        Let fewer arms than the budget be active.

    See Also
    --------
    simulate_restless

    References
    ----------
    Whittle (1988), "Restless bandits: activity allocation in a changing world".

    Hordijk and Kallenberg (1979), "Linear programming and Markov decision chains".

    Examples
    --------
    Of 100 machines, 20 can be repaired in a period, and each then works for two periods on average:

    >>> machine = ir.RestlessArm([[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]], [1, 0], [0, 0])
    >>> round(ir.restless_bound(machine, 20, copies=100), 6)
    40.0
    """
    population = as_population(arms, copies, start)
    active = population.as_budget(budget, allow_fewer=allow_fewer)
    return relax(population, active, allow_fewer=allow_fewer, from_start=start is not None).bound


def relax(
    population: Population, budget: int, *, allow_fewer: bool, from_start: bool
) -> Relaxation:
    """Solve the linear program with HiGHS."""
    kind_of, cells = population.kind_of, len(population.kind_of)
    copies = np.bincount(kind_of, population.counts)
    weights = np.repeat(copies[kind_of] / copies.max(), 2)
    # Each kind's rewards are measured from its least one, so that their origin costs no digits.
    floors = np.minimum.reduceat(population.rewards, 2 * population.first_cells[:-1])
    rewards = population.rewards - np.repeat(floors[kind_of], 2)
    scale = float(rewards.max()) or 1.0

    flows: Any = _net_outflows(population)
    balance: Any
    if from_start and _depends_on_start(population):
        present: Any = sparse.kron(sparse.eye_array(cells), np.ones((1, 2)))
        balance = sparse.block_array([[flows, None], [present, flows]])
        sides = np.append(np.zeros(cells), population.counts / copies[kind_of])
    else:
        totals = sparse.csr_array((np.ones(2 * cells), (kind_of.repeat(2), np.arange(2 * cells))))
        balance = sparse.block_array([[flows], [totals]])
        sides = np.append(np.zeros(cells), np.ones(len(copies)))
    costs, usage = np.zeros((2, balance.shape[1]))
    costs[: 2 * cells], usage[1 : 2 * cells : 2] = -weights * rewards / scale, weights[1::2]
    # The last variable is the budget that is left unused.
    equations = sparse.block_array([[balance, None], [usage[None], np.ones((1, 1))]], format="csc")
    limits = np.tile([0, np.inf], (len(costs) + 1, 1))
    limits[-1, 1] = np.inf if allow_fewer else 0
    found = _solve(np.append(costs, 0), equations, np.append(sides, budget / copies.max()), limits)
    return Relaxation(
        float(floors @ copies - found.fun * scale * copies.max()),
        found.x[: 2 * cells].reshape(cells, 2),
        -scale * float(found.eqlin.marginals[-1]),
    )


def _solve(costs: Floats, equations: Any, sides: Floats, limits: Any) -> Any:
    methods: list[Any] = ["highs-ds", "highs-ipm"]
    tolerances = {f"{side}_feasibility_tolerance": _TOLERANCE for side in ("primal", "dual")}
    for presolve in (True, False):  # presolve can lose a long chain's tiny shares to rounding
        for method in methods[:: 1 if len(sides) <= _SIMPLEX_CELLS else -1]:
            options: Any = {"presolve": presolve, **tolerances}
            found = linprog(
                costs, A_eq=equations, b_eq=sides, bounds=limits, method=method, options=options
            )
            if found.success:
                return found
    raise ConvergenceError(
        f"HiGHS could not solve the linear program of these arms ({found.message}); their "
        "probabilities may differ too much in size"
    )


def _leaving(population: Population) -> "sparse.csr_array[np.float64]":
    """Return ``I - P`` as ``[row, cell]``, without reading a chance of staying that is nearly 1."""
    moves = population.moves.tocoo()
    away = moves.col != moves.row // 2
    rows, chances = moves.row[away], moves.data[away]
    places = np.append(rows, rows), np.append(rows // 2, moves.col[away])
    return sparse.csr_array((np.append(chances, -chances), places), shape=moves.shape)


def _net_outflows(population: Population) -> "sparse.csr_array[np.float64]":
    """Return each cell's flow out less its flow in, as ``[cell, row]``.

    Each kind's time is scaled so that its fastest move is about 1, since HiGHS drops tiny numbers.
    """
    leaving = _leaving(population)
    speeds: Floats = abs(leaving).sum(axis=1)
    fastest = np.maximum.reduceat(speeds, 2 * population.first_cells[:-1])
    scales = 2 / np.where(fastest > 0, fastest, 2.0)
    return sparse.csr_array(sparse.diags_array(scales[population.kind_of]) @ leaving.T)


def _depends_on_start(population: Population) -> bool:
    """Tell whether some kind has a state that no actions can reach from another."""
    moves = population.moves
    graph = sparse.csr_array(moves[0::2] + moves[1::2])
    parts: int = sparse.csgraph.connected_components(graph, connection="strong")[0]
    return parts > len(population.kinds)


def lp_priorities(population: Population, solution: Relaxation) -> Floats:
    """Return a priority for each cell that follows a solution of the linear program.

    It is the solution's charge, plus the advantage of being active at that charge (the LP index of
    Gast, Gaujal and Yan, 2023). So cells that the solution keeps active come first, then those that
    it splits, and then those that it keeps passive. The advantages come from policy iteration,
    because the program's dual says too little about states that its solution never visits.
    """
    spread = float(np.ptp(population.rewards)) or 1.0
    passive, active = (solution.shares > _TOLERANCE).T
    advantages = _advantages(population, solution.charge, active, _TOLERANCE * spread)
    margin = _TOLERANCE * (spread + abs(solution.charge))
    advantages[active] = np.maximum(advantages[active], margin)
    advantages[passive] = np.minimum(advantages[passive], -margin)
    advantages[active & passive] = 0
    return solution.charge + advantages


def _advantages(population: Population, charge: float, policy: Any, margin: float) -> Floats:
    """Return what being active is worth over being passive, at a discount just below 1."""
    leaving, cells = (1 - _PATIENCE) * _leaving(population), np.arange(len(policy))
    rewards = population.rewards - charge * (np.arange(2 * len(cells)) % 2)
    # As in the sweep, the value of each kind's first cell is 0, and its column holds the mean.
    pinned = population.first_cells[population.kind_of]
    free = sparse.diags_array((cells != pinned).astype(float))
    means = sparse.csr_array((np.ones(len(cells)), (cells, pinned)), shape=free.shape)
    leaving, seen = sparse.csr_array(leaving @ free), set()
    while True:
        rows = 2 * cells + policy
        values = splu((leaving[rows] + _PATIENCE * free + means).tocsc()).solve(rewards[rows])
        gains = rewards - leaving @ values
        advantages: Floats = gains[1::2] - gains[0::2]
        seen.add(policy.tobytes())
        policy = np.where(np.abs(advantages) > margin, advantages > 0, policy)
        if policy.tobytes() in seen:
            return advantages
