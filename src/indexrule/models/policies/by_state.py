"""The policy that ranks items by their state, or by their step."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from indexrule.models.checks import Immutable, settle
from indexrule.models.errors import ModelError, some
from indexrule.models.indices import Indices
from indexrule.models.policies.head_start import WithoutKeys
from indexrule.models.policies.work_list import WorkList, count_items, ordered_by


@dataclass(frozen=True, eq=False, repr=False)
class StatePolicy(Immutable, WithoutKeys):
    """Serve the item whose state has the largest index. A state that it lacks goes last.

    Attributes
    ----------
    indices
        The index of each state.
    what
        What the states are called: ``"state"`` for an arm, ``"step"`` for a network.
    actions
        For a controlled arm, the action to take in each state, in the order of ``indices.states``;
        the empty text where there is none.
    """

    indices: Indices
    what: Literal["state", "step"] = "state"
    actions: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.indices, Indices):
            raise ModelError(f"indices is {self.indices!r:.60}; it must be an Indices")
        if self.what not in ("state", "step"):
            raise ModelError(f"what is {self.what!r:.60}; it must be 'state' or 'step'")
        if self.actions is not None:
            settle(self, actions=tuple(self.actions))
            if len(self.actions) != len(self.indices):
                raise ModelError(f"actions needs {len(self.indices)} entries, one for each state")

    def __repr__(self) -> str:
        return f"<StatePolicy for {len(self.indices):,} {self.what}s: {some(self.indices.order)}>"

    def rank(self, states: Iterable[Any]) -> WorkList:
        """Put items in order, given the state of each, longest waiting first."""
        states, size = list(states), len(self.indices)
        known = self.indices.states.positions
        found = np.array([known.get(state, size) for state in states], dtype=np.int64)
        place = np.append(np.argsort(self.indices.ranking), size)
        notes = []
        if unseen := [state for state in states if state not in known]:
            notes.append(
                f"Put last, in the order given: {count_items(len(unseen))} whose {self.what} the "
                f"policy never saw ({some(dict.fromkeys(unseen))})."
            )
        values = np.append(self.indices.values, -np.inf)[found]
        return ordered_by(values, place[found], notes)
