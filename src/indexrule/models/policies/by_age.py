"""The policy that ranks jobs by their class and by the service that they have received."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.models.checks import Immutable, as_count, as_floats, as_number, frozen, settle
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import as_labels
from indexrule.models.notebook import ShownAsTable
from indexrule.models.policies.class_tree import ClassTree
from indexrule.models.policies.head_start import WithoutKeys
from indexrule.models.policies.work_list import WorkList, count_items, ordered_by
from indexrule.runtime.arrays import Floats, Ints

if TYPE_CHECKING:
    import pandas as pd

_FEW_EDGES = 32  # up to here, comparing with each edge is quicker than a binary search


@dataclass(frozen=True, eq=False, init=False)
class AgeCurve(Immutable):
    """A priority table: from ``ages[k]`` until the next age, a job has the index ``values[k]``.

    Call it with ages to look them up.

    Attributes
    ----------
    ages
        Amounts of service received, rising from 0.
    values
        The index from each age on.
    largest
        The largest size that the curve was fitted on. From that age on, the index is a guess.
    """

    ages: Floats
    values: Floats
    largest: float

    def __init__(self, ages: Any, values: Any, largest: float) -> None:
        ages, values = as_ages(ages), as_floats(values, "values")
        if ages.ndim != 1 or not ages.size or ages[0] != 0 or (np.diff(ages) <= 0).any():
            raise ModelError("ages must be a list that starts at 0 and rises")
        if values.shape != ages.shape or not np.isfinite(values).all():
            raise ModelError(f"values must hold a finite index for each of the {len(ages)} ages")
        largest = as_number(largest, "largest", above=0)
        settle(self, ages=frozen(ages), values=frozen(values), largest=largest)

    def __call__(self, ages: Any) -> Any:
        """Return the index at an age, or at each of several, as a `JobIndex` does."""
        found = self.values[np.searchsorted(self.ages, as_ages(ages), side="right") - 1]
        return found if found.ndim else float(found)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class AgePolicy(Immutable, WithoutKeys, ShownAsTable):
    """Serve the job of largest index, which depends on its age and on its class (§3.2).

    A job's age is the service that it has received. Between equal indices the earlier arrival
    goes first. With a `patience`, the curves hold head starts instead, and the job whose time since
    arrival plus head start is largest goes first.

    Attributes
    ----------
    curves
        A curve for each class, by name. Empty if jobs have no class.
    default
        The curve of a job whose class has none, or is not known.
    by
        The column that gives the class.
    edges
        For a numeric column, where the classes meet: the k-th curve serves the values above
        ``edges[k - 1]`` and up to ``edges[k]``. None for a column of names.
    quantum
        If set, a job is interrupted only when its age is a multiple of this.
    levels
        If set, the curves take at most this many values between them.
    size
        The column that gave the sizes.
    in_seconds
        Whether ages are seconds. If not, they are in that column's own unit.
    tree
        If several columns give the class, the tree whose k-th class has the k-th curve.
    patience
        If set, a job's cost of waiting grows by the factor e in this time, so no job starves. It
        and the head starts are in seconds, or in the trace's own unit of time if it named none.

    Examples
    --------
    >>> policy = ir.AgePolicy(ir.AgeCurve([0, 2], [0.25, 0.08], largest=14))
    >>> policy.rank([5, 0]).ranking.tolist()
    [1, 0]
    """

    curves: Mapping[str, AgeCurve]
    default: AgeCurve
    by: str | None
    edges: Floats | None
    quantum: float | None
    levels: int | None
    size: str
    in_seconds: bool
    tree: ClassTree | None
    patience: float | None

    def __init__(
        self,
        default: AgeCurve,
        curves: Mapping[str, AgeCurve] | None = None,
        *,
        by: str | None = None,
        edges: Any = None,
        quantum: float | None = None,
        levels: int | None = None,
        size: str = "size",
        in_seconds: bool = False,
        tree: ClassTree | None = None,
        patience: float | None = None,
    ) -> None:
        curves = dict(curves or {})
        if tree is not None and (by is not None or edges is not None or len(tree) != len(curves)):
            raise ModelError(
                f"the tree ends in {len(tree)} classes; give a curve for each, and no by or edges"
            )
        if patience is not None and levels is not None:
            raise ModelError("a job does not age between levels; give patience or levels, not both")
        patience = None if patience is None else as_number(patience, "patience", above=0)
        settle(self, tree=tree, patience=patience)
        if edges is not None:
            edges = frozen(as_floats(edges, "edges"))
            fits = edges.shape == (len(curves) - 1,) and np.isfinite(edges).all()
            if not fits or (np.diff(edges) <= 0).any():
                raise ModelError(f"edges must rise, and be one fewer than the {len(curves)} curves")
        quantum = None if quantum is None else as_number(quantum, "quantum", above=0)
        levels = None if levels is None else as_count(levels, "levels", at_least=1)
        settle(self, curves=curves, default=default, by=by, edges=edges)
        settle(self, quantum=quantum, levels=levels, size=size, in_seconds=bool(in_seconds))
        if levels is not None and len(self._steps) > levels:
            raise ModelError(
                f"the curves take {len(self._steps)} values, but levels is {levels}; raise it"
            )

    @cached_property
    def _steps(self) -> Floats:
        return np.unique(np.concatenate([curve.values for curve in every_curve(self)]))

    def level(self, values: Any) -> Ints:
        """Return the priority level of each of this policy's index values; 1 goes first."""
        return len(self._steps) - np.searchsorted(self._steps, np.asarray(values, dtype=float))

    def rank(self, ages: Any, classes: Any = None, waited: Any = None) -> WorkList:
        """Put jobs in order. List them from the earliest arrival to the latest.

        Parameters
        ----------
        ages
            The service that each job has received.
        classes
            Each job's value of `by`. With a `tree`, each job's mapping from columns to values.
        waited
            The time since each job arrived. Only a policy with a `patience` uses it.
        """
        ages = as_ages(ages)
        if ages.ndim != 1 or (classes is not None and len(classes) != len(ages)):
            raise ModelError("ages and classes must be lists with one entry for each job")
        classless = classes is None or not self.curves
        found = np.full(len(ages), len(self.curves)) if classless else classify(self, classes)
        values, outlived = np.empty(len(ages)), 0
        for position, curve in enumerate(every_curve(self)):
            mine = found == position
            values[mine] = curve(ages[mine])
            outlived += int((ages[mine] >= curve.largest).sum())
        notes = []
        if self.patience is not None and waited is None:
            notes.append("The times since arrival are not given, so only the head starts count.")
        elif self.patience is not None:
            waited = as_floats(waited, "waited")
            if waited.shape != ages.shape or not np.isfinite(waited).all():
                raise ModelError("waited must hold the time since arrival of each job")
            values += waited
        if self.curves and (strays := np.flatnonzero(found == len(self.curves))).size:
            named = "has none of its own"
            if classes is None or self.edges is not None:
                named = "is not given"
            else:
                given = list(classes)
                named += f" ({some(dict.fromkeys(str(given[job]) for job in strays))})"
            notes.append(
                f"Ranked on the default curve: {count_items(len(strays))} whose class {named}."
            )
        if outlived:
            notes.append(
                f"Ranked on the end of the curve, which is a guess: {count_items(outlived)} "
                "older than any job that the policy saw."
            )
        return ordered_by(values, -values, notes)

    def to_frame(self) -> "pd.DataFrame":
        """Return the priority table: ``age``, ``index`` or ``head_start``, ``class``, ``level``."""
        import pandas as pd

        return pd.DataFrame(priority_columns(self))

    def __repr__(self) -> str:
        rows = sum(len(curve.ages) for curve in every_curve(self))
        classes = f", {len(self.curves)} classes of {some(class_columns(self))}" * bool(self.curves)
        return f"<AgePolicy: {rows:,} rows by age in {self.size!r}{classes}>"


