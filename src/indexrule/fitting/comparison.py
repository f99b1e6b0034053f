"""The held-out comparison: how data is split and paced, and which policy the replay supports."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from indexrule.fitting.significance import (
    ERROR_RATE,
    estimate_saving,
    luck_of_order,
    stretch_starts,
)
from indexrule.models.checks import Immutable, as_count, as_number
from indexrule.models.errors import ModelError
from indexrule.models.notebook import ShownAsTable
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Floats
from indexrule.runtime.cores import map_on_cores
from indexrule.simulation.intervals import Saving
from indexrule.simulation.replay.policy import PolicyText

if TYPE_CHECKING:
    import pandas as pd

Verdict: TypeAlias = Literal["switch", "negligible", "unclear", "keep"]
Measure: TypeAlias = Literal["time in system", "wait", "cost"]

BASELINE = "fifo"
HOLDOUT = 0.5
LOAD = 0.8
NEGLIGIBLE = 0.02
"""A saving below this share is not worth a change."""

LONGER_TAIL = 1.05
"""A 99th percentile counts as longer than another if it is more than this many times as long."""

_LOADS = 1e-3, 1e3  # past these, scaled arrivals and service times would not share a precision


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


@dataclass(frozen=True, eq=False)
class Pace:
    """When the held-out items arrive in the replay, from time 0, and how many servers they find.

    `suggestion` says what to do if the replay is overloaded, or too short for a saving to be tested.
    """

    arrivals: Floats
    servers: int
    load: float
    note: str
    suggestion: str = "give more data"


def split(count: int, holdout: float, what: str = "jobs") -> int:
    """Return how many of the first items to fit on, so that the share `holdout` is replayed."""
    if not 0 < (holdout := as_number(holdout, "holdout")) < 1:
        raise ModelError(
            f"holdout is {holdout:g}; it is the share of the {what} to test on, so give a number "
            "between 0 and 1, such as holdout=0.5"
        )
    if count < 2:
        raise ModelError(f"it takes at least 2 {what} to fit a rule and test it; give more data")
    return min(max(math.floor(round(count * (1 - holdout), 6)), 1), count - 1)


def pace(
    arrivals: Floats,
    work: float,
    *,
    load: float | None = None,
    servers: int | None = None,
    what: str = "jobs",
) -> Pace:
    """Scale the gaps so that one server has this `load`, or keep them for these `servers`.

    The load is the total `work` over the span of the arrivals, for each server.
    """
    if load is not None and servers is not None:
        raise ModelError(
            "load= changes the pace to suit one server, and servers= keeps the real pace; "
            "give only one of them"
        )
    count = 1 if servers is None else as_count(servers, "servers", at_least=1)
    wanted = (
        LOAD if load is None else as_number(load, "load", at_least=_LOADS[0], at_most=_LOADS[1])
    )
    arrivals = arrivals - arrivals[0]
    span, crew = float(arrivals[-1]), "one server" if count == 1 else f"{count:,} servers"
    if not work:
        raise ModelError(f"the held-out {what} take no time at all; try a larger holdout=")
    if not span:
        if load is not None:
            raise ModelError(f"the held-out {what} all arrive at once; leave out load=")
        if len(arrivals) == 1:
            return Pace(arrivals, count, math.inf, f"Only one of the {what} was held out.")
        note = f"The held-out {what} all arrive at once, at {crew}."
        return Pace(arrivals, count, math.inf, note, f"give {what} that arrive at different times")
    real = work / span
    if servers is not None:
        note = (
            f"The {what} were replayed at their own pace on {crew}, a load of {real / count:.3g}."
        )
        suggestion = "give more data, or more servers="
        if real >= count:
            suggestion = f"it takes servers={math.floor(real) + 1} or more to keep up with the work"
        return Pace(arrivals, count, real / count, note, suggestion)
    note = (
        f"The {what} were replayed on one server, with the gaps between arrivals multiplied by "
        f"{real / wanted:.3g} to make the load {wanted:g}, so trust the shares more than the "
        f"times. At their own pace the work would keep {real:.3g} servers busy; servers= replays "
        "that pace."
    )
    suggestion = f"give more data, or a lighter load such as load={min(wanted / 2, LOAD):g}"
    return Pace(arrivals * (real / wanted), 1, wanted, note, suggestion)


def summarize_replays(
    times: Mapping[str, Floats],
    pace: Pace,
    *,
    fitted: int,
    policies: Mapping[str, PolicyText],
    sizes: Floats,
    waits: Mapping[str, Floats] | None = None,
    costs: Mapping[str, Floats] | None = None,
    by_wait: bool = False,
    guarded: str | None = None,
    notes: Iterable[str] = (),
) -> Comparison:
    """Sum up replays of the same items, and give the verdict.

    Parameters
    ----------
    times
        For each policy, ``"fifo"`` among them, each item's time in system in order of arrival.
        Of two policies that do equally well, the earlier is recommended.
    policies
        How each is presented, and whether it can be run and recommended.
    sizes
        Each item's work. Without `waits`, an item waits for its time in system less this.
    waits
        Each item's wait in a queue under each policy.
    costs
        Each item's cost under each policy, where that is not its time in system.
    by_wait
        Judge the policies by the wait, as the users of a batch cluster do.
    guarded
        The policy that protects the longest waits. If it saves clearly, a rival is recommended in
        its place only if it saves more and has no longer a tail.
    """
    waits = waits or {key: np.maximum(each - sizes, 0) for key, each in times.items()}
    measure: Measure = "cost" if costs else "wait" if by_wait else "time in system"
    judged = costs or (waits if by_wait else times)
    rivals = [key for key in times if key != BASELINE and not policies[key].needs]
    eligible = [key for key in rivals if policies[key].eligible]

    starts = stretch_starts(pace.arrivals, ((waits[k], times[k]) for k in (BASELINE, *eligible)))
    totals = {key: np.add.reduceat(judged[key], starts) for key in (BASELINE, *rivals)}
    waiting = np.add.reduceat(waits[BASELINE], starts)
    if costs:
        spent = np.add.reduceat(times[BASELINE], starts)
        waiting = totals[BASELINE] * waiting / np.where(spent > 0, spent, 1)
    luck = luck_of_order(pace.arrivals, waits[BASELINE], sizes, starts)

    def estimate(rival: Floats) -> tuple[Saving, float]:
        rate = ERROR_RATE / max(len(eligible), 1)
        return estimate_saving(totals[BASELINE], rival, waiting, luck, rate)

    savings = {key: estimate(totals[key]) for key in rivals}

    def outcome(key: str) -> Outcome:
        cost = (costs or times)[key]
        return _outcome(times[key], waits[key], cost, policies[key], savings.get(key))

    outcomes = dict(zip(times, map_on_cores(outcome, times, len(sizes)), strict=True))
    candidate = _candidate({key: savings[key][0] for key in eligible}, outcomes, measure, guarded)
    saving = savings[candidate][0] if eligible else Saving(0.0, 0.0, 0.0)
    verdict = _verdict(saving)
    conclusive = verdict == "switch" or estimate(totals[BASELINE] - waiting)[0].low > 0
    needed = None
    if verdict == "unclear" and pace.load < 1:
        needed = _needed(saving, fitted + len(pace.arrivals))
    return Comparison(
        outcomes=outcomes,
        verdict=verdict,
        recommended=candidate if verdict == "switch" else BASELINE,
        candidate=candidate,
        saving=saving,
        measure=measure,
        needed=needed,
        fitted=fitted,
        replayed=len(pace.arrivals),
        load=pace.load,
        servers=pace.servers,
        batches=len(starts),
        conclusive=conclusive,
        notes=(*_overload_notes(pace), *notes, pace.note, _interval_note(len(starts))),
        _texts=dict(policies),
    )


def _outcome(
    times: Floats,
    waits: Floats,
    costs: Floats,
    text: PolicyText,
    tested: tuple[Saving, float] | None,
) -> Outcome:
    p95, p99 = upper_quantiles(times, 0.95, 0.99)
    return Outcome(
        mean=float(times.mean()),
        p95=p95,
        p99=p99,
        cost=float(costs.mean()),
        p_value=None if tested is None else tested[1],
        clear=tested is not None and tested[0].low > 0,
        runnable=not text.needs,
        wait=float(waits.mean()),
        wait_p99=upper_quantiles(waits, 0.99)[0],
    )


def upper_quantiles(values: Floats, *shares: float) -> list[float]:
    """Return what `numpy.quantile` does, several times as fast for shares near 1."""
    places = [(len(values) - 1) * share for share in shares]
    top = np.partition(values, lowest := int(min(places)))[lowest:]
    top.sort()
    return [float(np.quantile(top[int(at) - lowest :][:2], at % 1)) for at in places]


def _candidate(
    savings: Mapping[str, Saving],
    outcomes: Mapping[str, Outcome],
    measure: Measure,
    guarded: str | None,
) -> str:
    """Return the best policy that is worth a switch, or else the best of all."""
    worthwhile = [key for key, saving in savings.items() if _verdict(saving) == "switch"]
    if guarded is not None and guarded in worthwhile:
        longest = LONGER_TAIL * tail(outcomes[guarded], measure)
        worthwhile = [
            key
            for key in worthwhile
            if savings[key].share >= savings[guarded].share + NEGLIGIBLE
            and tail(outcomes[key], measure) <= longest
        ] or [guarded]
    return max(worthwhile or savings, key=lambda key: savings[key].share, default=BASELINE)


def _verdict(saving: Saving) -> Verdict:
    if saving.share <= 0:
        return "keep"
    if saving.share < NEGLIGIBLE:
        return "negligible"
    return "switch" if saving.low > 0 else "unclear"


def _needed(saving: Saving, count: int) -> int:
    """Return the items at which the same saving would very likely be clear, to two digits.

    The interval narrows as the root of the count. Twice the count at which it would just exclude
    0 gives about four chances in five.
    """
    needed = math.ceil(2 * count * (1 - saving.low / saving.share) ** 2)
    step: int = 10 ** max(len(str(needed)) - 2, 0)
    return -(-needed // step) * step


def _overload_notes(pace: Pace) -> list[str]:
    if not 1 <= pace.load < math.inf:
        return []
    return [
        Caveat(
            f"The replay is overloaded: at a load of {pace.load:.3g} the queue keeps growing, so "
            f"its times depend on the length of the data; {pace.suggestion}."
        )
    ]


def _interval_note(stretches: int) -> str:
    parts = "one stretch" if stretches == 1 else f"{stretches} stretches"
    return (
        f"The interval of the saving comes from {parts} of the replay, cut where the queue had "
        "nearly cleared. It allows for the number of policies that were tried."
    )
