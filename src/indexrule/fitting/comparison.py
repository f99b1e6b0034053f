"""The held-out comparison: how data is split and paced, and which policy the replay supports."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING

import numpy as np

from indexrule.fitting.significance import FALSE_ALARMS, batch_starts, chance_of_saving
from indexrule.models.checks import Immutable, as_count, as_number
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

BASELINE = "fifo"
HOLDOUT = 0.5
LOAD = 0.8
_LOADS = 1e-3, 1e3  # past these, scaled arrivals and service times would not share a precision


@dataclass(frozen=True)
class Outcome:
    """How the held-out cases or jobs fared under one policy; see `Comparison`."""

    mean: float
    p95: float
    p99: float
    cost: float
    p_value: float | None
    clear: bool
    runnable: bool


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Immutable):
    """Policies side by side, on cases or jobs that played no part in the fit.

    Attributes
    ----------
    outcomes
        For each policy, by key: the ``mean`` time in system and its percentiles ``p95`` and
        ``p99``; the mean ``cost`` of an item, which is ``mean`` unless costs were given; the
        ``p_value`` of its saving over ``"fifo"``; whether that saving is ``clear`` of the noise;
        and whether the policy is ``runnable``, or only a bound.
    recommended
        The runnable policy of least cost among those with a clear saving; if none, ``"fifo"``.
    fitted, replayed
        How many cases or jobs were in each part.
    load, servers
        The work that arrived in the replay per server and unit of time, and the servers.
    batches
        How many nearly independent stretches the noise was judged from.
    conclusive
        Whether those were enough for any saving, however large, to be clear.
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


@dataclass(frozen=True, eq=False)
class Pace:
    """When the held-out items arrive in the replay, from time 0, and how many servers they find.

    `cure` says what to do if the queue clears too seldom for a saving to be tested.
    """

    arrivals: Floats
    servers: int
    load: float
    note: str
    cure: str = "give more data"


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
        cure = "give more data, or more servers="
        if real >= count:
            cure = f"it takes servers={math.floor(real) + 1} or more to keep up with the work"
        return Pace(arrivals, count, real / count, note, cure)
    note = (
        f"The {what} were replayed on one server, with the gaps between arrivals multiplied by "
        f"{real / wanted:.3g} to make the load {wanted:g}, so trust the shares more than the "
        f"times. At their own pace the work would keep {real:.3g} servers busy; servers= replays "
        "that pace."
    )
    cure = f"give more data, or a lighter load such as load={min(wanted / 2, LOAD):g}"
    return Pace(arrivals * (real / wanted), 1, wanted, note, cure)


def summarize_replays(
    times: Mapping[str, Floats],
    pace: Pace,
    *,
    fitted: int,
    bounds: Collection[str] = ("shortest_remaining",),
    costs: Mapping[str, Floats] | None = None,
    notes: Iterable[str] = (),
) -> Comparison:
    """Sum up replays of the same items, and recommend a policy.

    Parameters
    ----------
    times
        For each policy, ``"fifo"`` among them, each item's time in system in order of arrival.
        Of two policies that do equally well, the earlier is recommended.
    bounds
        Policies that cannot really be run.
    costs
        Each item's cost under each policy, where that is not its time in system.
    """
    costs = times if costs is None else costs
    rivals = [key for key in times if key != BASELINE and key not in bounds]
    starts = batch_starts(pace.arrivals, (times[key] for key in (BASELINE, *rivals)))
    level = FALSE_ALARMS / max(len(rivals), 1)
    outcomes = {}
    for key, each in times.items():
        chance = chance_of_saving(costs[BASELINE], costs[key], starts) if key in rivals else None
        p95, p99 = np.percentile(each, [95, 99]).tolist()
        mean, cost = float(each.mean()), float(costs[key].mean())
        clear = chance is not None and chance <= level
        outcomes[key] = Outcome(mean, p95, p99, cost, chance, clear, key not in bounds)
    winners = (key for key in rivals if outcomes[key].clear)
    conclusive = 0.5 ** len(starts) <= level
    return Comparison(
        outcomes=outcomes,
        recommended=min(winners, key=lambda key: outcomes[key].cost, default=BASELINE),
        fitted=fitted,
        replayed=len(pace.arrivals),
        load=pace.load,
        servers=pace.servers,
        batches=len(starts),
        conclusive=conclusive,
        notes=(*notes, pace.note, _noise_note(len(starts), conclusive, pace.cure)),
    )


def _noise_note(batches: int, conclusive: bool, cure: str) -> str:
    if conclusive:
        return (
            f"A saving counts as more than noise if it holds up across {batches} stretches of the "
            f"replay, by a paired test at the {FALSE_ALARMS:.0%} level."
        )
    stretches = "one stretch" if batches == 1 else f"{batches} stretches"
    return (
        f"The replay falls into only {stretches} between the times that the queue clears, too few "
        f"to tell a saving from noise; {cure}."
    )
