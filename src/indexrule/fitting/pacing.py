"""How data is split for a held-out comparison, and at what pace the later part is replayed."""

import math
from dataclasses import dataclass

from indexrule.models.checks import as_count, as_number
from indexrule.models.errors import ModelError
from indexrule.runtime.arrays import Floats

HOLDOUT = 0.5
LOAD = 0.8
_LOADS = 1e-3, 1e3  # past these, scaled arrivals and service times would not share a precision


@dataclass(frozen=True, eq=False)
class Pace:
    """When the held-out items arrive in the replay, from time 0, and how many servers they find.

    `suggestion` says what to do if the replay is overloaded, or too short to test a saving.
    """

    arrivals: Floats
    servers: int
    load: float
    note: str
    suggestion: str = "give more data"


def split(count: int, holdout: float, what: str = "jobs") -> int:
    """Return how many of the first items to fit on, so that the share `holdout` is replayed."""
    if not 0 < (holdout := as_number(holdout, "holdout")) < 1:
        raise ModelError(
            f"holdout is {holdout:g}; it is the share of the {what} to test on, so give a number "
            "between 0 and 1, such as holdout=0.5"
        )
    if count < 2:
        raise ModelError(f"it takes at least 2 {what} to fit a rule and test it; give more data")
    return min(max(math.floor(round(count * (1 - holdout), 6)), 1), count - 1)


def pace(
    arrivals: Floats,
    work: float,
    *,
    load: float | None = None,
    servers: int | None = None,
    what: str = "jobs",
) -> Pace:
    """Scale the gaps so that one server has this `load`, or keep them for these `servers`.

    The load is the total `work` over the span of the arrivals, for each server.
    """
    if load is not None and servers is not None:
        raise ModelError(
            "load= changes the pace to suit one server, and servers= keeps the real pace; "
            "give only one of them"
        )
    count = 1 if servers is None else as_count(servers, "servers", at_least=1)
    wanted = (
        LOAD if load is None else as_number(load, "load", at_least=_LOADS[0], at_most=_LOADS[1])
    )
    arrivals = arrivals - arrivals[0]
    span, crew = float(arrivals[-1]), "one server" if count == 1 else f"{count:,} servers"
    if not work:
        raise ModelError(f"the held-out {what} take no time at all; try a larger holdout=")
    if not span:
        if load is not None:
            raise ModelError(f"the held-out {what} all arrive at once; leave out load=")
        if len(arrivals) == 1:
            return Pace(arrivals, count, math.inf, f"Only one of the {what} was held out.")
        note = f"The held-out {what} all arrive at once, at {crew}."
        return Pace(arrivals, count, math.inf, note, f"give {what} that arrive at different times")
    real = work / span
    if servers is not None:
        note = (
            f"The {what} were replayed at their own pace on {crew}, a load of {real / count:.3g}."
        )
        suggestion = "give more data, or more servers="
        if real >= count:
            suggestion = f"it takes servers={math.floor(real) + 1} or more to keep up with the work"
        return Pace(arrivals, count, real / count, note, suggestion)
    note = (
        f"The {what} were replayed on one server, with the gaps between arrivals multiplied by "
        f"{real / wanted:.3g} to make the load {wanted:g}, so trust the shares more than the "
        f"times. At their own pace the work would keep {real:.3g} servers busy; servers= replays "
        "that pace."
    )
    suggestion = f"give more data, or a lighter load such as load={min(wanted / 2, LOAD):g}"
    return Pace(arrivals * (real / wanted), 1, wanted, note, suggestion)
