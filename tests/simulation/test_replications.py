import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import indexrule as ir
from indexrule.cli.app import run
from indexrule.simulation.replications import replicate
from tests.queues.network.networks import example
from tests.simulation.clusters import local_cluster


def figures(**options):
    result = ir.simulate_queue(example(), **{"services": 50_000, "seed": 11} | options)
    return [np.asarray(value).tolist() for value in vars(result).values()]


def test_one_seed_gives_one_result_on_threads_and_processes():
    expected = figures()
    with ThreadPoolExecutor(5) as pool:
        assert figures(executor=pool) == expected
        assert list(pool.map(lambda _: figures(), range(3))) == [expected] * 3
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert figures(executor=pool) == expected


def test_a_dask_cluster_gives_the_same_result_even_if_a_worker_is_lost(
    examples, capsys, monkeypatch
):
    """One test for the library and the command line, because a cluster is slow to start."""

    def command(*more):
        code = run(["queue", str(examples / "workshop.csv"), "--json", "--services", "2000", *more])
        return code, *capsys.readouterr()

    long_run = {"services": 2_000_000, "replications": 32}
    expected, printed, lost = figures(**long_run), command()[:2], []
    with local_cluster(2) as client:
        address = client.scheduler.address
        assert command("--scheduler", address)[:2] == printed
        loaded = client.run(lambda: "indexrule.simulation.networks.replication" in sys.modules)
        assert (printed[0], any(loaded.values())) == (0, True)
        monkeypatch.setattr("indexrule.cli.cluster.__version__", "0.0")
        assert "install 0.0 on every worker" in command("--scheduler", address)[2]
        pids = client.run(os.getpid)

        def lose_a_busy_worker(done, total):
            busy = [worker for worker, tasks in client.processing().items() if tasks]
            if done and busy and not lost:
                lost.append(busy[0])
                os.kill(pids[busy[0]], signal.SIGKILL)

        assert figures(executor=client, progress=lose_a_busy_worker, **long_run) == expected
        assert lost[0] not in client.nthreads()


def test_progress_rises_to_its_total_in_the_callers_thread():
    seen = []
    figures(warmup=100, progress=lambda *call: seen.append((*call, threading.get_ident())))
    assert seen == sorted(seen)
    assert seen[-1] == (51_600, 51_600, threading.get_ident())
    assert {thread for *_, thread in seen} == {threading.get_ident()}


def test_an_interrupt_stops_a_run_that_would_take_years():
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        figures(services=10**15, progress=interrupt)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("indexrule")]


def test_a_tasks_error_reaches_the_caller_and_spares_the_executor():
    def fail(report):
        raise TimeoutError("from the task")

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(TimeoutError, match="from the task"):
            list(replicate([fail, fail], [1, 1], pool, None))
        assert list(replicate([lambda report: 7], [1], pool, None)) == [7]
