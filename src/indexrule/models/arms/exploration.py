"""Arms too large to write down, explored from a start state to a stated depth (§2.2)."""

import math
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from indexrule.models.arms.classical import MarkovArm, payoffs_of
from indexrule.models.arms.trees import PLAIN_NUMBERS, REPORT_EVERY, state_limit
from indexrule.models.checks import as_count, as_number, as_vector, check_states, frozen, settle
from indexrule.models.errors import ModelError
from indexrule.models.matrices import rounding
from indexrule.runtime.arrays import Bools, Floats
from indexrule.runtime.threads import Progress

Successors = Mapping[Any, float] | Iterable[tuple[float, Any]]
Step = Callable[[Any], tuple[float, Successors]]

_CLOSE = rounding(float, 1)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ExploredArm(MarkovArm):
    """The part of an arm within some depth of its start, which is ``states[0]``.

    Its `Indices` carry an ``error_bound``. `explore_arm` makes one.

    Attributes
    ----------
    frontier
        Whether each state leads out of the explored part. Such a state is taken to stay as it is.
    payoff_range
        The least and the greatest reward, or cost, of any state of the whole arm.
    """

    frontier: Bools
    payoff_range: tuple[float, float]

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError("make this arm with explore_arm or hidden_markov_arm")


E = TypeVar("E", bound=ExploredArm)


def as_explored(arm: MarkovArm, kind: type[E], **fields: object) -> E:
    """Return a checked arm as an explored one of that kind, which has these further fields."""
    explored = object.__new__(kind)
    settle(explored, **vars(arm), **fields)
    return explored


def explore_arm(
    start: Hashable,
    step: Step,
    depth: int,
    *,
    reward_range: tuple[float, float] | None = None,
    cost_range: tuple[float, float] | None = None,
    max_states: int | None = None,
    progress: Progress | None = None,
) -> ExploredArm:
    """Return the arm made of the states that lie within `depth` operations of `start`.

    Parameters
    ----------
    start
        The first state. States are any hashable values, and become the labels. Let them be whole
        histories for a machine that is not Markov.
    step
        A function from a state to its reward (or cost) and its successors, as
        ``{state: probability}`` or as ``(probability, state)`` pairs.
    depth
        How many operations ahead to look.
    reward_range, cost_range
        The least and the greatest reward, or cost, of any state however deep. Give one of the
        two: it says which problem this is, and it bounds the error of stopping at `depth`.
    max_states
        The limit on the number of states; 2,000,000 by default.
    progress
        Called as ``progress(done, total)`` with the states found so far. Their number is not known
        in advance, so the total is `max_states` until the last call.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), *Extensions of the Multi-armed Bandit Problem*, §2.2.

    Examples
    --------
    A coin of unknown bias, whose state is the two parameters of a Beta distribution:

    >>> def toss(state):
    ...     heads, tails = state
    ...     mean = heads / (heads + tails)
    ...     return mean, {(heads + 1, tails): mean, (heads, tails + 1): 1 - mean}
    >>> arm = ir.explore_arm((1, 1), toss, 40, reward_range=(0, 1))
    >>> indices = ir.gittins_index(arm, 0.8)
    >>> round(indices[1, 1], 4), bool(indices.error_bound[0] < 1e-4)
    (0.6413, True)
    """
    if (reward_range is None) == (cost_range is None):
        raise ModelError(
            "give exactly one of reward_range= and cost_range=, as (least, greatest) over all "
            "states; it bounds the error of stopping at a finite depth"
        )
    payoff, given = ("reward", reward_range) if cost_range is None else ("cost", cost_range)
    low, high = as_vector(given, f"{payoff}_range", ("least", "greatest")).tolist()
    depth = as_count(depth, "depth")
    states, payoffs, transitions, frontier = _search(start, step, depth, max_states, progress)
    arguments: dict[str, Any] = {f"{payoff}s": payoffs}
    arm = MarkovArm(transitions, states=states, **arguments)
    outside = (payoffs_of(arm) < low) | (payoffs_of(arm) > high)
    if outside.any():
        bad = int(outside.argmax())
        raise ModelError(
            f"state {states[bad]!r} has the {payoff} {float(payoffs[bad])!r}, outside "
            f"{payoff}_range ({low:g}, {high:g}); widen the range"
        )
    return as_explored(arm, ExploredArm, frontier=frontier, payoff_range=(low, high))


