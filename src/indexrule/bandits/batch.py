"""The Gittins indices of many small arms at once."""

from typing import Any

import numpy as np
from scipy import sparse

from indexrule.bandits.gittins import index_of
from indexrule.bandits.ranking import limit_values
from indexrule.bandits.reduction import usable_rate
from indexrule.engine import dense
from indexrule.engine.problem import EXIT, RATIO, REWARD, TIME
from indexrule.models.arms.classical import MarkovArm
from indexrule.models.arms.stacks import as_stacked_transitions, as_stacked_vectors, naming_arm
from indexrule.models.discount import Discount, as_discount
from indexrule.runtime.arrays import Floats

_ENTRIES_A_CALL = 2**16  # of the matrices: the work stays in the cache, and Ctrl-C is seen soon


def gittins_index_batch(
    transitions: Any,
    rewards: Any,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    normalize: bool = False,
    max_memory: float | None = None,
) -> Floats:
    """Return the Gittins indices ``[arm, state]`` of many arms with the same number of states.

    The values are those of `gittins_index`, without the cost of a Python call for each arm. At
    discount 1, only `gittins_index` also says how to break ties.

    Parameters
    ----------
    transitions
        Probabilities ``[arm, from, to]``.
    rewards
        The rewards of one period, ``[arm, state]``; or ``[state]``, if all arms share them.
    discount, discount_rate, max_memory
        As for `gittins_index`.
    normalize
        Divide each row by its sum, so that counts or rounded probabilities will do.

    Raises
    ------
    ModelError
        For the first arm that is not valid. The message names the arm by its position, and so
        does the error's attribute ``arm``.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), *Extensions of the Multi-armed Bandit Problem*,
    Theorem 4.1.

    Examples
    --------
    Two projects that pay 1 a period once they succeed. The first is more likely to:

    >>> chains = [[[0.5, 0.5], [0, 1]], [[0.9, 0.1], [0, 1]]]
    >>> gittins_index_batch(chains, [0, 1], 0.9).round(6)
    array([[0.818182, 1.      ],
           [0.473684, 1.      ]])
    """
    given = as_discount(discount, discount_rate)
    chains = as_stacked_transitions(
        transitions, "transitions", normalize=normalize, max_memory=max_memory
    )
    count, size, _ = chains.shape
    payoffs = as_stacked_vectors(rewards, "rewards", count, size)

    values = np.full((count, size), np.nan)
    if size <= dense.ONE_PANEL:
        step = _ENTRIES_A_CALL // size**2
        for first in range(0, count, step):
            some = slice(first, first + step)
            values[some] = _solve_together(chains[some], payoffs[some], given)
    for at in np.unique(np.flatnonzero(np.isnan(values)) // size).tolist():
        with naming_arm(at):
            arm = MarkovArm(chains[at], payoffs[at], max_memory=max_memory)
            values[at] = index_of(arm, given, max_memory=max_memory).values
    return values


def _solve_together(chains: Floats, rewards: Floats, discount: Discount) -> Floats:
    """Return the indices, with NaN in an arm whose total reward overflows."""
    count, size = rewards.shape
    accounts = np.empty((count, size, 4))
    accounts[..., REWARD] = accounts[..., RATIO] = rewards
    accounts[..., TIME], accounts[..., EXIT] = 1, usable_rate(discount, discrete=True)
    dense.eliminate_each(chains, discount.factor, accounts)
    values = accounts[..., RATIO]
    if not discount.complement:
        firsts = size * np.arange(count)[:, None]
        ascending = (firsts + values.argsort(kind="stable")).ravel()
        magnitudes = np.abs(rewards).max(axis=1).repeat(size)
        values, _ = limit_values(_as_one_chain(chains), values.ravel(), ascending, magnitudes)
    return np.where(np.isfinite(accounts[..., REWARD]), values.reshape(count, size), np.nan)


def _as_one_chain(chains: Floats) -> "sparse.csr_array[np.float64]":
    """Return the matrix that has these on its diagonal."""
    count, size, _ = chains.shape
    blocks = chains, np.arange(count), np.arange(count + 1)
    return sparse.bsr_array(blocks, shape=(count * size, count * size)).tocsr()
