import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from indexrule.simulation.replay.cases.recorded import Office, replay_office, replay_without_queues

steps = st.fixed_dictionaries(
    {
        "worker": st.integers(-1, 2),
        "delay": st.integers(0, 4),
        "overlaps": st.booleans(),
        "hold": st.integers(1, 5),
        "rest": st.integers(0, 2),
        "key": st.integers(0, 2),
    }
)
cases = st.lists(
    st.tuples(st.integers(0, 3), st.lists(steps, min_size=1, max_size=4)), min_size=1, max_size=8
)


def office_of(drawn, capacity):
    flat = [step for _, path in drawn for step in path]
    sizes = [len(path) for _, path in drawn]

    def column(name, kind=float):
        return np.array([step[name] for step in flat], kind)

    overlaps = column("overlaps", bool)
    office = Office(
        firsts=np.cumsum([0, *sizes[:-1]]),
        arrivals=np.cumsum([gap for gap, _ in drawn], dtype=float),
        case=np.repeat(range(len(drawn)), sizes),
        worker=column("worker", np.int64),
        delay=column("delay") + overlaps,  # never 0, so that no choice follows another at once
        overlaps=overlaps,
        length=column("hold") + column("rest"),
        hold=column("hold"),
        capacity=np.array(capacity),
    )
    return office, column("key")


def by_ticks(office, keys):
    began = {}

    def done(step):
        return max(
            began[k] + office.length[k] for k in range(office.firsts[office.case[step]], step + 1)
        )

    def released(step):
        if step in office.firsts:
            return office.arrivals[office.case[step]]
        if step - 1 not in began:
            return np.inf
        return office.delay[step] + (began[step - 1] if office.overlaps[step] else done(step - 1))

    now = 0
    while len(began) < len(keys):
        ready = [step for step in range(len(keys)) if step not in began and released(step) <= now]
        for step in sorted(ready, key=lambda step: (keys[step], released(step), step)):
            who = office.worker[step]
            busy = sum(
                office.worker[k] == who and at + office.hold[k] > now for k, at in began.items()
            )
            if who < 0 or busy < office.capacity[who]:
                began[step] = now
        now += 1
    return [done(step) for step in range(len(keys))]


@given(cases, st.lists(st.integers(1, 2), min_size=3, max_size=3))
def test_against_a_ticking_clock(drawn, capacity):
    office, keys = office_of(drawn, capacity)
    assert replay_office(office, keys).tolist() == by_ticks(office, keys)
    no_workers = office._replace(worker=np.full(len(keys), -1))
    assert replay_without_queues(office).tolist() == by_ticks(no_workers, keys)
