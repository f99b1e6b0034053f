"""Teams of workers who do the same steps, and an order of the steps for each team."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from indexrule.fitting.logs.networks import network_within
from indexrule.models.network import QueueNetwork
from indexrule.models.records.event_log import EventLog
from indexrule.runtime.arrays import Floats, Ints

_ALIKE = 0.8  # between two mixes of steps: 1 if they are the same, and 0 if they share no step
_MOST_TEAMS = 30
_OWN_STEP = 0.02  # the share of a team's steps from which a kind is part of its work


@dataclass(frozen=True, eq=False)
class FittedTeam:
    """A team's workers, the kinds of step that are its work, and the network of all that it did."""

    workers: Ints
    steps: frozenset[str]
    network: QueueNetwork
    queue: float

    def own(self, order: Iterable[str]) -> tuple[str, ...]:
        """Return the team's part of an order."""
        return tuple(step for step in order if step in self.steps)


def fit_teams(log: EventLog, costs: Floats, queue: Floats) -> list[FittedTeam]:
    """Return the teams that did the first steps of the log, the one with most queueing first.

    `queue` holds the time that each of those steps queued for its worker.
    """
    assert log.worker is not None
    named = np.flatnonzero(log.worker[: len(queue)] >= 0)
    if not len(named):
        return []
    worker, step, kinds = log.worker[named], log.step[named], len(log.steps)
    team_of = _group(worker, step, (len(log.workers), kinds))
    team, count = team_of[worker], team_of.max() + 1
    done = np.bincount(team * kinds + step, minlength=count * kinds).reshape(count, kinds)
    own = (done >= _OWN_STEP * done.sum(axis=1, keepdims=True)) | (done == done.max(axis=0))
    by_team = named[np.argsort(team.astype(np.uint8), kind="stable")]
    teams = [
        FittedTeam(
            np.flatnonzero(team_of == number),
            frozenset(log.steps[kind] for kind in np.flatnonzero(own[number] & (done[number] > 0))),
            network_within(log, costs, chosen),
            float(queue[chosen].sum()),
        )
        for number, chosen in enumerate(np.split(by_team, np.cumsum(done.sum(axis=1))[:-1]))
    ]
    return sorted(teams, key=lambda each: -each.queue)


def _group(worker: Ints, step: Ints, shape: tuple[int, int]) -> Ints:
    """Return each worker's team, or -1 for one who did none of these steps.

    The most active worker with no team starts one, and all whose mix of steps is alike join it.
    Two mixes p and q are as alike as Bhattacharyya's coefficient, the sum of ``sqrt(p q)``.
    """
    counts = np.bincount(worker, minlength=shape[0])
    mixes = sparse.coo_array((1 / counts[worker], (worker, step)), shape).tocsr().sqrt()
    team_of = np.full(shape[0], -1)
    for team in range(_MOST_TEAMS):
        if not counts.any():
            break
        founder = mixes[[int(counts.argmax())]].toarray()[0]
        joins = (counts > 0) & ((mixes @ founder >= _ALIKE) | (team == _MOST_TEAMS - 1))
        team_of[joins], counts[joins] = team, 0
    return team_of


def merged_order(orders: Iterable[Sequence[str]]) -> tuple[str, ...]:
    """Return one order of all the steps, from which each team reads its own.

    One list can be saved, and applied to a work list that names no worker. Where teams share
    steps and disagree about them, the earlier team has its way.
    """
    merged: list[str] = []
    for order in orders:
        placed = set(merged)
        new: list[str] = []
        ahead_of: dict[str, list[str]] = {}
        for step in order:
            if step in placed:
                ahead_of[step], new = new, []
            else:
                new.append(step)
        merged = [each for step in merged for each in (*ahead_of.get(step, ()), step)] + new
    return tuple(merged)
