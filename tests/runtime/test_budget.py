"""Which calls are interpreted, and which are compiled."""

import math
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from indexrule.engine.problem import raised_ratio
from indexrule.runtime import budget, compiler
from indexrule.runtime.jit import Kernel
from indexrule.runtime.threads import run_all, thread_count

SOURCE = """
@kernel
def square(x):
    return x * x

@kernel
def total(values, times):
    found = 0.0
    for _ in range(times):
        for value in values:
            found += square(value)
    return found

@kernel
def spin(halt):
    while not halt[0]:
        pass
"""
FEW, MANY = np.ones(3), np.ones(10**6)


@pytest.fixture
def start(define, monkeypatch):
    def new_process(name="total"):
        monkeypatch.setattr(compiler, "has_started", lambda: False)
        return define(SOURCE)[name]

    monkeypatch.setenv("INDEXRULE_JIT", "auto")
    return new_process


def would_interpret(*arguments):
    return budget.allows(arguments, is_cached=lambda: False)


def test_small_work_is_interpreted_and_large_work_is_compiled(start, compilations):
    total = start()
    assert total(FEW, times=2) == 6
    assert not compilations
    assert total(MANY, times=2) == 2e6
    assert compilations


def test_a_call_between_kernels_is_a_plain_call(start, monkeypatch):
    total, calls, call = start(), [], Kernel.__call__
    monkeypatch.setattr(Kernel, "__call__", lambda *given: calls.append(1) or call(*given))
    assert total(FEW, 5) == 15
    assert len(calls) == 1


def test_many_small_calls_end_up_compiled(start, compilations, monkeypatch):
    total = start()
    monkeypatch.setattr(budget, "_TO_START_NUMBA", 0.01)
    monkeypatch.setattr(budget, "_TO_COMPILE", 0.02)
    assert {total(FEW, 100) for _ in range(2000)} == {300}
    assert compilations
    assert budget._spent > 0.02


def test_middling_work_uses_compiled_code_only_if_it_is_on_disk(start):
    middling, first = np.ones(30_000), start()
    first(middling, 1)
    assert first._compiled is None
    first(MANY, 1)
    later = start()
    later(FEW, 1)
    assert later._compiled is None
    later(middling, 1)
    assert later._compiled is not None


def test_small_arguments_can_be_a_long_job(start):
    start()
    assert would_interpret((FEW, 1.0), 10)
    assert not would_interpret((MANY, 1.0), 10)
    assert not would_interpret(FEW, 10**7)
    assert not would_interpret(np.random.default_rng(0))
    with budget.effort(1e9):
        assert not would_interpret(FEW)
        with budget.effort(100):
            assert would_interpret(np.random.default_rng(0), 2**60)
            assert not would_interpret(MANY)


@pytest.mark.parametrize(
    ("outer", "options", "expected"),
    [
        (0, {"effort": 100}, True),
        (0, {}, False),
        (0, {"effort": 1e6, "weight": 100}, False),
        (0, {"effort": 1e8, "weight": 1e-3}, True),
        (math.inf, {"effort": 100}, False),
    ],
)
def test_tasks_carry_their_effort_to_their_threads(start, outer, options, expected):
    start()
    found = []
    with budget.effort(outer):
        run_all(lambda *_: found.append(would_interpret()) or 0, range(3), **options)
    assert found == [expected] * 3


@pytest.mark.parametrize("values", [FEW, MANY], ids=["interpreted", "compiled"])
def test_threads_can_make_the_first_call_together(start, values):
    total = start()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(total, [values] * 4, range(4))) == [k * len(values) for k in range(4)]


def test_ctrl_c_stops_interpreted_tasks(start, monkeypatch):
    spin = start("spin")
    monkeypatch.setenv("INDEXRULE_JIT", "never")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    began, ended = [], []

    def work(endless, halt):
        if endless:
            began.append(True)
            ended.append(spin(halt))
        while not began:
            time.sleep(0.001)
        return 0

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_all(work, [False, True], progress=interrupt)
    assert ended


def test_an_unknown_mode_is_refused(start, monkeypatch):
    monkeypatch.setenv("INDEXRULE_JIT", "sometimes")
    with pytest.raises(ValueError, match="'sometimes'; set it to auto, always or never"):
        start()(FEW, 1)


def test_the_number_of_threads_can_be_set(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "7")
    assert thread_count() == 7
    monkeypatch.setenv("NUMBA_NUM_THREADS", "0")
    assert 1 <= thread_count() <= os.cpu_count()


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(raised_ratio)) is raised_ratio


def test_the_first_examples_do_not_even_import_numba(examples, tmp_path):
    script = """if True:
    import sys
    from indexrule.cli.app import run
    from indexrule.runtime import budget
    for line in sys.argv[1:]:
        budget._spent = -60.0  # judge by the estimates alone, however slow this machine is
        assert run(line.split()) == 0
        assert "numba" not in sys.modules, line
    """
    lines = [
        "index machines.toml --at worn --at new",
        "queue lab_log.csv",
        "queue claims_log.csv",
        "jobs ci_jobs.csv --by kind",
        "jobs ci_jobs.csv --system workers --servers 2 --by kind",
        "jobs service_trace.csv --system workers --by auto",
        "trial trial.csv --discount 0.99",
    ]
    environment = os.environ | {"INDEXRULE_JIT": "auto", "NUMBA_CACHE_DIR": str(tmp_path)}
    arguments = [sys.executable, "-c", script, *lines]
    done = subprocess.run(arguments, cwd=examples, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
