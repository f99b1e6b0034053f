"""The policy that gives each job one number on arrival: its arrival time less a head start.

It runs inside users' services, so it uses the standard library only.
"""

import datetime as dt
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from itertools import pairwise
from time import time
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from indexrule.models.errors import ModelError
from indexrule.models.notebook import ShownAsTable
from indexrule.models.policies.class_tree import ClassTree, Features, tree_function
from indexrule.models.policies.features import Feature, finite, whole

if TYPE_CHECKING:
    import pandas as pd

STRICT = 1e8
"""The seconds (three years) between the head starts of a policy in which no job ages."""

SYSTEMS = ("workers", "cluster", "llm")


@dataclass(frozen=True)
class JobClass:
    """A class of jobs, and the head start that they get.

    Attributes
    ----------
    rule
        Which jobs belong to it, in words.
    jobs, mean_size
        How many jobs of the trace it held, and their mean size.
    head_start
        In seconds. With `edges`, it is for a job that lacks the policy's `step_feature`.
    level
        For a scheduler with a few fixed priorities, the level of the class; 1 goes first.
    edges, head_starts
        The head start as a step function of the policy's `step_feature`: ``head_starts[k]`` is for
        values above ``edges[k - 1]`` and up to ``edges[k]``. Both are empty if it is constant.
    """

    rule: str
    jobs: int
    mean_size: float
    head_start: float
    level: int | None = None
    edges: Sequence[float] = ()
    head_starts: Sequence[float] = ()

    def __post_init__(self) -> None:
        edges = tuple(finite(edge, "an edge") for edge in self.edges)
        steps = tuple(finite(step, "a head start") for step in self.head_starts)
        if any(low >= high for low, high in pairwise(edges)):
            raise ModelError("edges must rise")
        if (edges or steps) and len(steps) != len(edges) + 1:
            raise ModelError(
                f"there are {len(edges)} edges and {len(steps)} head_starts; "
                "give one more head start than edges"
            )
        vars(self).update(
            rule=str(self.rule),
            jobs=whole(self.jobs, "jobs"),
            mean_size=finite(self.mean_size, "mean_size", at_least=0),
            head_start=finite(self.head_start, "head_start"),
            level=None if self.level is None else whole(self.level, "level", at_least=1),
            edges=edges,
            head_starts=steps,
        )


