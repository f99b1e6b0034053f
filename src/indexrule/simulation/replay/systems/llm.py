"""An LLM server with continuous batching and chunked prefill.

The server works in steps. In each step:

1. If the KV cache cannot grow by a token for each running request, the latest to be admitted is
   evicted. It waits again, and must read its prompt and its output so far again.
2. Each decoding request takes one token of the budget. An unfinished prompt takes what it can.
3. Requests are admitted in order of priority, until one lacks a slot, budget, or cache for its
   whole prompt.
4. Every request whose prompt has now been read emits a token.

A step takes ``a + b * (prompt tokens read) + c * (KV tokens held by decoding requests)``. Steps
that read no prompt differ only in the last term, which grows evenly. The replay jumps over a run of
them with the sum of an arithmetic series, so its cost does not grow with the length of the outputs.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from indexrule.models.checks import as_count, as_floats, settle
from indexrule.models.errors import ModelError
from indexrule.runtime import budget
from indexrule.runtime.arrays import Bools, Floats
from indexrule.runtime.jit import borrowing_kernel, kernel
from indexrule.simulation.replay.runner import Timings
from indexrule.simulation.replay.systems.queue import (
    FIRST_QUEUE,
    NO_JOB,
    Nodes,
    Priorities,
    add,
    empty_queues,
    first,
    give_priority,
    remove,
    root_of,
)
from indexrule.simulation.replay.systems.system import Workload

_MOST_TOKENS = 2**50  # counts of tokens are held as floats, which are exact up to here

_REQUEST = np.dtype(
    [
        # `left` is the output still to come when the request was last admitted or evicted.
        *((name, np.float64) for name in ("prompt", "output", "left", "origin", "rate")),
        *((name, np.float64) for name in ("first_token", "end")),
        *((link, np.int64) for link in ("earlier", "later")),  # in order of admission
    ]
)
_REPLICA = np.dtype(
    [
        # The run in progress has `steps` steps from `since` until `due`; the first takes `pace`.
        *((name, np.float64) for name in ("since", "due", "steps", "pace", "steps_done")),
        *((name, np.float64) for name in ("decoding", "held", "unread")),
        *((name, np.int64) for name in ("requests", "latest", "waiting", "running")),
    ]
)


class _Engine(NamedTuple):
    slots: float
    kv_tokens: float
    batch_tokens: float
    a: float
    b: float
    c: float


@dataclass(frozen=True)
class LlmServer:
    """`servers` replicas of an LLM server, each with its own queue; see `System`.

    The defaults are estimates for a model of 8 billion parameters on one A100.
    """

    name: ClassVar[str] = "llm"
    demand: ClassVar[str | None] = "prompt"
    options: ClassVar[tuple[str, ...]] = ("prompt",)
    judged_by_wait: ClassVar[bool] = False

    servers: int = 1
    slots: int = 128
    kv_tokens: int = 400_000
    batch_tokens: int = 8192
    step_time: tuple[float, float, float] = (8e-3, 60e-6, 0.07e-6)

    def __post_init__(self) -> None:
        for name in ("servers", "slots", "kv_tokens", "batch_tokens"):
            count = as_count(getattr(self, name), name, at_least=1)
            if count > _MOST_TOKENS:
                raise ModelError(f"{name} is {count:,}, past the limit of {_MOST_TOKENS:,}")
            settle(self, **{name: count})
        terms = as_floats(self.step_time, "step_time")
        if terms.shape != (3,) or not (terms[0] > 0 and ((terms >= 0) & (terms < 1e9)).all()):
            raise ModelError(
                f"step_time is {self.step_time!r}; give three times in seconds: for each step "
                "(above 0), for each prompt token and for each cached token, as in 0.008,6e-5,7e-8"
            )
        settle(self, step_time=tuple(terms.tolist()))

    @property
    def title(self) -> str:
        """What the system is."""
        return "an LLM server" if self.servers == 1 else f"{self.servers:,} LLM replicas"

    def fits(self, sizes: Floats, demands: Floats) -> Bools:
        """Return which requests have room in the cache for their prompt and output."""
        return np.ceil(sizes) + np.ceil(demands) <= self.kv_tokens

    def work(self, sizes: Any, demands: Any) -> Floats:
        """Return the time of each request's tokens, with its share of the steps' fixed time."""
        a, b, c = self.step_time
        held = sizes * (demands + sizes / 2)
        steps = np.maximum(
            np.maximum(sizes / self.slots, held / self.kv_tokens), demands / self.batch_tokens
        )
        return np.asarray((a * steps + b * demands + c * held) / self.servers)

    def replay(self, jobs: Workload, priorities: Priorities, stop: Bools) -> Timings:
        """Serve the requests. Each joins the first of the replicas that have the fewest."""
        count = min(self.servers, len(jobs.sizes))
        requests = np.zeros(len(jobs.sizes) + 1, _REQUEST)  # the last is for `NO_JOB`
        requests["prompt"][:-1] = np.ceil(jobs.demands)
        requests["output"][:-1] = requests["left"][:-1] = np.ceil(jobs.sizes)
        requests["origin"][:-1], requests["rate"][:-1] = priorities
        replicas = np.zeros(count, _REPLICA)
        replicas["due"], replicas["latest"] = np.inf, NO_JOB
        replicas["waiting"] = FIRST_QUEUE - 2 * np.arange(count)
        replicas["running"] = replicas["waiting"] - 1
        slots = min(self.slots, self.batch_tokens)  # each running request needs a token a step
        engine = _Engine(*map(float, (slots, self.kv_tokens, self.batch_tokens, *self.step_time)))
        # The effort includes the other policies, which come next.
        with budget.effort(8000 * len(jobs.sizes) + 400 * jobs.demands.sum() / self.batch_tokens):
            _serve(
                jobs.arrivals, engine, replicas, requests, empty_queues(priorities, 2 * count), stop
            )
        return Timings(*(requests[name][:-1] - jobs.arrivals for name in ("first_token", "end")))


@kernel
def _context(request: Any) -> float:
    """Return the tokens that a request must read when it is admitted."""
    return float(request["prompt"] + request["output"] - request["left"])


@kernel
def _end_of_steps(engine: _Engine, replica: Any, steps: float) -> float:
    growth = engine.c * replica["decoding"]
    return float(replica["since"] + steps * replica["pace"] + growth * steps * (steps - 1) / 2)


@kernel
def _end_run_by(engine: _Engine, replica: Any, time: float) -> None:
    """Shorten the run in progress, so that it ends with the step that is going on at a time."""
    if replica["steps"] > 1 and time < replica["due"]:
        growth, span = engine.c * replica["decoding"], time - replica["since"]
        linear = replica["pace"] - growth / 2
        root = 2 * span / (linear + math.sqrt(linear * linear + 2 * growth * span))
        steps = max(np.floor(root), 1.0)
        while steps < replica["steps"] and _end_of_steps(engine, replica, steps) < time:
            steps += 1
        replica["steps"], replica["due"] = steps, _end_of_steps(engine, replica, steps)


@kernel
def _unlink(replica: Any, requests: Nodes, job: int) -> None:
    earlier, later = requests[job]["earlier"], requests[job]["later"]
    requests[earlier]["later"], requests[later]["earlier"] = later, earlier
    if later == NO_JOB:
        replica["latest"] = earlier


@borrowing_kernel
def _evict(engine: _Engine, replica: Any, requests: Nodes, nodes: Nodes) -> None:
    """Make room for a token for each running request. Only the latest can be partly read."""
    now = replica["since"]
    while True:
        job = replica["latest"]
        request = requests[job]
        reading = _context(request) + 1 if replica["unread"] else 0.0
        if replica["held"] + replica["decoding"] + reading <= engine.kv_tokens:
            return
        if replica["unread"]:
            replica["unread"] = 0.0
        else:
            remove(nodes, job, now)
            request["left"] = nodes[job]["origin"] - replica["steps_done"]
            replica["held"] -= _context(request)
            replica["decoding"] -= 1
        _unlink(replica, requests, job)
        give_priority(nodes, job, request["origin"], request["rate"])
        add(nodes, replica["waiting"], job, now)


@borrowing_kernel
def _admit(engine: _Engine, replica: Any, requests: Nodes, nodes: Nodes) -> bool:
    """Admit the first waiting request, if there is a slot and cache for it."""
    job = first(nodes, replica["waiting"], replica["since"])
    if job == NO_JOB or replica["decoding"] >= engine.slots:
        return False
    request = requests[job]
    if replica["held"] + replica["decoding"] + _context(request) + 1 > engine.kv_tokens:
        return False
    remove(nodes, job, replica["since"])
    request["earlier"], request["later"] = replica["latest"], NO_JOB
    requests[replica["latest"]]["later"] = job
    replica["latest"], replica["unread"] = job, _context(request)
    return True


@borrowing_kernel
def _read_prompts(engine: _Engine, replica: Any, requests: Nodes, nodes: Nodes) -> float:
    """Spend a step's budget on prompts, and return the tokens read.

    A request whose prompt is read joins the running queue, whose key is the step of its last token.
    """
    budget, read = engine.batch_tokens - replica["decoding"], 0.0
    while read < budget and (replica["unread"] or _admit(engine, replica, requests, nodes)):
        tokens = min(replica["unread"], budget - read)
        replica["unread"] -= tokens
        read += tokens
        if not replica["unread"]:
            job = replica["latest"]
            give_priority(nodes, job, replica["steps_done"] + requests[job]["left"], 1.0)
            add(nodes, replica["running"], job, 0.0)
            replica["held"] += _context(requests[job])
            replica["decoding"] += 1
    return read


@borrowing_kernel
def _begin_run(engine: _Engine, replica: Any, requests: Nodes, nodes: Nodes) -> None:
    """Plan one step that reads prompts, or as many steps as can pass with nothing to decide."""
    _evict(engine, replica, requests, nodes)
    held, decoding = replica["held"], replica["decoding"]
    read = _read_prompts(engine, replica, requests, nodes)
    replica["pace"], replica["steps"] = engine.a + engine.b * read + engine.c * held, 1.0
    if not read and replica["decoding"] == decoding:
        to_an_end = nodes[first(nodes, replica["running"], 0.0)]["origin"] - replica["steps_done"]
        replica["steps"] = min(to_an_end, (engine.kv_tokens - held) // decoding)
    replica["due"] = _end_of_steps(engine, replica, replica["steps"])
    if decoding < engine.slots:  # a request that fits may overtake the first, which does not
        _end_run_by(engine, replica, nodes[root_of(nodes, replica["waiting"])]["valid_until"])
    job = requests[replica["latest"]]["earlier"] if replica["unread"] else replica["latest"]
    for _ in range(int(replica["decoding"] - decoding)):
        if requests[job]["left"] == requests[job]["output"]:
            requests[job]["first_token"] = replica["due"]
        job = requests[job]["earlier"]


@borrowing_kernel
def _finish_run(replica: Any, requests: Nodes, nodes: Nodes) -> None:
    """Emit the tokens of the run, and let the requests that are complete leave."""
    replica["held"] += replica["decoding"] * replica["steps"]
    replica["steps_done"] += replica["steps"]
    replica["since"], replica["steps"] = replica["due"], 0.0
    while replica["decoding"]:
        job = first(nodes, replica["running"], 0.0)
        if nodes[job]["origin"] > replica["steps_done"]:
            break
        remove(nodes, job, 0.0)
        _unlink(replica, requests, job)
        requests[job]["end"] = replica["due"]
        replica["held"] -= requests[job]["prompt"] + requests[job]["output"]
        replica["decoding"] -= 1
        replica["requests"] -= 1
    if not replica["requests"]:
        replica["due"] = np.inf


@kernel
def _serve(
    arrivals: Floats, engine: _Engine, replicas: Nodes, requests: Nodes, nodes: Nodes, stop: Bools
) -> None:
    """Fill in the requests' times. Those that arrive as a step begins can take part in it."""
    for job in range(len(arrivals) + 1):
        now = arrivals[job] if job < len(arrivals) else np.inf
        emptiest = 0
        for place in range(len(replicas)):
            replica = replicas[place]
            while replica["requests"] and replica["due"] <= now and not stop[0]:
                _finish_run(replica, requests, nodes)
                if replica["due"] >= now:
                    break
                _begin_run(engine, replica, requests, nodes)
            if replica["requests"] < replicas[emptiest]["requests"]:
                emptiest = place
        if job == len(arrivals) or stop[0]:
            return
        replica = replicas[emptiest]
        add(nodes, replica["waiting"], job, now)
        if not replica["requests"]:
            replica["due"] = now
        replica["requests"] += 1
        _end_run_by(engine, replica, now)