def _search(
    start: Hashable, step: Step, depth: int, max_states: int | None, progress: Progress | None
) -> tuple[list[Any], Floats, "sparse.csr_array[np.float64]", Bools]:
    """Return the states within `depth`, nearest first, their payoffs, moves and frontier."""
    states, places, found, limit = [start], {_hashable(start): 0}, 1, state_limit(max_states)
    payoffs, chances = array("d"), array("d")  # a list of floats takes four times the memory
    targets, widths, frontier = [], [0], []
    level, level_end, report_at = 0, 1, 0
    for place, state in enumerate(states):  # the list grows as it is read
        if place == level_end:
            level, level_end = level + 1, found
        payoff, moves = _as_moves(step(state), state)
        if level == depth and any(target not in places for target in moves):
            frontier.append(place)
            moves = {state: 1.0}
        for target, chance in moves.items():
            chances.append(chance)
            targets.append(number := places.setdefault(target, found))
            if number == found:
                states.append(target)
                found += 1
        payoffs.append(payoff)
        widths.append(len(moves))
        if found > limit:
            check_states(found, f"the exploration, at depth {level + 1} of {depth},", limit)
        if place == report_at and progress is not None:
            progress(found, limit)
            report_at += REPORT_EVERY
    if progress is not None:
        progress(found, found)
    bounds = np.cumsum(widths)
    transitions = sparse.csr_array((chances, targets, bounds), (found, found), np.float64)
    at_frontier = np.zeros(found, np.bool_)
    at_frontier[frontier] = True
    return states, np.asarray(payoffs), transitions, frozen(at_frontier)


def _as_moves(answer: Any, state: Hashable) -> tuple[float, dict[Hashable, float]]:
    """Return a state's payoff and its possible moves, from the answer of the user's function.

    This runs for millions of states. So it passes the usual answers after a few quick tests, and
    leaves all others, valid or not, to `_checked`.
    """
    try:
        payoff, given = answer if type(answer) is tuple else ()
        if type(moves := given) is not dict:
            moves = {}
            for chance, target in given if type(given) in (list, tuple) else ():
                moves[target] = chance
        rest = 1.0 if len(moves) == len(given) else math.nan
        for chance in moves.values():
            rest -= chance if type(chance) in PLAIN_NUMBERS and chance > 0.0 else math.nan
        if abs(rest) <= _CLOSE and type(payoff) in PLAIN_NUMBERS and math.isfinite(payoff):
            return payoff, moves
    except (TypeError, ValueError, OverflowError):
        pass
    return _checked(answer, state)


def _checked(answer: Any, state: Hashable) -> tuple[float, dict[Hashable, float]]:
    """Return any valid answer as a payoff and a dict of positive probabilities."""
    try:
        payoff, successors = answer
        if isinstance(successors, Mapping):
            successors = zip(successors.values(), successors, strict=True)
        pairs = [(chance, target) for chance, target in successors]
    except (TypeError, ValueError):
        raise ModelError(
            f"step({state!r}) returned {answer!r:.80}; it must return the reward or cost, and "
            "the successors as {state: probability} or as (probability, state) pairs"
        ) from None
    moves: dict[Hashable, float] = {}
    for given, target in pairs:
        chance = given
        if type(given) not in PLAIN_NUMBERS or not 0 <= given <= 1:
            chance = as_number(given, f"a probability from step({state!r})", at_least=0)
        earlier = moves.get(_hashable(target), 0.0)
        if chance:
            moves[target] = earlier + chance
    total = sum(moves.values())
    if abs(total - 1) > _CLOSE and abs(total - 1) > rounding(float, len(pairs)):
        raise ModelError(
            f"the probabilities from step({state!r}) sum to {total:.15g}, not 1; correct them "
            "(a state that is never left is its own successor)"
        )
    return as_number(payoff, f"the payoff from step({state!r})"), moves


def _hashable(state: Hashable) -> Hashable:
    try:
        hash(state)
    except TypeError:
        raise ModelError(f"state {state!r:.80} is not hashable; use a tuple, not a list") from None
    return state
