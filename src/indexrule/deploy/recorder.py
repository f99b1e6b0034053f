"""Recording the jobs of a running system without delaying or failing any of them."""

import datetime as dt
import logging
import math
import numbers
import os
import threading
import time
import weakref
from collections import deque
from decimal import Decimal
from pathlib import Path
from typing import Any, Literal, TypeAlias

from indexrule.deploy.trace_file import OWN_COLUMNS, Row, append_rows
from indexrule.io.files import FilePath
from indexrule.models.errors import ModelError
from indexrule.models.policies.class_tree import Features
from indexrule.models.policies.features import as_label

Status: TypeAlias = Literal["completed", "failed", "cancelled", "refused"]
_Job: TypeAlias = tuple[float, float | None, float | None, Status, Features]

MAX_BACKLOG = 100_000
"""The most jobs that wait in memory to be written. Further ones are dropped, with a warning."""

MAX_LABEL = 1000
"""The most characters of a label that are recorded."""

_INTERVAL = 0.05  # seconds between writes
_IDLE_INTERVALS = 100  # before the writing thread ends
_WARNING_INTERVAL = 60.0

log = logging.getLogger("indexrule")
_recorders: "weakref.WeakSet[Recorder]" = weakref.WeakSet()


class Recorder:
    """Appends jobs to a trace from a thread of its own, which lives only while there are some.

    The thread is not a daemon, so Python writes the last jobs before it exits.
    """

    def __init__(self, path: FilePath, slots: int | None = None) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"record is {path!r:.60}; give a file's path, such as 'trace.csv'")
        self.path, self.slots = Path(path).expanduser().absolute(), slots
        self._renamed: set[str] = set()
        self._start_afresh()
        _recorders.add(self)

    def _start_afresh(self) -> None:
        self._backlog: deque[_Job] = deque()
        self._has_thread, self._writing = threading.Lock(), threading.Lock()
        self._lost, self._last_warning = 0, -math.inf

    def add(
        self,
        arrival: float,
        start: float | None,
        end: float | None,
        status: Status,
        features: Features,
    ) -> None:
        """Have a job written soon. Times are Unix seconds, and None if the job never started."""
        if len(self._backlog) >= MAX_BACKLOG:
            self._lose(1, "writing is too slow")
            return
        self._backlog.append((arrival, start, end, status, features))
        if self._has_thread.acquire(blocking=False):
            try:
                threading.Thread(target=self._run, name="indexrule-recorder", daemon=False).start()
            except RuntimeError:  # Python is exiting, or can start no more threads
                self._has_thread.release()
                self.flush()

    def flush(self) -> None:
        """Write the jobs that were added so far. A failure is logged, and not raised."""
        with self._writing:
            if jobs := [self._backlog.popleft() for _ in range(len(self._backlog))]:
                try:
                    append_rows(self.path, [self._row(*job) for job in jobs])
                except Exception as error:
                    self._lose(len(jobs), error)

    def _run(self) -> None:
        while True:
            idle = 0
            while True:
                idle = 0 if self._backlog else idle + 1
                self.flush()
                if idle >= _IDLE_INTERVALS or not threading.main_thread().is_alive():
                    break
                time.sleep(_INTERVAL)
            self._has_thread.release()
            # A job that came just before the release started no thread.
            if not self._backlog or not self._has_thread.acquire(blocking=False):
                return

    def _lose(self, jobs: int, reason: object) -> None:
        self._lost += jobs
        if (now := time.monotonic()) > self._last_warning + _WARNING_INTERVAL:
            self._last_warning = now
            log.warning("Cannot record to %s: %s. Jobs lost: %d.", self.path, reason, self._lost)

    def _row(
        self,
        arrival: float,
        start: float | None,
        end: float | None,
        status: Status,
        features: Features,
    ) -> Row:
        row: Row = {
            "arrival": round(arrival, 6),
            "start": start and round(start, 6),
            "end": end and round(end, 6),
            "status": status,
            "slots": self.slots,
        }
        for key, value in features.items():
            row[self._column(key)] = _plain(value)
        return row

    def _column(self, key: object) -> str:
        name = key if type(key) is str else as_label(key)
        if name.lower() not in OWN_COLUMNS:
            return name
        if name not in self._renamed:
            self._renamed.add(name)
            log.warning(
                "The trace has a column %r of its own, so that feature is recorded as "
                "'feature_%s'. Give it that name, or a policy will not find it.",
                name,
                name,
            )
        return f"feature_{name}"


def _plain(value: Any) -> str | float | None:
    """Return a feature's value in a form that a policy reads as it reads the value itself."""
    if type(value) is str:
        return value[:MAX_LABEL].replace("\0", "")
    if type(value) in (int, float) and abs(value) < 1e300:
        return value  # type: ignore[no-any-return]
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds():.6f} s"
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            if not math.isfinite(number := float(value)):
                return None
            return int(value) if isinstance(value, numbers.Integral) else number
        except (TypeError, ValueError, OverflowError):
            return None
    return _plain(as_label(value)) or None


def _after_fork() -> None:
    """Leave the parent's jobs to the parent, whose thread does not exist in the child."""
    for recorder in _recorders:
        recorder._start_afresh()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
