"""The jobs of a trace."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from indexrule.models.checks import Immutable
from indexrule.runtime.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trace(Immutable):
    """Finished jobs, as `read_trace` returns them: in order of arrival, then of the file.

    Attributes
    ----------
    sizes : ndarray of float
        The work that each job needed; positive.
    arrivals : ndarray of float or None
        When each job arrived, the first at 0. None if the trace does not say.
    by : ndarray of float, tuple of str, or None
        What was known of each job on arrival: numbers if the whole column is numeric, else text.
        A blank is NaN or the empty text.
    size_column, arrival_column, by_column : str or None
        The columns that these came from, as the file spells them.
    sizes_in_seconds, arrivals_in_seconds : bool
        Whether each is known to be seconds. If not, it is in its column's own unit.
    set_aside : mapping of str to int
        How many rows were not used, by reason.
    notes : tuple of str
        What was assumed in reading, a sentence each.
    """

    sizes: Floats
    arrivals: Floats | None = None
    by: Floats | tuple[str, ...] | None = None
    size_column: str = "size"
    arrival_column: str | None = None
    by_column: str | None = None
    sizes_in_seconds: bool = False
    arrivals_in_seconds: bool = False
    set_aside: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<Trace: {len(self.sizes):,} jobs sized by {self.size_column!r}, "
            f"{sum(self.set_aside.values()):,} rows set aside>"
        )
