"""The result of every index computation: a number for each state."""

import html
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.models.checks import Immutable, as_floats, as_vector, frozen, settle
from indexrule.models.errors import ModelError
from indexrule.models.labels import Labels, as_labels
from indexrule.models.plotting import draw_ranking, new_axes
from indexrule.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN = 10


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Indices(Immutable):
    """An index for each state. The rule is to work on the item whose state has the largest.

    ``indices[label]`` is one state's index, and iteration gives the labels, as for a dict.

    Attributes
    ----------
    values
        The indices, in the order of `states`.
    states
        The labels: 0 to K - 1 unless the model names its states.
    order, ranking
        The labels, and their positions in `states`, best first.
    tiebreak
        Between equal indices, the larger of these goes first, and then the earlier state. It is 0
        except at discount 1, where it prefers a state that loses less on its way to a recurrent
        class (§2.6).
    error_bound
        For an arm explored to a limited depth, how far each index can be from that of the whole
        arm. Otherwise None.
    """

    values: Floats
    states: Labels
    tiebreak: Floats
    error_bound: Floats | None

    def __init__(
        self,
        values: Any,
        states: Iterable[Any] | None = None,
        *,
        tiebreak: Any = None,
        error_bound: Any = None,
    ) -> None:
        values = as_floats(values, "values")
        tiebreak = np.zeros(values.shape) if tiebreak is None else as_floats(tiebreak, "tiebreak")
        if values.ndim != 1 or tiebreak.shape != values.shape:
            raise ModelError("values and tiebreak must be lists with one number for each state")
        labels = as_labels(states, len(values))
        if (missing := np.isnan(values) | np.isnan(tiebreak)).any():
            raise ModelError(f"the index of state {labels[missing.argmax()]!r} is not a number")
        settle(self, values=frozen(values), states=labels, tiebreak=frozen(tiebreak))
        if error_bound is not None:
            error_bound = as_vector(error_bound, "error_bound", labels, at_least=0)
        settle(self, error_bound=error_bound)

    @cached_property
    def ranking(self) -> Ints:
        """The positions of the states, best first."""
        return frozen(np.lexsort((-self.tiebreak, -self.values)))

    @cached_property
    def order(self) -> tuple[Any, ...]:
        """The labels, best first."""
        return tuple(map(self.states.__getitem__, self.ranking.tolist()))

    def __getitem__(self, state: object) -> float:
        return float(self.values[self.states.position(state)])

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.states)

    def keys(self) -> tuple[Any, ...]:
        """Return the labels, so that ``dict(indices)`` maps each state to its index."""
        return self.states

    def __contains__(self, state: object) -> bool:
        return state in self.states

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with the columns ``rank``, ``state`` and ``index``, best first."""
        import pandas as pd

        ranks = np.arange(1, len(self) + 1)
        frame = pd.DataFrame(
            {"rank": ranks, "state": list(self.order), "index": self.values[self.ranking]}
        )
        if self.error_bound is not None:
            frame["error_bound"] = self.error_bound[self.ranking]
        return frame

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the ranking as bars, on `ax` or on a new figure, and return the axes."""
        return draw_ranking(self.order, self.values[self.ranking], new_axes() if ax is None else ax)

    def _top(self) -> list[tuple[str, str]]:
        rows = [(str(self.states[k]), f"{self.values[k]:.10g}") for k in self.ranking[:_SHOWN]]
        if len(self) > _SHOWN:
            rows.append((f"... {len(self) - _SHOWN:,} more", ""))
        return rows

    def __repr__(self) -> str:
        rows = [(text if text.isprintable() else repr(text), index) for text, index in self._top()]
        width = max((len(text) for text, _ in rows), default=0)
        lines = [f"  {text:<{width}}  {index}".rstrip() for text, index in rows]
        return "\n".join(["Indices, best first:", *lines])

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><td>{html.escape(text)}</td><td>{index}</td></tr>" for text, index in self._top()
        )
        return (
            '<table class="tex2jax_ignore mathjax_ignore"><caption>Indices, best first</caption>'
            f"<thead><tr><th>state</th><th>index</th></tr></thead><tbody>{rows}</tbody></table>"
        )
