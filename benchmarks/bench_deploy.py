"""What a deployed policy costs, and whether it saves in real time what the replay predicted.

The live part follows the guide. A service records earlier and later requests in order of arrival;
``compare_on_trace`` fits on the earlier ones and predicts the saving on the later ones; and the
later ones are then sent again, under that policy. It takes about 5 minutes, and needs 2 idle cores.
"""

import asyncio
import heapq
import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import indexrule as ir
from benchmarks.harness import Result, best_times
from benchmarks.live_services import celery_app
from indexrule.fitting.traces.comparing import study_of
from tests.deploy import servers

WAITING = 10_000
LOAD = 0.8
ENDPOINTS = {"/search": (0.6, 1.0), "/thumbnail": (0.3, 4.0), "/report": (0.1, 25.0)}


def cluster_policy(jobs=20_000):
    """Return a policy with as many classes as a fit can have, and the features of its jobs."""
    rng = np.random.default_rng(0)
    user, width = rng.integers(200, size=jobs), 2 ** rng.integers(7, size=jobs)
    limit = 600 * rng.integers(1, 100, size=jobs)
    size = limit * rng.uniform(0.01, 1, 200)[user] * rng.random(jobs) / np.sqrt(width) + 1
    known = pd.DataFrame({"user": [f"u{k}" for k in user], "width": width, "limit": limit})
    policy = ir.fit_job_policy(
        known.assign(size=size), system="cluster", processors=256, by=list(known), width="width"
    )
    return policy, known.head(WAITING).to_dict("records")


def costs():
    policy, jobs = cluster_policy()
    keys = np.random.default_rng(1).random(2 * WAITING).tolist()
    heap, arriving = sorted(keys[:WAITING]), keys[WAITING:]

    def push_and_pop():
        queue, push, pop = heap.copy(), heapq.heappush, heapq.heappop
        for key in arriving:
            push(queue, key)
            pop(queue)

    def priorities():
        priority = policy.priority
        for job in jobs:
            priority(job)

    baseline, ours = best_times(push_and_pop, priorities, repeats=15)
    yield Result(
        f"`priority`, {len(policy.classes)} classes by 3 features",
        f"{1e6 * ours / WAITING:.2f} µs, {ours / baseline:.1f} times a `heapq` push and pop "
        f"on {WAITING:,} numbers",
        "under 10 times",
        ours < 10 * baseline,
    )

    async def crowd(admit):
        async def job(features):
            async with admit(features):
                await asyncio.sleep(0)

        await asyncio.gather(*map(job, jobs))

    def with_semaphore():
        semaphore = asyncio.Semaphore(8)
        asyncio.run(crowd(lambda features: semaphore))

    def with_gate(record=None):
        gate = ir.Gate(policy, slots=8, record=record)
        asyncio.run(crowd(gate.admit))
        gate.flush()

    with tempfile.TemporaryDirectory() as folder:
        recording = partial(with_gate, Path(folder, "trace.csv"))
        baseline, *times = best_times(with_semaphore, with_gate, recording)
    for what, seconds in zip(("`Gate`", "`Gate` that records"), times, strict=True):
        yield Result(
            f"{what}, {WAITING:,} tasks waiting",
            f"{1e6 * seconds / WAITING:.0f} µs a task, "
            f"{seconds / baseline:.2f} times `asyncio.Semaphore`",
            "at most 3 times",
            seconds <= 3 * baseline,
        )


def requests(count, mean_size, seed):
    """Return each request's time of sending, endpoint, pages and seconds of work."""
    rng = np.random.default_rng(seed)
    shares, scales = np.array(list(ENDPOINTS.values())).T
    kinds, pages = rng.choice(len(shares), count, p=shares), rng.integers(1, 9, count)
    sizes = scales[kinds] * pages * rng.lognormal(0, 0.5, count)
    gaps = rng.exponential(size=count)
    times = np.cumsum(gaps * mean_size / LOAD / gaps.mean())
    columns = times, np.array(list(ENDPOINTS))[kinds], pages, sizes * mean_size / sizes.mean()
    return list(zip(*(column.tolist() for column in columns), strict=True))


