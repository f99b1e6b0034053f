"""What every benchmark shares: timing, peak memory and the row that it reports."""

import math
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

TENFOLD = 13  # the most that counts as "about 10 times": some room for sorts and caches


@dataclass(frozen=True)
class Result:
    """One measured figure beside its target; ``met`` is None where there is no target."""

    what: str
    measured: str
    target: str = ""
    met: bool | None = None


def best_times(*calls, repeats=5):
    """Return each call's least time in seconds. They take turns, so that noise hits them alike."""
    best = [math.inf] * len(calls)
    for _ in range(repeats):
        for position, call in enumerate(calls):
            began = time.perf_counter()
            call()
            best[position] = min(best[position], time.perf_counter() - began)
    return best


def _peak_after(function, arguments):
    function(*arguments)
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def peak_memory(function, *arguments):
    """Return the peak resident bytes of a new process that makes the call (Linux only)."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_after, function, arguments).result()
