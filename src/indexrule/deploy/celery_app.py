"""A policy in Celery on Redis: a router, the settings that priorities need, and a recorder."""

import datetime as dt
import threading
from collections.abc import Callable, Mapping, Sequence
from time import perf_counter, time
from typing import Any, TypeAlias

from indexrule.deploy.policies import PolicySource, head_start_policy
from indexrule.deploy.recorder import Recorder, Status, log
from indexrule.io.files import FilePath
from indexrule.models.errors import ModelError
from indexrule.models.policies.class_tree import Features
from indexrule.models.policies.head_start import HeadStartPolicy

Describe: TypeAlias = Callable[[str, Sequence[Any], Mapping[str, Any]], Features]

MAX_LEVELS = 10
"""Celery's priorities on Redis are 0, which goes first, to 9."""

_FLAGS = f"--system workers --levels {MAX_LEVELS}"
_SENT = "indexrule_sent"
_LONGEST_HANDOVER = 1.0  # seconds; a longer pause between two tasks has some other cause


def configure_celery(
    app: Any,
    policy: PolicySource | None = None,
    *,
    features: Describe | None = None,
    record: FilePath | None = None,
) -> None:
    """Make a Celery app on Redis serve its tasks by a policy, record them, or both.

    Call it once, after the app's own settings, in the module that both senders and workers import.
    Redis has fixed levels and no ageing, so a task of a low level waits for all higher ones.

    Parameters
    ----------
    app
        The ``celery.Celery`` app. Its own ``task_routes`` still choose each task's queue, and a
        priority that a task, a route or a call sets is kept.
    policy
        A policy with at most 10 levels, or the file that
        ``indexrule jobs --system workers --levels 10 --save`` wrote. It also gives Redis 10
        priority steps and turns prefetching off. With None, no setting is changed.
    features
        A function of a task's name, ``args`` and ``kwargs`` that returns what is known of it, as a
        mapping. The feature ``task``, its name, is always there. If the function raises, that is
        logged, and the task is sent all the same.
    record
        A file to which the workers append each task, as for `Gate`.

    Examples
    --------
    >>> from celery import Celery
    >>> app = Celery(broker="redis://localhost")
    >>> ir.configure_celery(
    ...     app, record="tasks.csv", features=lambda name, args, kwargs: {"pages": len(args[0])}
    ... )
    """
    if features is not None and not callable(features):
        raise ModelError(f"features is {features!r:.60}; give a function of name, args and kwargs")
    if policy is not None:
        router = _Router(app, policy_with_levels(policy), features)
        _check_broker(app)
        app.conf.update(celery_settings(app.conf.broker_transport_options), task_routes=[router])
        app.amqp.flush_routes()
        app.amqp.router = app.amqp.Router()
    if record is not None:
        _TaskRecorder(app, Recorder(record), features).connect()


def policy_with_levels(source: PolicySource) -> HeadStartPolicy:
    """Return a policy that Celery can follow exactly as it was replayed."""
    policy = head_start_policy(source, _FLAGS)
    if policy.levels is None or policy.levels > MAX_LEVELS:
        raise ModelError(
            f"the policy has {policy.levels or 'no'} levels, and Celery needs 1 to {MAX_LEVELS}; "
            f"fit one with: indexrule jobs TRACE {_FLAGS} --by COLUMN --save POLICY"
        )
    return policy


