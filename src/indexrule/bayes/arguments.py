"""The arguments that the Bayesian indices share: arrays that broadcast, and limits."""

import math
from typing import Any

import numpy as np

from indexrule.models.checks import as_count, as_floats, is_pandas
from indexrule.models.errors import ModelError
from indexrule.models.labels import align
from indexrule.runtime.arrays import Bools, Floats

MAX_STATES = 10**9
"""The states that one backward pass may visit, unless ``max_states`` says otherwise."""

_LONGEST_RUN = 20_000  # values of n that one thread takes at a time


def as_array(values: Any, name: str, low: float, high: float, suggestion: str = "") -> Floats:
    """Return numbers of any shape, each from `low` to `high`."""
    if values is None:
        raise ModelError(f"{name} is None; it must be a number or an array of numbers")
    array: Floats = as_floats(values, name)
    sign = "positive, " if 0 < low < 1 else ""
    wanted = f"{sign}from {low:g} to {high:g}{suggestion}"
    require((array >= low) & (array <= high), values, name, wanted)
    return array


def aligned(**arguments: Any) -> list[Any]:
    """Return the arguments, with every Series among them in the order of the first."""
    series = [values for values in arguments.values() if is_pandas(values, "Series")]
    return [
        values.iloc[align(values.index, series[0].index.tolist(), name)]
        if is_pandas(values, "Series") and not values.index.equals(series[0].index)
        else values
        for name, values in arguments.items()
    ]


def require(good: Bools, values: Any, name: str, wanted: str) -> None:
    """Refuse the first of `values` that is not `good`, by its label or position."""
    if good.all():
        return
    place = [int(k) for k in np.unravel_index(good.argmin(), good.shape)]
    found = as_floats(values, name)[tuple(place)]
    if is_pandas(values, "Series"):
        place = [values.index.tolist()[place[0]]]
    raise ModelError(f"{name}{place or ''} is {found:g}; it must be {wanted}")


def broadcast(**arrays: Floats) -> tuple[tuple[int, ...], list[Floats]]:
    """Return the shape that the arrays broadcast to, and each of them flattened from it."""
    try:
        spread = np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = " and ".join(f"{name} has shape {x.shape}" for name, x in arrays.items() if x.ndim)
        raise ModelError(f"{shapes}, which do not broadcast; give them one shape") from None
    return spread[0].shape, [array.flatten() for array in spread]


def shaped(values: Floats, shape: tuple[int, ...]) -> Any:
    """Undo `broadcast`: a float where every argument was a single number."""
    return values.reshape(shape) if shape else float(values[0])


def check_tol(tol: float, least: float) -> None:
    """Refuse a tolerance that rounding errors leave no room for."""
    limit = float(f"{least:.0e}")  # so that the figure in the message is itself accepted
    if tol < limit:
        raise ModelError(
            f"tol is {tol:g}, past the limit of {limit:g} that double precision sets for "
            f"these arguments; pass tol={limit:g} or more"
        )


def pass_size(depth: float, max_states: int | None, suggestion: str) -> float:
    """Return about how many states a backward pass of that depth visits, if within the limit."""
    limit = MAX_STATES if max_states is None else as_count(max_states, "max_states", at_least=1)
    states = depth * min((depth + 1) / 2, 3 * math.sqrt(depth))
    if states > limit:
        raise ModelError(
            f"an index would have to look {depth:,.0f} pulls ahead, over about {states:.2g} "
            f"states, past the limit of {limit:,}; {suggestion}, or raise the limit with "
            "max_states="
        )
    return states


def shared_passes(counts: Floats, depth: int) -> list[list[int]]:
    """Group the positions of increasing `counts` that one backward pass of `depth` can serve.

    The counts of a group differ by whole numbers, and are not far apart.
    """
    runs: list[list[int]] = []
    latest: dict[float, tuple[list[int], float, float]] = {}
    for position, n in enumerate(counts.tolist()):
        part = round(n % 1, 13)  # 1.1 and 2.1 differ in their last bits
        run, first, last = latest.get(part, ([], n, n))
        if not (0.5 < n - last <= depth and n - first < max(_LONGEST_RUN, 4 * depth)):
            run, first = [], n
            runs.append(run)
        run.append(position)
        latest[part] = run, first, n
    return runs
