"""An office with planted bottlenecks, simulated with none of the product's code.

Times are minutes. The cases are drawn first, so that they can be run under any order.
``python -m tests.fitting.logs.simulated_office`` writes ``examples/lab_log.csv``.
"""

import heapq
import itertools
import random
from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True)
class Step:
    """A kind of step. A case waits `delay` on average for something outside before it is ready."""

    team: str
    mean: float
    then: dict = field(default_factory=dict)
    delay: float = 0


@dataclass(frozen=True)
class Process:
    """Cases enter at the first step. A `shared` team has one queue; others keep their own cases."""

    gap: float
    steps: dict
    teams: dict
    shared: tuple = ()


# A laboratory that never closes. Ordering a stain is quick, but leads to another long examination.
LAB = Process(
    gap=28,
    steps={
        "receive": Step("desk", 4, {"prepare": 1}),
        "prepare": Step("bench", 18, {"screen": 1}, delay=30),
        "screen": Step("doctors", 9, {"examine": 0.4, "sign report": 0.6}),
        "examine": Step("doctors", 55, {"order stain": 0.3, "sign report": 0.7}),
        "order stain": Step("doctors", 3, {"stain": 1}),
        "stain": Step("bench", 12, {"examine": 1}),
        "sign report": Step("doctors", 6, {"send report": 1}),
        "send report": Step("desk", 3, delay=20),
    },
    teams={"desk": ["Amira"], "bench": ["Ben", "Chen", "Dara"], "doctors": ["Eva", "Farid"]},
    shared=("bench",),
)


def draw_cases(process, count, seed):
    """Return ``(arrival, [(step, delay, length, queue), ...])`` for each case."""
    rng, now, cases = random.Random(seed), 0.0, []
    for _ in range(count):
        now += rng.expovariate(1 / process.gap)
        queues = {
            team: team if team in process.shared else rng.choice(workers)
            for team, workers in process.teams.items()
        }
        name, path = next(iter(process.steps)), []
        while name is not None:
            step = process.steps[name]
            delay, length = (mean * rng.gammavariate(2, 0.5) for mean in (step.delay, step.mean))
            path.append((name, delay, length, queues[step.team]))
            leaves = max(1 - sum(step.then.values()), 0)
            (name,) = rng.choices([*step.then, None], [*step.then.values(), leaves])
        cases.append((now, path))
    return cases


def run_office(process, cases, order=None):
    """Return the log, under first-come-first-served or under an order of the steps."""
    free = {team: list(process.teams[team]) for team in process.shared}
    free |= {worker: [worker] for workers in process.teams.values() for worker in workers}
    waiting, rows, ticket = {queue: [] for queue in free}, [], itertools.count()
    # At one instant, a case joins its next queue before its worker is free to choose.
    events = [(arrival, 0, next(ticket), case, 0) for case, (arrival, _) in enumerate(cases)]
    while events:
        now, is_worker, _, first, second = heapq.heappop(events)
        if is_worker:
            queue = first
            free[queue].append(second)
        else:
            name, _, _, queue = cases[first][1][second]
            key = now if order is None else order.index(name)
            heapq.heappush(waiting[queue], (key, first, second))
        if free[queue] and waiting[queue]:
            worker, (_, case, at) = free[queue].pop(0), heapq.heappop(waiting[queue])
            path = cases[case][1]
            end = now + path[at][2]
            rows.append((case, path[at][0], now, end, worker))
            heapq.heappush(events, (end, 1, next(ticket), queue, worker))
            if at + 1 < len(path):
                heapq.heappush(events, (end + path[at + 1][1], 0, next(ticket), case, at + 1))
    return pd.DataFrame(rows, columns=["case", "activity", "start", "end", "worker"])


def held_out_mean(log):
    """Return the mean elapsed time of the later half of the cases."""
    cases = log.groupby("case").agg({"start": "min", "end": "max"}).sort_values("start")
    return (cases["end"] - cases["start"]).iloc[len(cases) // 2 :].mean()


def example_cases():
    return draw_cases(LAB, 800, seed=2)


if __name__ == "__main__":
    from tests.fitting.logs.drawn_logs import with_dates

    example = with_dates(run_office(LAB, example_cases()))
    example.to_csv("examples/lab_log.csv", index=False, lineterminator="\n")
