import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from indexrule.simulation.networks.non_preemptive import resume, start_times

# Small whole numbers, so that ties and steps of no duration are common and sums are exact.
small = st.integers(0, 3)
cases = st.lists(
    st.tuples(small, st.lists(st.tuples(small, small), min_size=1, max_size=4)), max_size=12
)


def arrays(jobs):
    steps = np.array([step for _, route in jobs for step in route], float).reshape(-1, 2)
    arrivals = np.cumsum([gap for gap, _ in jobs], dtype=float)
    bounds = np.cumsum([0, *(len(route) for _, route in jobs)])
    return arrivals, bounds, steps[:, 0].copy(), steps[:, 1].copy()


def by_scanning(arrivals, bounds, durations, keys, servers):
    began, free, now = {}, [0.0] * servers, 0.0
    ready = {int(bounds[job]): time for job, time in enumerate(arrivals)}
    while ready:
        now = max(now, min(free), min(ready.values()))
        step = min((keys[step], time, step) for step, time in ready.items() if time <= now)[2]
        began[step] = now
        free[free.index(min(free))] = now + durations[step]
        del ready[step]
        if step + 1 not in bounds:
            ready[step + 1] = now + durations[step]
    return [began[step] for step in range(len(durations))]


@settings(max_examples=100)
@given(cases, st.integers(1, 4))
def test_start_times_are_those_found_by_scanning_every_job(jobs, servers):
    assert start_times(*arrays(jobs), servers).tolist() == by_scanning(*arrays(jobs), servers)


@settings(max_examples=100)
@given(cases, st.integers(1, 4), st.sets(st.integers(1, 40)))
def test_a_run_may_be_cut_anywhere(jobs, servers, cuts):
    run = arrays(jobs)
    began, cuts = np.full(len(run[2]), np.nan), [0.0, *(cut / 2 for cut in sorted(cuts)), np.inf]
    for now, until in itertools.pairwise(cuts):
        resume(*run, servers, began, now, until)
    assert began.tolist() == by_scanning(*run, servers)


def test_a_job_that_is_fed_back_joins_before_the_server_chooses():
    began = start_times([0, 0], [0, 2, 3], [1, 1, 1], [1, 0, 1], 1)
    assert began.tolist() == [0, 1, 2]
