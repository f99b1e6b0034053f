"""The index of the bandit problem (2.10) and of the tax problem (2.11)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from indexrule.bandits.arrivals.index import descend
from indexrule.bandits.ranking import limit_of, rank, run_engine
from indexrule.bandits.reduction import FAINT, exact_traps, leak_rate, reduce_arm
from indexrule.engine.problem import Reduced
from indexrule.engine.reach import first_reached
from indexrule.models.arms.arrivals import Arrivals, check_arrivals
from indexrule.models.arms.classical import Arm, MarkovArm, as_arm, moves_of, payoffs_of
from indexrule.models.arms.exploration import ExploredArm
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ModelError
from indexrule.models.indices import Indices
from indexrule.runtime.arrays import Floats

_SLIGHT = 2.0**-30  # a discount rate near enough to 0 for the limit, yet well above rounding


def gittins_index(
    arm: Arm,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    arrivals: Arrivals | None = None,
    max_memory: float | None = None,
) -> Indices:
    """Return the index of every state of an arm with rewards.

    The index of ``i`` is the most reward per unit of discounted time that can be had by operating
    from ``i`` until a stopping time of one's choice (2.10)::

        max over tau > 0 of  E[sum over t < tau of a^t r(x_t)] / E[sum over t < tau of a^t]

    with integrals in continuous time (3.4, 3.6). Operating the machine with the largest index is
    optimal (Theorems 2.1, 2.2, 3.1 and 3.7): at discount 1 for the total if that is finite, and
    otherwise for the long-run average.

    Parameters
    ----------
    arm
        A `MarkovArm`, `SemiMarkovArm` or `ContinuousArm`.
    discount
        The factor ``a`` per period or per unit of time, from 0 to 1. At 1 the result is the limit.
    discount_rate
        ``-log(a)``, in place of `discount`.
    arrivals
        New machines of this kind, as `BatchArrivals` or `PoissonArrivals` (§3.4). At discount 1
        they do not change the order (Theorem 3.9), so the indices without them are returned.
    max_memory
        The bytes that the computation may allocate; 8 GiB by default.

    References
    ----------
    Gittins (1979), "Bandit processes and dynamic allocation indices", *JRSS B* 41, 148-177.

    Varaiya, Walrand and Buyukkoc (1983), *Extensions of the Multi-armed Bandit Problem*,
    Theorems 4.1 and 4.2. Numbers of sections and equations are from this paper.

    Examples
    --------
    >>> arm = ir.MarkovArm([[0.1, 0.6, 0.3], [0.2, 0.3, 0.5], [0.1, 0.1, 0.8]], [3, 1, 0.2])
    >>> ir.gittins_index(arm, 0.7).values.round(6)
    array([3.      , 1.261682, 0.508654])
    """
    if as_arm(arm).rewards is None:
        raise ModelError("this arm has costs, not rewards; use tax_index, or to_bandit first")
    return index_of(arm, as_discount(discount, discount_rate), arrivals, max_memory=max_memory)


def tax_index(
    arm: Arm,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    arrivals: Arrivals | None = None,
    operated_pays: bool = False,
    max_memory: float | None = None,
) -> Indices:
    """Return the index of every state of an arm with costs, which idle machines pay.

    The index of ``i`` is the greatest fall in cost per unit of discounted time (2.11)::

        max over tau > 0 of  E[c(i) - a^tau c(x_tau)] / E[sum over t < tau of a^t]

    Operating the machine with the largest index makes the total cost least (Theorems 2.1, 2.2
    and 3.8, and §3.1 and §3.2), or where that is infinite the long-run average.

    Parameters
    ----------
    operated_pays
        Charge the machine that is being operated too. The paper does not.
    arm, discount, discount_rate, arrivals, max_memory
        As for `gittins_index`.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), *Extensions of the Multi-armed Bandit Problem*,
    §2.3 and §4.3.

    Examples
    --------
    >>> arm = ir.MarkovArm([[0.1, 0.6, 0.3], [0.2, 0.3, 0.5], [0.1, 0.1, 0.8]], costs=[3, 1, 0.2])
    >>> ir.tax_index(arm, 0.7).values.round(6)
    array([2.328   , 0.565346, 0.06    ])
    """
    if as_arm(arm).costs is None:
        raise ModelError("this arm has rewards, not costs; use gittins_index, or to_tax first")
    checked = as_discount(discount, discount_rate)
    return index_of(arm, checked, arrivals, operated_pays=operated_pays, max_memory=max_memory)


def stopping_set(
    arm: Arm,
    state: Any,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    max_memory: float | None = None,
) -> tuple[Any, ...]:
    """Return the states in which to stop, so as to attain the index of `state` (Lemma 4.1).

    They are those of lower index, in the arm's order. Operate once, and then until the arm enters
    one of them.

    Parameters
    ----------
    state
        The label of the state in which the arm starts.
    arm, discount, discount_rate, max_memory
        As for `gittins_index` or `tax_index`.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), *Extensions of the Multi-armed Bandit Problem*,
    Lemma 4.1.

    Examples
    --------
    >>> chain = [[0.1, 0.6, 0.3], [0.2, 0.3, 0.5], [0.1, 0.1, 0.8]]
    >>> arm = ir.MarkovArm(chain, [3, 1, 0.2], states=["new", "used", "worn"])
    >>> ir.stopping_set(arm, "used", 0.7)
    ('worn',)
    """
    position = as_arm(arm).states.position(state)
    values = index_of(arm, as_discount(discount, discount_rate), max_memory=max_memory).values
    return tuple(arm.states[i] for i in np.flatnonzero(values < values[position]))


def index_of(
    arm: Arm,
    discount: Discount,
    arrivals: Arrivals | None = None,
    *,
    operated_pays: bool = False,
    max_memory: float | None = None,
    eliminated: Floats | None = None,
) -> Indices:
    """Return the Gittins indices of an arm with rewards, or the tax indices of one with costs.

    `eliminated` is the engine's result for this problem, if the caller has that already.
    """
    if arrivals is not None:
        check_arrivals(arrivals, arm.states, discrete=isinstance(arm, MarkovArm))
    if operated_pays and not discount.complement:
        return _undiscounted_if_all_pay(arm, discount, max_memory)
    # Arrivals do not matter at discount 1 (Theorem 3.9), nor at 0, where only the present counts.
    joining = arrivals if 0 < discount.rate < math.inf else None

    def solve(problem: Reduced, raw: Floats | None = None) -> Indices:
        if raw is None and joining is not None:
            raw = descend(arm, problem, discount, joining, (), max_memory).indices
        if raw is None:
            raw = run_engine(problem, (), max_memory).index
        if discount.complement:
            return Indices(raw, arm.states)
        return limit_of(problem, raw, arm.states, np.abs(payoffs_of(arm)).max())

    reduced = reduce_arm(arm, discount, operated_pays=operated_pays)
    if arm.costs is None or operated_pays or joining is not None:
        indices = solve(reduced, eliminated)
    else:
        indices = solve(exact_traps(reduced, arm.costs, leak_rate(arm, discount)), eliminated)
    if not isinstance(arm, ExploredArm):
        return indices

    # An index rises with every reward, so the worst and the best futures enclose it.
    worst, best = (
        solve(replace(reduced, reward=np.where(arm.frontier, end, reduced.reward), ratio=None))
        for end in _reward_range(arm, discount, operated_pays=operated_pays)
    )
    bound: Floats = np.maximum(best.values - indices.values, indices.values - worst.values)
    exposed = first_reached(moves_of(arm), np.flatnonzero(arm.frontier)) >= 0
    bound = np.where(exposed | (joining is not None), np.abs(bound), 0.0)
    return Indices(indices.values, arm.states, tiebreak=indices.tiebreak, error_bound=bound)


def _undiscounted_if_all_pay(arm: Arm, discount: Discount, max_memory: float | None) -> Indices:
    """Return the tax indices at discount 1 when the operated machine pays too.

    They are the paper's. Only the ties at 0 differ: work that lowers no cost is now a loss. Its
    falls and rises in cost cancel only to rounding, which is far larger than the terms of `FAINT`,
    so a slight discount orders these states.
    """
    limit = index_of(arm, discount, max_memory=max_memory)
    times = reduce_arm(arm, discount).time
    # The unit is coarse, so that arms that compete share it.
    unit = 1024.0 ** round(math.log(times[times > 0].min(), 1024))
    rate = min(max(_SLIGHT / unit, FAINT), 1 / FAINT)
    near = reduce_arm(arm, as_discount(None, rate), operated_pays=True)
    tiebreak = np.where(limit.values == 0, rank(near, arm.states, max_memory).values / rate, 0.0)
    return Indices(limit.values, arm.states, tiebreak=tiebreak, error_bound=limit.error_bound)


def _reward_range(
    arm: ExploredArm, discount: Discount, *, operated_pays: bool
) -> tuple[float, float]:
    """Return the least and the greatest reward of one operation, in the equivalent bandit."""
    (low, high), a = arm.payoff_range, discount.factor
    if arm.costs is None:
        return low, high
    return (
        (a * (low - high), a * (high - low)) if operated_pays else (low - a * high, high - a * low)
    )
