"""The integer that vLLM and SGLang take in a request's ``priority`` field."""

import datetime as dt
from typing import Literal

from indexrule.models.errors import ModelError
from indexrule.models.policies.class_tree import Features
from indexrule.models.policies.head_start import HeadStartPolicy

_SIGNS = {"vllm": 1, "sglang": -1}

SERVER_FLAGS = {
    "vllm": {"--scheduling-policy priority": "Serves the least priority first."},
    "sglang": {
        "--enable-priority-scheduling": "Serves the greatest priority first.",
        "--schedule-policy fcfs": "Orders by priority and arrival alone.",
        "--disable-priority-preemption": "Lets running requests finish, as the replay did.",
    },
}
"""The flags that each server needs, each with the reason for it."""


def request_priority(
    policy: HeadStartPolicy,
    features: Features,
    server: Literal["vllm", "sglang"],
    *,
    arrival: float | dt.datetime | None = None,
) -> int:
    """Return the ``priority`` of a request to an LLM server.

    It is the policy's key in milliseconds for vLLM, which serves the least first, and minus that
    for SGLang, which serves the greatest first. It needs 64 bits.

    Parameters
    ----------
    policy
        What `load_policy` returns for a file from ``indexrule jobs --system llm --save``.
    features, arrival
        As for `HeadStartPolicy.priority`.
    server
        ``"vllm"`` or ``"sglang"``.

    Examples
    --------
    >>> policy = ir.load_policy("service_policy.toml")
    >>> ir.request_priority(policy, {"endpoint": "/search"}, "vllm", arrival=1000.0)
    940000
    """
    if server not in _SIGNS:
        raise ModelError(f"server is {server!r:.60}; it must be 'vllm' or 'sglang'")
    if not hasattr(policy, "priority"):
        raise ModelError(f"policy is {policy!r:.60}; load it once, with load_policy")
    return _SIGNS[server] * round(1000 * policy.priority(features, arrival))