def celery_settings(transport_options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the settings without which Redis merges levels, and workers take tasks too early."""
    steps = {"priority_steps": list(range(MAX_LEVELS))}
    return {
        "broker_transport_options": {**(transport_options or {}), **steps},
        "worker_prefetch_multiplier": 1,
        "worker_disable_prefetch": True,
    }


def _check_broker(app: Any) -> None:
    url = app.conf.broker_write_url or app.conf.broker_url
    if isinstance(url, list | tuple):
        url = url[0]
    scheme = str(app.conf.broker_transport or url or "").partition(":")[0]
    if scheme.startswith(("amqp", "pyamqp", "sqs")):
        raise ModelError(
            f"the app's broker is {scheme}, whose priorities differ from those of Redis; "
            "use a Redis broker, or only record="
        )


def _features_of(describe: Describe | None, name: str, args: Any, kwargs: Any) -> Features:
    try:
        return {"task": name, **(describe(name, args or (), kwargs or {}) if describe else {})}
    except Exception:
        log.exception("Cannot get the features of a task %r; only its name is used.", name)
        return {"task": name}


class _Router:
    """Adds a priority to the route that the app's own routers choose."""

    def __init__(self, app: Any, policy: HeadStartPolicy, describe: Describe | None) -> None:
        from celery.app.routes import Router, prepare

        routes = prepare(app.conf.task_routes)
        earlier = next((route for route in routes if isinstance(route, _Router)), None)
        self.own: Any = earlier.own if earlier else Router(routes)
        self.policy, self.describe = policy, describe

    def __call__(
        self, name: str, args: Any, kwargs: Any, options: Any, task: Any = None, **_: Any
    ) -> dict[str, Any]:
        route = self.own.lookup_route(name, args, kwargs, options, task) or {}
        level = self.policy.job_class(_features_of(self.describe, name, args, kwargs)).level or 1
        return {"priority": level - 1, **({"queue": route} if isinstance(route, str) else route)}


class _TaskRecorder:
    """Stamps each message as it is sent, and records its task in the process that runs it.

    A worker takes some milliseconds to get from one task to the next, and can do nothing else
    meanwhile. That time counts as part of the next task, or the replay would see too light a load.
    """

    def __init__(self, app: Any, recorder: Recorder, describe: Describe | None) -> None:
        self.app, self.recorder, self.describe = app, recorder, describe
        self.last = threading.local()

    def connect(self) -> None:
        from celery import signals

        for signal, receiver in (
            (signals.before_task_publish, _stamp),
            (signals.worker_init, self.count_slots),
            (signals.task_prerun, self.start),
            (signals.task_postrun, self.end),
            (signals.worker_process_shutdown, self.flush),
        ):
            name = f"indexrule-{receiver.__name__}-{id(self.app)}"
            signal.disconnect(dispatch_uid=name)  # of an earlier call for the same app
            signal.connect(receiver, weak=False, dispatch_uid=name)

    def count_slots(self, sender: Any, **_: Any) -> None:
        if sender.app is self.app:
            self.recorder.slots = 1 if "solo" in str(sender.pool_cls) else sender.concurrency

    def start(self, task: Any, args: Any, kwargs: Any, **_: Any) -> None:
        if task.app is self.app and not task.request.is_eager:
            features = _features_of(self.describe, task.name, args, kwargs)
            task.request.indexrule_start = time(), perf_counter(), features

    def end(self, task: Any, state: str | None = None, **_: Any) -> None:
        if task.app is self.app and (started := getattr(task.request, "indexrule_start", None)):
            start, counter, features = started
            end = start + perf_counter() - counter
            arrival = min(_ready_time(task.request) or start, start)  # clocks may differ
            free_since, self.last.end = getattr(self.last, "end", 0.0), end
            if arrival <= free_since and 0 < start - free_since < _LONGEST_HANDOVER:
                start = free_since
            status: Status = "completed" if state in ("SUCCESS", "IGNORED") else "failed"
            self.recorder.add(arrival, start, end, status, features)

    def flush(self, **_: Any) -> None:
        self.recorder.flush()


def _stamp(headers: dict[str, Any] | None = None, **_: Any) -> None:
    if headers is not None:
        headers[_SENT] = time()


def _ready_time(request: Any) -> float | None:
    """Return when a task began to wait for a worker: when it was sent, or when it was due."""
    sent: float | None = getattr(request, _SENT, None) or (request.headers or {}).get(_SENT)
    if request.eta:
        return max(sent or 0.0, dt.datetime.fromisoformat(str(request.eta)).timestamp())
    return sent