@dataclass(frozen=True, repr=False)
class HeadStartPolicy(ShownAsTable):
    """Start the waiting job of least key, which is its arrival time less its head start.

    Short jobs get a large head start. A job is never passed by one that arrives more than
    `longest_lead` after it, so no job starves.

    Attributes
    ----------
    tree
        Gives each job its class.
    classes
        The classes, in the order of their positions in the tree.
    system
        What it was fitted for: ``"workers"``, ``"cluster"`` or ``"llm"``.
    capacity
        The size of that system, such as ``{"servers": 8}``.
    patience
        In seconds: a job's cost of waiting grows by the factor e in this time. None if jobs do
        not age; different head starts are then years apart.
    step_feature
        The feature that the classes' ``edges`` cut, such as a job's width or its prompt's length.
    size, in_seconds
        The trace's column of sizes, and whether ``mean_size`` is in seconds.

    References
    ----------
    Yu and Scully, *Strongly tail-optimal scheduling in the light-tailed M/G/1*, 2024.
    """

    tree: ClassTree
    classes: Sequence[JobClass]
    _: KW_ONLY
    system: str = "workers"
    capacity: Mapping[str, float | Sequence[float]] = field(default_factory=dict, hash=False)
    patience: float | None = None
    step_feature: str | None = None
    size: str = "size"
    in_seconds: bool = True
    _head_start: Callable[[Features], float] = field(init=False, compare=False)

    def __post_init__(self) -> None:
        if self.system not in SYSTEMS:
            raise ModelError(f"system is {self.system!r:.60}; use one of {', '.join(SYSTEMS)}")
        if self.patience is not None and finite(self.patience, "patience") <= 0:
            raise ModelError(f"patience is {self.patience:g}; it must be above 0 seconds")
        capacity = {name: _capacity(value, name) for name, value in self.capacity.items()}
        vars(self).update(
            classes=tuple(self.classes),
            capacity=MappingProxyType(capacity),
            patience=None if self.patience is None else float(self.patience),
            in_seconds=bool(self.in_seconds),
        )
        self._check_classes()
        self._prepare()

    def _check_classes(self) -> None:
        if len(self.classes) != len(self.tree):
            raise ModelError(
                f"the tree ends in {len(self.tree)} classes, but {len(self.classes)} are listed"
            )
        if len({each.level is None for each in self.classes}) > 1:
            raise ModelError("only some classes have a level; give one to all of them, or to none")
        if self.step_feature is None:
            if any(each.head_starts for each in self.classes):
                raise ModelError("a class has head_starts, so step_feature must name their feature")
        elif self.tree.feature(self.step_feature).kind == "label":
            raise ModelError(f"step_feature {self.step_feature!r} is a label; it must be a number")

    def __getstate__(self) -> dict[str, Any]:
        state = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        return state | {"capacity": dict(self.capacity)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, capacity=MappingProxyType(state["capacity"]))
        self._prepare()

    def _prepare(self) -> None:
        outcomes = [(each.head_start, each.edges, each.head_starts) for each in self.classes]
        vars(self)["_head_start"] = tree_function(self.tree, outcomes, self.step_feature)

    def __repr__(self) -> str:
        by = ", ".join(repr(feature.name) for feature in self.features) or "nothing"
        return f"<HeadStartPolicy for {self.system}: {len(self.classes)} classes by {by}>"

    @property
    def features(self) -> Sequence[Feature]:
        """The columns that a job's mapping of features should hold."""
        return self.tree.features

    @property
    def levels(self) -> int | None:
        """The last of the classes' levels, if they have any."""
        return max(each.level or 0 for each in self.classes) or None

    @property
    def distinct_head_starts(self) -> list[float]:
        """Every head start that a job can get, from least to largest."""
        return sorted({x for each in self.classes for x in (each.head_start, *each.head_starts)})

    @property
    def longest_lead(self) -> float:
        """The most seconds by which a job can arrive after another and still go first."""
        head_starts = self.distinct_head_starts
        return head_starts[-1] - head_starts[0]

    def job_class(self, features: Features) -> JobClass:
        """Return the class of a job, given a mapping from the trace's columns to its values."""
        return self.classes[self.tree.classify(features)]

    def head_start(self, features: Features) -> float:
        """Return the head start of a job, in seconds; see `priority`."""
        return self._head_start(features)

    def priority(self, features: Features, arrival: float | dt.datetime | None = None) -> float:
        """Return the key of a job. The least key goes first.

        Parameters
        ----------
        features
            A mapping from the trace's columns to this job's values. A value that is missing, was
            never seen or cannot be read takes the side that the tree states for it, and is never
            an error. A length of time may be seconds, a `timedelta`, or text such as ``"30:00"``.
        arrival
            When the job arrived, in Unix seconds or as a `datetime`. By default, now.

        Returns
        -------
        float
            The arrival in Unix seconds, less the job's head start.

        Examples
        --------
        >>> policy = ir.load_policy("service_policy.toml")
        >>> [policy.priority({"endpoint": "/report", "pages": n}, 1000.0) for n in (5, 50, None)]
        [965.0, 990.0, 965.0]
        """
        return (time() if arrival is None else unix_seconds(arrival)) - self._head_start(features)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each class: its rule, jobs, mean size, head start and any level."""
        import pandas as pd

        columns = ["rule", "jobs", "mean_size", "head_start", *(["level"] if self.levels else [])]
        return pd.DataFrame({name: [getattr(c, name) for c in self.classes] for name in columns})


class WithoutKeys:
    """A kind of policy that cannot give a job one key on its arrival."""

    def priority(self, features: Features, arrival: float | dt.datetime | None = None) -> float:
        """Raise `ModelError` with the command that fits a `HeadStartPolicy`, which has this."""
        raise ModelError(cannot_give_keys(self))


def cannot_give_keys(policy: object, flags: str = "--system workers") -> str:
    """Return why a scheduler cannot use a policy of another kind, and how to fit one it can use."""
    by_age = type(policy).__name__ == "AgePolicy"
    what = "is for a server that can pause jobs" if by_age else "ranks states or steps"
    return (
        f"this policy {what}, so it gives a job no priority on arrival; fit one that does with: "
        f"indexrule jobs TRACE {flags} --by COLUMN --save POLICY"
    )


def unix_seconds(moment: Any) -> float:
    """Return a number or a `datetime` as Unix seconds. One with no time zone is in local time."""
    if type(moment) is float and math.isfinite(moment):
        return moment
    if isinstance(moment, dt.datetime) and moment == moment:  # pandas.NaT is a datetime
        return moment.timestamp()
    try:
        return finite(moment, "arrival")
    except ModelError:
        raise ModelError(
            f"arrival is {moment!r:.60}; give Unix seconds or a datetime, or None for now"
        ) from None


def _capacity(value: Any, name: str) -> float | tuple[float, ...]:
    if isinstance(value, list | tuple):
        return tuple(finite(part, f"capacity {name!r}", at_least=0) for part in value)
    number = finite(value, f"capacity {name!r}", at_least=0)
    return int(number) if number.is_integer() else number
