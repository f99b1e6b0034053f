"""The result of a held-out comparison: policies side by side, and a verdict."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from indexrule.models.checks import Immutable
from indexrule.models.errors import ModelError
from indexrule.models.notebook import ShownAsTable
from indexrule.simulation.intervals import Saving
from indexrule.simulation.replay.policy import PolicyText

if TYPE_CHECKING:
    import pandas as pd

Verdict: TypeAlias = Literal["switch", "negligible", "unclear", "keep"]
Measure: TypeAlias = Literal["time in system", "wait", "cost"]

BASELINE = "fifo"
NEGLIGIBLE = 0.02
"""A saving below this share is not worth a change."""

LONGER_TAIL = 1.05
"""A 99th percentile counts as longer than another if it is more than this many times as long."""


@dataclass(frozen=True)
class Outcome:
    """How the held-out cases or jobs did under one policy; see `Comparison`."""

    mean: float
    p95: float
    p99: float
    cost: float
    p_value: float | None
    clear: bool
    runnable: bool
    wait: float | None = None
    wait_p99: float | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Immutable, ShownAsTable):
    """Policies side by side, on cases or jobs that played no part in the fit.

    Attributes
    ----------
    outcomes
        For each policy, by key: the ``mean`` time in system and its percentiles ``p95`` and
        ``p99``; the mean ``wait`` and its ``wait_p99``; the mean ``cost`` of an item, which is
        ``mean`` unless costs were given; the ``p_value`` of its saving over ``"fifo"``; whether
        that saving is ``clear`` of the noise; and whether the policy is ``runnable``, or only a
        bound.
    verdict
        ``"switch"`` if a policy clearly saves 2% or more, ``"unclear"`` if such a saving could be
        luck, ``"negligible"`` if the best saving is under 2%, and ``"keep"`` if there is none.
    recommended
        The policy to switch to; under any other verdict, ``"fifo"``.
    candidate, saving
        The policy that the verdict is about, and its saving on ``"fifo"``: the ``share`` of the
        mean, and the ``low`` and ``high`` ends of a 95% interval.
    measure
        What the saving is in: ``"time in system"``, ``"wait"`` or ``"cost"``.
    needed
        If the verdict is ``"unclear"``, about how many cases or jobs in all would settle it. None
        if more of the same data would not.
    fitted, replayed
        How many cases or jobs were in each part.
    load, servers
        The work that arrived in the replay per server and unit of time, and the servers.
    batches
        How many nearly independent stretches the noise was judged from.
    conclusive
        Whether the data was enough for a large saving to be clear.
    notes
        What was assumed, a sentence each.
    tested_order
        For a log, the steps as the index rule ranked them in the replay, best first.
    """

    outcomes: Mapping[str, Outcome]
    recommended: str
    fitted: int
    replayed: int
    load: float
    servers: int
    batches: int
    conclusive: bool
    notes: tuple[str, ...]
    tested_order: tuple[str, ...] = ()
    verdict: Verdict = "keep"
    candidate: str = BASELINE
    saving: Saving = field(default=Saving(0.0, 0.0, 0.0))
    measure: Measure = "time in system"
    needed: int | None = None
    _texts: Mapping[str, PolicyText] = field(default_factory=dict)

    def share(self, policy: str) -> float:
        """Return a policy's mean cost as a share of that of first-come-first-served."""
        if policy not in self.outcomes:
            raise ModelError(f"policy is {policy!r}; it must be one of {list(self.outcomes)}")
        baseline = self.outcomes[BASELINE].cost
        cost = self.outcomes[policy].cost
        return cost / baseline if baseline else math.inf if cost else 1.0

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with a row for each policy, the least cost first."""
        import pandas as pd

        rows = [
            {"policy": key, "share": self.share(key), **asdict(outcome)}
            for key, outcome in self.outcomes.items()
        ]
        return pd.DataFrame(rows).sort_values("cost", kind="stable").set_index("policy")

    def __repr__(self) -> str:
        width = max(map(len, self.outcomes))
        lines = [f"Comparison on {self.replayed:,} held out, as a share of fifo:"]
        for key in sorted(self.outcomes, key=self.share):
            remark = "" if self.outcomes[key].runnable else "  (a bound)"
            remark = "  (recommended)" if key == self.recommended else remark
            lines.append(f"  {key:<{width}}  {self.share(key):.3f}{remark}")
        return "\n".join(lines)


def fields_of(comparison: Comparison) -> dict[str, Any]:
    """Return the keywords that make this comparison, for a class that adds to it."""
    return {each.name: getattr(comparison, each.name) for each in fields(Comparison)}


def text_of(comparison: Comparison, policy: str) -> PolicyText:
    """Return how a policy is presented."""
    return comparison._texts.get(policy) or PolicyText(policy, f"Follow the rule {policy!r}")


def measured(outcome: Outcome, measure: Measure) -> float:
    """Return the mean by which a policy is judged."""
    return outcome.wait or 0.0 if measure == "wait" else outcome.cost


def tail(outcome: Outcome, measure: Measure) -> float:
    """Return the 99th percentile that goes with the `measured` mean."""
    return outcome.wait_p99 or 0.0 if measure == "wait" else outcome.p99
