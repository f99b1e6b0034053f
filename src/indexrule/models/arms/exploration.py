"""Arms too large to write down, explored from a start state to a stated depth (§2.2)."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from indexrule.models.arms.classical import MarkovArm, payoffs_of
from indexrule.models.checks import as_count, as_number, as_vector, check_states, frozen, settle
from indexrule.models.errors import ModelError
from indexrule.models.matrices import rounding
from indexrule.runtime.arrays import Bools

Successors = Mapping[Any, float] | Iterable[tuple[float, Any]]
Step = Callable[[Any], tuple[float, Successors]]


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
        The limit on the number of states.
    """
    if (reward_range is None) == (cost_range is None):
        raise ModelError(
            "give exactly one of reward_range= and cost_range=, as (least, greatest) over all "
            "states; it bounds the error of stopping at a finite depth"
        )
    payoff, given = ("reward", reward_range) if cost_range is None else ("cost", cost_range)
    low, high = as_vector(given, f"{payoff}_range", ("least", "greatest")).tolist()
    states, payoffs, transitions, frontier = _search(start, step, depth, max_states)
    arguments: dict[str, Any] = {f"{payoff}s": payoffs}
    arm = MarkovArm(transitions, states=states, **arguments)
    outside = (payoffs_of(arm) < low) | (payoffs_of(arm) > high)
    if outside.any():
        bad = int(outside.argmax())
        raise ModelError(
            f"state {states[bad]!r} has the {payoff} {payoffs[bad]!r}, outside "
            f"{payoff}_range ({low:g}, {high:g}); widen the range"
        )
    return as_explored(arm, ExploredArm, frontier=frontier, payoff_range=(low, high))


def _search(
    start: Hashable, step: Step, depth: int, max_states: int | None
) -> tuple[list[Any], list[float], "sparse.csr_array[np.float64]", Bools]:
    """Return the states within `depth`, nearest first, their payoffs, moves and frontier."""
    depth = as_count(depth, "depth")
    states, depths, places = [start], [0], {_hashable(start): 0}
    payoffs, frontier = [], []
    chances: list[float] = []
    targets: list[int] = []
    bounds = [0]
    for place, state in enumerate(states):  # the list grows as it is read
        payoff, moves = _ask(step, state)
        unseen = dict.fromkeys(target for _, target in moves if target not in places)
        frontier.append(bool(unseen) and depths[place] == depth)
        if frontier[-1]:
            moves = [(1.0, state)]
        elif unseen:
            reached = f"the exploration, at depth {depths[place] + 1} of {depth},"
            check_states(len(states) + len(unseen), reached, max_states)
            places.update(zip(unseen, range(len(states), len(states) + len(unseen)), strict=True))
            states.extend(unseen)
            depths.extend([depths[place] + 1] * len(unseen))
        payoffs.append(payoff)
        chances.extend(chance for chance, _ in moves)
        targets.extend(places[target] for _, target in moves)
        bounds.append(len(targets))
    transitions = sparse.csr_array((chances, targets, bounds), shape=(len(states),) * 2)
    return states, payoffs, transitions, frozen(np.array(frontier))


def _ask(step: Step, state: Hashable) -> tuple[float, list[tuple[float, Hashable]]]:
    """Return a state's payoff and its possible moves, from the user's function."""
    answer = step(state)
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
    name = f"a probability from step({state!r})"
    moves = [(as_number(chance, name, at_least=0), _hashable(target)) for chance, target in pairs]
    total = sum(chance for chance, _ in moves)
    if abs(total - 1) > rounding(float, len(moves)):
        raise ModelError(
            f"the probabilities from step({state!r}) sum to {total:.15g}, not 1; mend them "
            "(a state that is never left is its own successor)"
        )
    return as_number(payoff, f"the payoff from step({state!r})"), [m for m in moves if m[0]]


def _hashable(state: Hashable) -> Hashable:
    try:
        hash(state)
    except TypeError:
        raise ModelError(f"state {state!r:.80} is not hashable; use a tuple, not a list") from None
    return state
