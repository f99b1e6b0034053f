"""The recorded replay: the office as it was, with only the order of each worker's steps changed."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from indexrule.fitting.comparison import BASELINE, Comparison, fields_of
from indexrule.fitting.logs.held_out import Contest
from indexrule.fitting.logs.teams import FittedTeam, fit_teams, merged_order
from indexrule.fitting.logs.timeline import Timeline
from indexrule.fitting.pacing import Pace
from indexrule.fitting.verdict import summarize_replays
from indexrule.models.errors import some
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Floats
from indexrule.simulation.replay.cases.policies import ReplayedSteps
from indexrule.simulation.replay.cases.recorded import Office, replay_office, replay_without_queues
from indexrule.simulation.replay.cases.runner import replay_each

TRUSTED_ERROR = 0.1
"""How far the replay of first-come-first-served may be from the observed mean, as a share."""

_LONG_QUEUES = 0.05  # the share of the elapsed time from which a shared queue is replayed too
_HIGH_LOAD, _MANY_STEPS, _MANY_CASES = 0.7, 20, 0.25  # signs of a queue before the first step
_WARM_UP = 5000  # cases
_MANY_UNNAMED = 0.2  # the share of the work with no worker that could change the decision
_DECIMALS = 4  # of a second, so that a rounding error does not move an end past a night


class Team(NamedTuple):
    """Workers who do the same steps; see `RecordedComparison`."""

    workers: tuple[str, ...]
    order: tuple[str, ...]
    queue_share: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecordedComparison(Comparison):
    """The held-out cases, replayed with their recorded workers and their outside delays.

    Attributes
    ----------
    observed
        The mean elapsed time of those cases in the log.
    trusted
        Whether the replay of ``"fifo"`` is within 10% of that. If not, the verdict is
        ``"unclear"``.
    teams
        For each team, the one with most queueing first: its ``workers``; the ``order`` of its
        steps, under the candidate if that orders steps and otherwise under the index rule; and the
        ``queue_share`` of all the log's elapsed time that was spent waiting for it.
    order
        All those orders as one list. Each worker takes the waiting step that is highest in it.
    if_shared
        The mean under ``"fifo"`` if any free member of a team could take the team's next step. None
        if no team has several workers, or if the queues are too short for that to matter.
    shared
        All the policies on such teams, if that mean too is within 10% of the observed one.
    load, servers
        The load of the busiest worker, and the number of workers.
    """

    observed: float
    trusted: bool
    teams: tuple[Team, ...]
    order: tuple[str, ...]
    if_shared: float | None
    shared: Comparison | None


def office_of(timeline: Timeline) -> Office:
    """Return what no order of work would change, on a clock that runs in the working hours."""
    log, rosters, workload = timeline.log, timeline.rosters, timeline.workload
    assert log.worker is not None
    assert rosters is not None
    assert workload is not None
    start, firsts = timeline.work_start, timeline.bounds[:-1]
    capacity = rosters.capacities(workload.full)
    if (capacity > 1).any():
        workload = rosters.workload(capacity)
    alone = np.isnan(workload.hold)  # these steps wait for no worker, so all their wait is delay
    overlaps = start < timeline.work_ready
    delay = np.where(alone, start - timeline.work_ready, workload.free_wait)
    return Office(
        firsts=firsts,
        arrivals=start[firsts],
        case=log.case,
        worker=np.where(alone, -1, log.worker),
        delay=np.where(overlaps, start - np.roll(start, 1), delay),
        overlaps=overlaps,
        length=timeline.work_end - start,
        hold=np.where(alone, 0.0, workload.hold),
        capacity=capacity,
    )


def compare_recorded(contest: Contest) -> RecordedComparison:
    """Fit each team's order on the earlier cases, and judge it on the later ones.

    Earlier cases are replayed too, so that the later ones meet the work that they left.
    """
    timeline, log, first = contest.timeline, contest.log, contest.first
    assert timeline.queue is not None
    office = office_of(timeline)
    teams = fit_teams(log, contest.costs, timeline.queue[:first])
    orders = {
        name: merged_order(
            team.own(policy.order(team.network, contest.max_memory)) for team in teams
        )
        for name, policy in contest.policies.items()
    }
    warm = _first_replayed(contest)
    steps = ReplayedSteps(log, int(timeline.bounds[warm]), timeline.arrivals[warm:])
    keys, replayed = contest.keys(steps, orders), office.since(warm)
    comparison = _judge(contest, replayed, keys)
    observed = float(contest.by_case(timeline.elapsed[first:]).mean())
    trusted = _reproduces(comparison.outcomes[BASELINE].mean, observed)
    fields = fields_of(comparison)
    fields["tested_order"] = orders["index"]
    fields["notes"] += tuple(_assumptions(timeline, office))
    if not trusted:
        fields |= {"verdict": "unclear", "recommended": BASELINE, "needed": None}
    order = orders[comparison.candidate] or orders["index"]
    usual, if_shared, shared = comparison.outcomes[BASELINE], None, None
    if (usual.wait or 0) > _LONG_QUEUES * usual.mean and any(len(x.workers) > 1 for x in teams):
        sharing = _sharing_queues(replayed, teams)
        done = _in_real_time(contest, replay_office(sharing, keys[BASELINE]))
        if_shared = float((done[contest.bounds[1:] - 1] - contest.arrivals).mean())
        shared = _judge(contest, sharing, keys) if _reproduces(if_shared, observed) else None
    return RecordedComparison(
        **fields,
        observed=observed,
        trusted=trusted,
        teams=_described(timeline, teams, order),
        order=order,
        if_shared=if_shared,
        shared=shared,
    )


def _described(
    timeline: Timeline, teams: Iterable[FittedTeam], order: tuple[str, ...]
) -> tuple[Team, ...]:
    """Return the teams with their queues in the whole log, as in the split of its time."""
    log = timeline.log
    assert log.worker is not None
    queues = np.bincount(log.worker + 1, timeline.queue, len(log.workers) + 1)[1:]
    shares = queues / (timeline.elapsed.sum() or 1.0)
    described = (
        Team(tuple(log.workers[k] for k in x.workers), x.own(order), float(shares[x.workers].sum()))
        for x in teams
    )
    return tuple(sorted(described, key=lambda team: -team.queue_share))


def _first_replayed(contest: Contest) -> int:
    """Return a case well before the oldest one that was open when the held-out part began."""
    timeline = contest.timeline
    oldest_open = int(np.argmax(timeline.done[timeline.bounds[1:] - 1] >= contest.arrivals[0]))
    return max(oldest_open - _WARM_UP, 0)


def _reproduces(replayed: float, observed: float) -> bool:
    return abs(replayed - observed) <= TRUSTED_ERROR * observed


def _sharing_queues(office: Office, teams: Iterable[FittedTeam]) -> Office:
    """Give all the steps of a team to its first worker, with the capacity of them all."""
    stands_for, capacity = np.append(np.arange(len(office.capacity)), -1), office.capacity.copy()
    for team in teams:
        stands_for[team.workers] = team.workers[0]
        capacity[team.workers[0]] = office.capacity[team.workers].sum()
    return office._replace(worker=stands_for[office.worker], capacity=capacity)


def _judge(contest: Contest, office: Office, keys: Mapping[str, Floats]) -> Comparison:
    arrivals, lasts = contest.arrivals, contest.bounds[1:] - 1
    replays = replay_each(partial(replay_office, office), keys)
    done = {name: _in_real_time(contest, each) for name, each in replays.items()}
    unqueued = _in_real_time(contest, replay_without_queues(office))[lasts]
    return summarize_replays(
        {name: each[lasts] - arrivals for name, each in done.items()},
        _pace(contest, office),
        fitted=contest.fitted,
        policies=contest.texts,
        sizes=contest.by_case(office.hold[-contest.size :]),
        waits={name: np.maximum(each[lasts] - unqueued, 0) for name, each in done.items()},
        costs=contest.paid(arrivals, done),
    )


def _in_real_time(contest: Contest, replayed: Floats) -> Floats:
    """Return when each held-out step was done in a replay, on the clock of the log.

    A step that the replay did not move keeps its recorded end, even outside the working hours.
    """
    log, late = contest.log, slice(-contest.size, None)
    if log.working_hours is None:
        return replayed[late]
    worked, recorded = replayed[late].round(_DECIMALS), contest.timeline.done[late]
    moved = abs(worked - log.to_working_time(recorded)) > 10.0**-_DECIMALS
    arrival = contest.timeline.arrivals[log.case[late]]
    return np.where(moved, np.maximum(log.from_working_time(worked), arrival), recorded)


def _pace(contest: Contest, office: Office) -> Pace:
    late, workers = slice(-contest.size, None), len(office.capacity)
    work = np.bincount(office.worker[late] + 1, office.hold[late], workers + 1)[1:]
    span = float(office.arrivals[-1] - office.arrivals[-len(contest.arrivals)])
    load = float((work / office.capacity).max()) / span if span else math.inf
    note = (
        "In the recorded replay the cases arrive as they did, and each step keeps its worker, its "
        "length and its outside delay. Earlier cases are replayed too, but are not counted."
    )
    suggestion = "the busiest worker needs help, or the log needs more cases"
    return Pace(contest.arrivals - contest.arrivals[0], workers, load, note, suggestion)


def _unseen_queue(timeline: Timeline) -> Iterator[Caveat]:
    """Warn if cases probably queue for their first step, which is before the log sees them."""
    log = timeline.log
    assert log.worker is not None
    assert timeline.loads is not None
    often = np.bincount(log.worker + 1)[1:] >= _MANY_STEPS
    busy = np.append(often & (timeline.loads >= _HIGH_LOAD), False)
    opens = log.worker[timeline.bounds[:-1]]
    if busy[opens].mean() >= _MANY_CASES:
        names = some(log.workers[each] for each in np.unique(opens[busy[opens]]))
        yield Caveat(
            f"Cases begin with workers who are nearly always busy ({names}), so they probably "
            "queue before their first step. The log does not show that wait, and so neither the "
            "times nor the saving include it. Add a row for each case's arrival, with no worker."
        )


def _assumptions(timeline: Timeline, office: Office) -> Iterator[str]:
    log = timeline.log
    assert log.worker is not None
    yield from _unseen_queue(timeline)
    if unnamed := np.count_nonzero(log.worker < 0):
        share = np.average(log.worker < 0, weights=log.service)
        yield (Caveat if share >= _MANY_UNNAMED else str)(
            f"Steps with no worker ({unnamed:,}, with {share:.0%} of the work) wait as long as "
            "they did under every order, so a queue for them would not be seen."
        )
    if (several := np.flatnonzero(office.capacity > 1)).size:
        yield (
            f"Workers who regularly have several steps in progress ({len(several):,}: "
            f"{some(log.workers[each] for each in several)}) can have as many in the replay."
        )
    if beside := np.count_nonzero(office.worker < 0) - unnamed:
        yield (
            f"Steps that a worker started and ended during another step ({beside:,}) keep their "
            "recorded wait, and do not occupy the worker."
        )
    if overlaps := np.count_nonzero(office.overlaps):
        yield (
            f"Steps that overlap an earlier one of their case ({overlaps:,}) still do so in the "
            "recorded replay. Time in which several steps were in progress is counted once."
        )
    if log.working_hours is not None:
        yield (
            f"Work and queueing happen only in the working hours ({log.working_hours}), and the "
            "other hours count as outside."
        )
