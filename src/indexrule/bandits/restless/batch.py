"""Whittle's indices of many small arms at once."""

from typing import Any

import numpy as np

from indexrule.bandits.restless.checked_sweep import SMALL, TRUSTED_GROWTH, sweep_small
from indexrule.bandits.restless.records import SOLVED, UNSURE, Stack, scale_rewards
from indexrule.bandits.restless.whittle import find_limits, steps_allowed, whittle_index
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.arms.stacks import as_stacked_transitions, as_stacked_vectors, naming_arm
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Bools, Floats

_STEPS_A_CALL = 2**27  # multiplications in one call of a kernel, which Ctrl-C cannot stop


def whittle_index_batch(
    passive_transitions: Any,
    active_transitions: Any,
    passive_rewards: Any,
    active_rewards: Any,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    normalize: bool = False,
    max_memory: float | None = None,
    max_steps: float | None = None,
) -> Floats:
    """Return Whittle's indices ``[arm, state]`` of many arms with the same number of states.

    The answers are those of `whittle_index`, without the cost of a Python call for each arm.

    Parameters
    ----------
    passive_transitions, active_transitions
        Probabilities ``[arm, from, to]``.
    passive_rewards, active_rewards
        The rewards of one period, ``[arm, state]``; or ``[state]``, if all arms share them.
    discount, discount_rate, max_memory, max_steps
        As for `whittle_index`.
    normalize
        Divide each row by its sum, so that counts or rounded probabilities will do.

    Raises
    ------
    NotIndexableError, ModelError, ConvergenceError
        As `whittle_index` does, for the first arm that has no indices. The message names the arm
        by its position, and so does the error's attribute ``arm``.

    Examples
    --------
    Two machines, of which the second wears out more slowly:

    >>> wear = [[[0.5, 0.5], [0, 1]], [[0.9, 0.1], [0, 1]]]
    >>> repair = [[[1, 0], [1, 0]]] * 2
    >>> ir.whittle_index_batch(wear, repair, [1, 0], [0, 0], 1).round(6)
    array([[-1.,  2.],
           [-1., 10.]])
    """
    given, most_steps = as_discount(discount, discount_rate), steps_allowed(max_steps)
    options: dict[str, Any] = {"normalize": normalize, "max_memory": max_memory}
    passive = as_stacked_transitions(passive_transitions, "passive_transitions", **options)
    active = as_stacked_transitions(active_transitions, "active_transitions", **options)
    if passive.shape != active.shape:
        raise ModelError(
            f"passive_transitions has shape {passive.shape}, but active_transitions has "
            f"{active.shape}; both need the same arms and states"
        )
    count, size, _ = passive.shape
    resting = as_stacked_vectors(passive_rewards, "passive_rewards", count, size)
    acting = as_stacked_vectors(active_rewards, "active_rewards", count, size)

    values, step = np.zeros((count, size)), max(1, _STEPS_A_CALL // (size**3 + 512))
    for first in range(0, count, step):
        some = slice(first, first + step)
        rewards, exponents = scale_rewards(resting[some], acting[some])
        stack = Stack(passive[some], active[some], rewards)
        solved = _solve_together(stack, given, values[some], most_steps)
        with np.errstate(over="ignore", invalid="ignore"):
            np.ldexp(values[some], exponents[:, None], out=values[some])
        for at in first + np.flatnonzero(~(solved & np.isfinite(values[some]).all(axis=1))):
            with naming_arm(int(at)):
                values[at] = whittle_index(
                    RestlessArm(passive[at], active[at], resting[at], acting[at], **options),
                    discount,
                    discount_rate=discount_rate,
                    max_memory=max_memory,
                    max_steps=max_steps,
                ).values
    return values


def _solve_together(arms: Stack, discount: Discount, charges: Floats, max_steps: float) -> Bools:
    """Fill in the charges of the arms that need no second run and no error. Tell which they are."""
    if charges.shape[1] > SMALL:
        return np.zeros(len(charges), np.bool_)
    outcomes, growths = sweep_small(arms, discount, charges)
    solved: Bools = (outcomes[:, 0] == SOLVED) & (growths <= TRUSTED_GROWTH)
    unsure = np.flatnonzero(outcomes[:, 0] == UNSURE)
    if len(unsure) and not discount.complement:
        failed, _ = find_limits(arms, unsure, charges, max_steps)
        solved[unsure if failed < 0 else unsure[unsure < failed]] = True
    return solved
