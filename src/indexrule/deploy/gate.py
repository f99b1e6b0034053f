"""A semaphore that admits waiting jobs in the order of a policy, for tasks and for threads."""

import asyncio
import datetime as dt
import math
import threading
from heapq import heapify, heappop, heappush
from itertools import count
from time import perf_counter, time
from types import TracebackType
from typing import Any

from indexrule.deploy.policies import PolicySource, head_start_policy
from indexrule.deploy.recorder import Recorder, Status
from indexrule.io.files import FilePath
from indexrule.models.errors import ModelError
from indexrule.models.policies.class_tree import Features
from indexrule.models.policies.features import finite, whole
from indexrule.models.policies.head_start import HeadStartPolicy, unix_seconds

_NEW, _WAITING, _HOLDING, _DONE = range(4)
_SPARE_ENTRIES = 64


class GateFullError(RuntimeError):
    """A `Gate` refused a job, because ``max_waiting`` jobs are waiting already."""


class Gate:
    """Let at most `slots` jobs run at once, and admit the waiting ones in a policy's order.

    Use it in place of a semaphore: ``async with gate.admit(features)`` in a task, and
    ``with gate.admit(features)`` in a thread. One gate can serve several threads and event loops
    of one process. A slot is given back however a job ends.

    Parameters
    ----------
    policy
        A `HeadStartPolicy`, or the file that ``indexrule jobs --system workers --save`` wrote.
        With None, jobs are admitted in order of arrival.
    slots
        How many jobs may run at once. By default, the servers that the policy was fitted for.
    max_waiting
        How many jobs may wait. One more is refused at once with `GateFullError`.
    record
        A file to which each job's arrival, start, end and features are appended, for
        ``indexrule jobs``: CSV if its name ends in ``.csv``, and otherwise JSON Lines. It is
        written in the background; a failed write is logged, and never fails or delays a job.

    Examples
    --------
    >>> import asyncio
    >>> gate = ir.Gate("service_policy.toml", slots=1)
    >>> async def handle(endpoint):
    ...     async with gate.admit({"endpoint": endpoint}):
    ...         print(endpoint)
    ...         await asyncio.sleep(0)
    >>> async def main():
    ...     await asyncio.gather(handle("/report"), handle("/export"), handle("/search"))
    >>> asyncio.run(main())
    /report
    /search
    /export
    """

    def __init__(
        self,
        policy: PolicySource | None = None,
        slots: int | None = None,
        *,
        max_waiting: int | None = None,
        record: FilePath | None = None,
    ) -> None:
        self._max_waiting = math.inf if max_waiting is None else whole(max_waiting, "max_waiting")
        self._policy = None if policy is None else head_start_policy(policy)
        if slots is None and self._policy is not None:
            slots = self._policy.capacity.get("servers")  # type: ignore[assignment]
        self._slots = self._free = whole(slots, "slots", at_least=1)
        self._recorder = None if record is None else Recorder(record, self._slots)
        # A job that gives up stays in the heap, marked as done, until it is popped or cleared out.
        self._heap: list[tuple[float, int, Admission]] = []
        self._waiting = 0
        self._numbers = count()
        # Re-entrant, because the garbage collector may end an abandoned job while the lock is held.
        self._lock = threading.RLock()

    def __repr__(self) -> str:
        return f"<Gate: {self.running} of {self._slots} slots in use, {self._waiting} waiting>"

    @property
    def slots(self) -> int:
        """How many jobs may run at once."""
        return self._slots

    @property
    def running(self) -> int:
        """How many jobs hold a slot now."""
        return self._slots - self._free

    @property
    def waiting(self) -> int:
        """How many jobs wait for a slot now."""
        return self._waiting

    @property
    def policy(self) -> HeadStartPolicy | None:
        """The policy in force. Assign a policy, a path or None to replace it.

        The jobs that are waiting are put in the new order, and keep their arrival times. If the
        new policy cannot be loaded, the assignment raises `ModelError` and the old one stays.
        """
        return self._policy

    @policy.setter
    def policy(self, source: PolicySource | None) -> None:
        policy = None if source is None else head_start_policy(source)
        with self._lock:
            self._policy = policy
            self._rebuild([(self._key(job), number, job) for _, number, job in self._heap[:]])

    def admit(
        self,
        features: Features | None = None,
        *,
        timeout: float | None = None,
        arrival: float | dt.datetime | None = None,
    ) -> "Admission":
        """Return a context manager that waits for a slot, and holds it for the length of its block.

        Parameters
        ----------
        features
            What is known of the job, as a mapping from names to labels, numbers or lengths of time.
        timeout
            The most seconds to wait. By default there is no limit.
        arrival
            When the job began to wait, if that was earlier: Unix seconds or a `datetime`.

        Raises
        ------
        GateFullError
            On entering the block, if ``max_waiting`` jobs are waiting.
        TimeoutError
            On entering the block, if no slot was free within `timeout`.
        """
        if timeout is not None:  # a deadline that has passed leaves a negative time
            timeout = None if timeout == math.inf else max(0.0, finite(timeout, "timeout"))
        try:
            copied = {} if features is None else {**features}
        except TypeError:
            raise ModelError(
                f"features is {features!r:.60}; give a mapping, such as {{'endpoint': '/search'}}"
            ) from None
        return Admission(self, copied, timeout, None if arrival is None else unix_seconds(arrival))

    def flush(self) -> None:
        """Write the jobs that have ended to the ``record`` file now. This also happens at exit."""
        if self._recorder is not None:
            self._recorder.flush()

    def _key(self, job: "Admission") -> float:
        policy = self._policy
        return job.arrival if policy is None else policy.priority(job.features, job.arrival)

    def _rebuild(self, entries: list[tuple[float, int, "Admission"]]) -> None:
        self._heap = [entry for entry in entries if entry[2].state == _WAITING]
        heapify(self._heap)

    def _join(self, job: "Admission", in_task: bool) -> bool:
        """Give a job a free slot and return True, or else put it in the queue."""
        with self._lock:
            if self._free:  # then nothing waits
                self._free -= 1
                job.state, job.started = _HOLDING, perf_counter()
                return True
            if self._waiting >= self._max_waiting:
                raise GateFullError(
                    f"all {self._slots} slots are in use and {self._waiting} jobs are waiting, "
                    "which is the limit max_waiting"
                )
            job.signal = asyncio.get_running_loop().create_future() if in_task else _closed_lock()
            entry = (self._key(job), next(self._numbers), job)
            job.state = _WAITING
            self._waiting += 1
            heappush(self._heap, entry)
            if self._free:  # the garbage collector ended a job meanwhile
                self._fill_slots()
            return False

    def _leave(self, job: "Admission", status: Status, *, ran: bool) -> None:
        """Take a job out of the gate, whether it waits, holds a slot or was never let in."""
        with self._lock:
            ended, state, job.state = perf_counter(), job.state, _DONE
            if state == _HOLDING:
                self._free += 1
                self._fill_slots()
            elif state == _WAITING:
                self._waiting -= 1
                if len(self._heap) > 2 * self._waiting + _SPARE_ENTRIES:
                    self._rebuild(self._heap[:])
        if self._recorder is not None:
            start, end = (job.clock + job.started, job.clock + ended) if ran else (None, None)
            self._recorder.add(job.arrival, start, end, status, job.features)

    def _fill_slots(self) -> None:
        while self._free and self._heap:
            job = heappop(self._heap)[2]
            if job.state == _WAITING:
                self._waiting -= 1
                self._free -= 1
                # The slot is taken from now on, so a job's recorded size includes its waking up.
                job.state, job.started = _HOLDING, perf_counter()
                if not _wake(job.signal):
                    job.state = _DONE
                    self._free += 1


