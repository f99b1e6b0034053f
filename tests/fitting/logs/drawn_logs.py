"""Event logs drawn from a known network, and a slow replay to check the quick one against."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import indexrule as ir

# Insurance claims, in minutes. Queries are quick, but lead to the long assessment again.
STEPS = ["assess", "pay", "query", "register"]
MEANS = np.array([40.0, 12.0, 5.0, 8.0])
ROUTING = np.array([[0, 0.55, 0.3, 0], [0, 0, 0, 0], [0.9, 0, 0, 0], [0.6, 0.25, 0, 0]])
ENTRY = np.array([0.1, 0, 0, 0.9])
RATE = 1 / 25
SHAPE = 2  # of the gamma service times


def drawn_log(cases, seed=0):
    """Return a log with times in minutes. The delays between steps are no part of the network."""
    rng = np.random.default_rng(seed)
    case, step = np.arange(cases), rng.choice(len(STEPS), cases, p=ENTRY)
    start, rounds = np.cumsum(rng.exponential(1 / RATE, cases)), []
    while len(case):
        end = start + rng.gamma(SHAPE, MEANS[step] / SHAPE)
        names = np.array(STEPS, dtype=object)[step]
        rounds.append(pd.DataFrame({"case": case, "activity": names, "start": start, "end": end}))
        step = (rng.random((len(case), 1)) >= ROUTING.cumsum(axis=1)[step]).sum(axis=1)
        stays = step < len(STEPS)
        case, step, start = case[stays], step[stays], end[stays] + rng.exponential(30, stays.sum())
    return pd.concat(rounds).sort_values("start", ignore_index=True)


def with_dates(log):
    """Return a drawn log as a system would export it."""
    origin = pd.Timestamp("2025-03-03 08:00")
    dates = {
        column: origin + pd.to_timedelta((log[column] * 60).round(), unit="s")
        for column in ("start", "end")
    }
    return log.assign(case="C" + (log["case"] + 1001).astype(str), **dates)


def log_of(*cases):
    """Return the log of cases given as ``(arrival, [(step, length), ...])``."""
    rows = []
    for number, (time, steps) in enumerate(cases):
        for step, length in steps:
            rows.append((f"case {number}", step, time, time + length))
            time += length + 1
    return pd.DataFrame(rows, columns=["case", "activity", "start", "end"])


def frame_of(rows):
    return pd.DataFrame(rows, columns=["case", "activity", "start", "end", "worker"])


def small_logs():
    """Return a strategy for rows with whole times. They may overlap, or lack a worker."""

    def rows_of(drawn):
        rows = [("c0", "a", 0, 1, "Ann"), ("c1", "a", 41, 42, "Ann")]
        return rows + [(f"c{case}", step, at, at + n, who) for case, step, at, n, who in drawn]

    workers = st.sampled_from(["Ann", "Ann", "Bo", "Cy", None])
    row = st.tuples(
        st.integers(0, 4), st.sampled_from("abc"), st.integers(1, 40), st.integers(1, 9), workers
    )
    return st.lists(row, max_size=16, unique_by=lambda each: (each[0], each[2])).map(rows_of)


def slow_replay(cases, order, servers, costs):
    """Tick a clock through cases of whole, positive times; return each one's time and cost.

    `order` is ``"fifo"``, or a list of steps; those that it lacks come last.
    """
    left = [[list(step) for step in steps] for _, steps in cases]
    joined = [arrival for arrival, _ in cases]
    times, paid, served, now = [0] * len(cases), [0] * len(cases), set(), 0

    def key(k):
        if order == "fifo":
            return joined[k], k
        return order.index(left[k][0][0]) if left[k][0][0] in order else len(order), k

    while any(left):
        present = [k for k, (arrival, _) in enumerate(cases) if arrival <= now and left[k]]
        served |= set(sorted(set(present) - served, key=key)[: servers - len(served)])
        now += 1
        for k in present:
            times[k] += 1
            paid[k] += costs.get(left[k][0][0], 1)
            left[k][0][1] -= k in served
            if not left[k][0][1]:
                left[k].pop(0)
                served.remove(k)
                joined[k] = now
    return times, paid


def true_network():
    from scipy import stats

    services = [stats.gamma(SHAPE, scale=mean / SHAPE) for mean in MEANS]
    return ir.QueueNetwork(RATE * ENTRY, services, ROUTING, names=STEPS)