def recorded(record):
    return max(record.read_text().count("\n") - 1, 0) if record.exists() else 0


def through_http(sent, policy, record):
    """Return the mean time from sending a request to its response, as the client sees it."""
    port, log, before = servers.free_port(), record.with_name("http.log"), recorded(record)

    async def get(began, at, endpoint, pages, seconds):
        await asyncio.sleep(began + at - time.perf_counter())
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(f"GET {endpoint}?pages={pages}&seconds={seconds} HTTP/1.0\r\n\r\n".encode())
        if b" 204 " not in (status := await reader.readline()):
            raise RuntimeError(f"the server answered {status}")
        writer.close()
        return time.perf_counter() - began - at

    async def play():
        began = time.perf_counter() + 0.2
        return await asyncio.gather(*(get(began, *request) for request in sent))

    log.write_text("")
    environment = os.environ | {"PORT": str(port), "POLICY": policy, "RECORD": str(record)}
    with servers.running([sys.executable, "-m", "benchmarks.live_services"], log, env=environment):
        servers.eventually(lambda: "ready" in log.read_text(), log.read_text)
        times = asyncio.run(play())
        servers.eventually(lambda: recorded(record) == before + len(sent), "the record")
    return np.mean(times)


def through_celery(sent, policy, record):
    """Return the mean time from sending a task to its end."""
    folder, before = record.parent, recorded(record)
    settings = {"POLICY": policy, "RECORD": str(record)}
    with (
        servers.redis_server(folder) as url,
        servers.celery_worker("benchmarks.live_services", folder, 1, BROKER=url, **settings),
        celery_app(url, policy, record) as app,
    ):
        with app.producer_or_acquire() as producer:  # so that no task waits for the connection
            producer.connection.ensure_connection()
        job, began = app.tasks["job"], time.perf_counter()
        for at, *arguments in sent:
            time.sleep(max(0, began + at - time.perf_counter()))
            job.delay(*arguments)
        servers.eventually(lambda: recorded(record) == before + len(sent), "the record")
    tasks = pd.read_csv(record).tail(len(sent))
    return (tasks["end"] - tasks["arrival"]).mean()


def live(what, play, count, mean_size, **options):
    earlier, later = requests(count * 3 // 5, mean_size, seed=1), requests(count, mean_size, seed=2)
    options |= {"system": "workers", "by": ["endpoint", "pages"]}
    with tempfile.TemporaryDirectory() as folder:
        record, path = Path(folder, "trace.csv"), Path(folder, "policy.toml")
        play(earlier, "", record)
        first_come = play(later, "", record)
        replay = ir.compare_on_trace(record, holdout=count / (len(earlier) + count), **options)
        ir.save_policy(study_of(replay).tested_policy, path)
        by_policy = play(later, str(path), Path(folder, "deployed.csv"))
    measured, predicted = 1 - by_policy / first_come, 1 - replay.share("index")
    fifo, index = (1000 * replay.outcomes[key].mean for key in ("fifo", "index"))
    warned = any("prefetching" in note for note in replay.notes)
    return Result(
        f"Saving in real time, {what}, {count:,} held-out jobs of {1000 * mean_size:.0f} ms",
        f"{measured:.0%} measured ({1000 * first_come:.0f} to {1000 * by_policy:.0f} ms), "
        f"{predicted:.0%} predicted ({fifo:.0f} to {index:.0f} ms)" + ", with a warning" * warned,
        "within 10 points",
        bool(abs(measured - predicted) <= 0.1),
    )


def run():
    yield from costs()
    yield live("`Gate` in an HTTP server", through_http, 1000, 0.02)
    if reason := servers.not_installed("redis-server"):
        yield Result("Saving in real time, Celery on Redis", f"not run: {reason}")
    else:
        yield live("Celery on Redis with 10 levels", through_celery, 500, 0.08, levels=10)
        yield live("Celery on Redis with 10 levels", through_celery, 600, 0.025, levels=10)
        yield live("Celery on Redis with 10 levels", through_celery, 1000, 0.01, levels=10)