def every_curve(policy: AgePolicy) -> tuple[AgeCurve, ...]:
    """Return the classes' curves in order, and then the default."""
    return (*policy.curves.values(), policy.default)


def class_columns(policy: AgePolicy) -> list[str]:
    """Return the columns that give a job its class."""
    if policy.tree is not None:
        return [feature.name for feature in policy.tree.features]
    return [] if policy.by is None else [policy.by]


def classify(policy: AgePolicy, classes: Any) -> Ints:
    """Return the position in `every_curve` of each job's curve; see `AgePolicy.rank`."""
    if policy.tree is not None:
        if not all(hasattr(job, "get") for job in classes):
            raise ModelError(
                f"classes must hold a mapping for each job, with {some(class_columns(policy))}"
            )
        return np.fromiter(map(policy.tree.classify, classes), np.int64)
    if policy.edges is not None:
        classes = as_floats(classes, policy.by or "classes")
    return class_positions(classes, list(policy.curves), policy.edges)


def priority_columns(policy: AgePolicy) -> dict[str, Any]:
    """Return the priority table as columns; the default curve's class is the empty text."""
    curves = every_curve(policy)
    columns: dict[str, Any] = {}
    if policy.curves:
        named = zip([*policy.curves, ""], curves, strict=True)
        columns["class"] = [name for name, curve in named for _ in curve.ages]
    columns["age"] = np.concatenate([curve.ages for curve in curves])
    columns["index" if policy.patience is None else "head_start"] = np.concatenate(
        [curve.values for curve in curves]
    )
    if policy.levels is not None:
        columns["level"] = policy.level(columns["index"])
    return columns


def as_ages(ages: Any) -> Floats:
    """Return amounts of service received, of any shape."""
    checked: Floats = as_floats(ages, "ages")
    if (bad := ~(np.isfinite(checked) & (checked >= 0))).any():
        raise ModelError(
            f"entry {bad.argmax()} of ages is {checked.flat[bad.argmax()]:g}; "
            "an age is the service received so far, a finite number of at least 0"
        )
    return checked


def class_positions(classes: Any, names: Sequence[str], edges: Floats | None) -> Ints:
    """Return the position of each job's class among `names`, or one past them if it has none."""
    if edges is not None:
        if len(edges) > _FEW_EDGES:
            return np.where(np.isnan(classes), len(names), np.searchsorted(edges, classes))
        below = np.zeros(len(classes), np.int8)
        for edge in edges:
            below += classes > edge
        return np.where(np.isnan(classes), np.int64(len(names)), below)
    known = as_labels(names, None).positions
    return np.fromiter(map(known.get, map(str, classes), repeat(len(names))), np.int64)


def range_names(edges: Floats) -> list[str]:
    """Return a name for each class that `edges` cut a numeric column into."""
    texts = [repr(edge).removesuffix(".0") for edge in edges.tolist()]
    if not texts:
        return ["any"]
    inner = [f"over {low} to {high}" for low, high in pairwise(texts)]
    return [f"up to {texts[0]}", *inner, f"over {texts[-1]}"]
