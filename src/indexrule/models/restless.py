"""An arm that moves, and may earn, while it is not being worked on."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from indexrule.engine.arrays import Floats, Matrix
from indexrule.models.checks import as_vector, is_pandas, settle
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels, as_labels
from indexrule.models.matrices import as_transitions


@dataclass(frozen=True, eq=False, init=False, repr=False)
class RestlessArm:
    """A Markov chain with two ways to move: passive, when left alone, and active, when chosen.

    Parameters
    ----------
    passive_transitions, active_transitions
        Probabilities ``[from, to]``: nested lists, an array, a sparse matrix or a DataFrame.
    passive_rewards, active_rewards
        The reward of one period in each state. A mapping or a Series is aligned by label.
    states
        The labels. By default those of a DataFrame, or else 0 to K - 1.
    normalize
        Divide each row by its sum, so that counts or rounded probabilities will do.
    max_memory
        The bytes that each matrix may take.

    See Also
    --------
    whittle_index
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
        frames = [matrix.index for matrix in given.values() if is_pandas(matrix, "DataFrame")]
        if states is None and frames:
            states = frames[0].tolist()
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