class Admission:
    """One job's passage through a `Gate`, for ``with`` or ``async with``. It can be used once."""

    __slots__ = ("arrival", "clock", "features", "gate", "signal", "started", "state", "timeout")

    arrival: float
    clock: float  # Unix seconds less `perf_counter`, so that setting the clock changes no size
    started: float
    signal: Any  # what the job waits on: a future for a task, a lock for a thread

    def __init__(
        self, gate: Gate, features: Features, timeout: float | None, arrival: float | None
    ) -> None:
        self.gate, self.features, self.timeout, self.state = gate, features, timeout, _NEW
        self.arrival = math.inf if arrival is None else arrival

    def _arrive(self) -> None:
        if self.state != _NEW:
            raise RuntimeError("the result of admit() was used twice; call admit() for each job")
        now = time()
        self.clock = now - perf_counter()
        if now < self.arrival:
            self.arrival = now

    def _give_up(self, error: BaseException) -> None:
        status: Status = "refused" if isinstance(error, GateFullError) else "cancelled"
        self.gate._leave(self, status, ran=False)

    def __enter__(self) -> None:
        self._arrive()
        try:
            if not self.gate._join(self, in_task=False):
                limit = -1 if self.timeout is None else min(self.timeout, threading.TIMEOUT_MAX)
                if not self.signal.acquire(timeout=limit):
                    raise self._timed_out()
        except BaseException as error:
            self._give_up(error)
            raise

    async def __aenter__(self) -> None:
        self._arrive()
        timer = None
        try:
            if not self.gate._join(self, in_task=True):
                if self.timeout is not None:
                    timer = self.signal.get_loop().call_later(self.timeout, self._expire)
                await self.signal
        except BaseException as error:
            self._give_up(error)
            raise
        finally:
            if timer is not None:
                timer.cancel()

    def _timed_out(self) -> TimeoutError:
        return TimeoutError(f"no slot of the gate was free within {self.timeout:g} s")

    def _expire(self) -> None:
        if not self.signal.done():
            self.signal.set_exception(self._timed_out())

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self.gate._leave(self, "completed" if kind is None else _status_after(kind), ran=True)

    async def __aexit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self.gate._leave(self, "completed" if kind is None else _status_after(kind), ran=True)


def _status_after(kind: type[BaseException]) -> Status:
    """Tell a job that ended by its own error from one that was stopped before its end."""
    return "failed" if issubclass(kind, Exception) else "cancelled"


def _closed_lock() -> Any:
    lock = threading.Lock()
    lock.acquire()
    return lock


def _wake(signal: Any) -> bool:
    """Tell a waiting job that it holds a slot. Return False if its event loop is closed."""
    if not isinstance(signal, asyncio.Future):
        signal.release()
    elif (loop := signal.get_loop()) is asyncio._get_running_loop():
        _resolve(signal)
    else:
        try:
            loop.call_soon_threadsafe(_resolve, signal)
        except RuntimeError:
            return False
    return True


def _resolve(future: "asyncio.Future[None]") -> None:
    if not future.done():  # if it was cancelled or has timed out, its job gives the slot back
        future.set_result(None)
