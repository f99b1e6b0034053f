"""The JSON of Kubernetes pods, whose containers each have a start and an end, and of Jobs."""

from collections.abc import Set
from contextlib import suppress
from typing import Any

from indexrule.io.tables.formats.json_lines import is_json, read_json_lines
from indexrule.io.tables.grids import Grid


def is_pods(data: bytes) -> bool:
    """Say whether the text is JSON with the states of containers, or the conditions of Jobs."""
    keys = (b'"containerStatuses"', b'"lastTransitionTime"')
    return is_json(data) and any(key in data[: 2**20] for key in keys)


def read_pods(data: bytes, name: str, expect: Set[str], limit: float) -> Grid:
    """Return a row for each pod, which runs from its containers' first start to their last end."""
    return read_json_lines(data.decode(), name, limit, expect, _as_one_container)


def _with_end_of_failure(status: dict[str, Any]) -> dict[str, Any]:
    """Give a Job that failed its end. Only one that succeeded has a ``completionTime``."""
    with suppress(LookupError, TypeError):
        for condition in status["conditions"]:
            if (condition["type"], condition["status"]) == ("Failed", "True"):
                end = status.get("completionTime") or condition["lastTransitionTime"]
                status["completionTime"] = end
    return status


def _as_one_container(status: dict[str, Any]) -> dict[str, Any]:
    if "containerStatuses" not in status:
        return _with_end_of_failure(status) if "startTime" in status else status
    with suppress(AttributeError, LookupError, TypeError, ValueError):  # not as Kubernetes has it
        containers = status["containerStatuses"]
        runs = [x["state"].get("terminated") or x["state"].get("running", {}) for x in containers]
        # All times are in UTC and of one length, so they sort as text.
        starts, ends = ([run.get(key) or "" for run in runs] for key in ("startedAt", "finishedAt"))
        times = {"startedAt": min(filter(None, starts)), "finishedAt": max(ends) * all(ends)}
        status["containerStatuses"] = containers[0] | {"state": {"terminated": runs[0] | times}}
    return status
