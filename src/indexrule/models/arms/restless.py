"""An arm that moves, and may earn, while it is not being worked on."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from indexrule.models.checks import Immutable, as_vector, settle
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels, as_labels
from indexrule.models.matrices import as_square, as_transitions, is_labelled
from indexrule.runtime.arrays import Floats, Matrix


@dataclass(frozen=True, eq=False, init=False, repr=False)
class RestlessArm(Immutable):
    """A Markov chain with two ways to move: passive, when left alone, and active, when chosen.

    Parameters
    ----------
    passive_transitions, active_transitions
        Probabilities ``[from, to]``: as for `MarkovArm`.
    passive_rewards, active_rewards
        The reward of one period in each state. A mapping or a Series is aligned by label.
    states
        The labels. By default those of a matrix, or else 0 to K - 1.
    normalize
        Divide each row by its sum, so that counts or rounded probabilities will do.
    max_memory
        The bytes that each matrix may take.

    See Also
    --------
    whittle_index, restless_bound, simulate_restless

    Examples
    --------
    A machine earns 1 while it is up. Left alone it may fail, and a repair takes one period:

    >>> wear, repair = [[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]
    >>> ir.RestlessArm(wear, repair, [1, 0], [0, 0], states=["up", "down"])
    <RestlessArm with 2 states: 'up', 'down'>
    """

    passive_transitions: Matrix
    active_transitions: Matrix
    passive_rewards: Floats
    active_rewards: Floats
    states: Labels

    def __init__(
        self,
        passive_transitions: Any,
        active_transitions: Any,
        passive_rewards: Any,
        active_rewards: Any,
        *,
        states: Iterable[Any] | None = None,
        normalize: bool = False,
        max_memory: float | None = None,
    ) -> None:
        given = {
            "passive_transitions": passive_transitions,
            "active_transitions": active_transitions,
        }
        if states is None and (labelled := [name for name in given if is_labelled(given[name])]):
            states = as_square(given[labelled[0]], labelled[0])[1]
        named = None if states is None else as_labels(states, None)
        (passive, labels), (active, others) = (
            as_transitions(matrix, name, named, normalize=normalize, max_memory=max_memory)
            for name, matrix in given.items()
        )
        if len(labels) != len(others):
            raise ModelError(
                f"passive_transitions has {len(labels)} states, but active_transitions has "
                f"{len(others)}; both need a row and a column for every state"
            )
        settle(
            self,
            passive_transitions=passive,
            active_transitions=active,
            passive_rewards=as_vector(passive_rewards, "passive_rewards", labels),
            active_rewards=as_vector(active_rewards, "active_rewards", labels),
            states=labels,
        )

    def __repr__(self) -> str:
        return f"<RestlessArm with {len(self.states):,} states: {some(self.states)}>"
