"""How a result shows itself in a notebook."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 30


class ShownAsTable:
    """A result that a notebook shows as the table from its ``to_frame``."""

    def to_frame(self) -> "pd.DataFrame":
        """Return the result's main table."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        frame = self.to_frame()
        # These classes stop a notebook from reading a label with two $ signs as mathematics.
        classes = "tex2jax_ignore mathjax_ignore"
        return frame.to_html(
            max_rows=_MOST_ROWS, classes=classes, border=0, index=frame.index.name is not None
        )
