"""The options of a fit to a trace, and which of them apply to which system."""

import datetime as dt
import math
from dataclasses import dataclass, field, fields
from typing import Any, Literal, TypeAlias

from indexrule.fitting.pacing import HOLDOUT
from indexrule.models.checks import as_count, as_number, as_seed
from indexrule.models.errors import ModelError
from indexrule.models.text.times import seconds_in
from indexrule.simulation.replay.systems import SYSTEMS

Patience: TypeAlias = float | str | dt.timedelta
"""Seconds, a length of time such as ``"10 min"``, ``"auto"`` or ``"none"``."""

PAUSING = "pausing"

_OWN_OPTIONS = {
    PAUSING: ("servers", "speed", "quantum", "levels", "max_turns"),
    **{
        name: (*(each.name for each in fields(system)), *system.options)
        for name, system in SYSTEMS.items()
    },
}
_RANGES = {"load": (1e-3, 1e3), "speed": (1e-15, 1e15)}
_PATIENCES = 1e-100, 1e100


@dataclass(frozen=True)
class Settings:
    """The arguments of `compare_on_trace`, checked. None stands for one that was not given.

    `capacity` holds those that give the size of the system. `patience` is None for no guard.
    """

    system: str = PAUSING
    capacity: dict[str, Any] = field(default_factory=dict)
    patience: float | Literal["auto"] | None = None
    classes: int | None = None
    quantum: float | None = None
    levels: int | None = None
    load: float | None = None
    speed: float | None = None
    holdout: float = HOLDOUT
    seed: int = 0
    max_turns: int | None = None


def options_of(system: str) -> tuple[str, ...]:
    """Return the keywords that apply to a system, of those that do not apply to every one."""
    return _OWN_OPTIONS[system]


def checked_settings(system: str, patience: Patience | None, **given: Any) -> Settings:
    """Return the settings. An option that does not apply to the system is refused."""
    if not isinstance(system, str) or system not in _OWN_OPTIONS:
        raise ModelError(f"system is {system!r:.60}; use one of {', '.join(_OWN_OPTIONS)}")
    given = {name: value for name, value in given.items() if value is not None}
    for name in given:
        users = [each for each, options in _OWN_OPTIONS.items() if name in options]
        if users and system not in users:
            raise ModelError(
                f"{name}= does not apply to the system {system!r}; leave it out, or give "
                + " or ".join(f"system={each!r}" for each in users)
            )
    for name in given.keys() & {"classes", "levels", "max_turns"}:
        given[name] = as_count(given[name], name, at_least=1)
    for name in given.keys() & {"quantum", *_RANGES}:
        given[name] = as_number(given[name], name, above=0)
    for name in given.keys() & _RANGES:
        as_number(given[name], name, at_least=_RANGES[name][0], at_most=_RANGES[name][1])
    given["seed"] = as_seed(given.get("seed", 0))
    guard = _as_patience(patience)
    if patience is None and system != PAUSING and "levels" not in given:
        guard = "auto"
    if guard is not None and "levels" in given:
        raise ModelError(
            "a job does not age from one level to the next, so levels= leaves no room for a "
            "guard; leave out levels= or patience="
        )
    sized_by = [each.name for each in fields(SYSTEMS[system])] if system in SYSTEMS else ["servers"]
    own = {each.name for each in fields(Settings)}
    return Settings(
        system,
        {name: given[name] for name in sized_by if name in given},
        guard,
        **{name: value for name, value in given.items() if name in own},
    )


def _as_patience(given: Patience | None) -> float | Literal["auto"] | None:
    seconds: Any = given
    if isinstance(given, dt.timedelta):
        seconds = given.total_seconds()
    elif isinstance(given, str):
        text = given.strip().lower()
        if text in ("auto", "none"):
            return "auto" if text == "auto" else None
        seconds = _seconds_in(text)
    if seconds is None or (isinstance(seconds, float) and seconds == math.inf):
        return None
    try:
        return as_number(seconds, "patience", at_least=_PATIENCES[0], at_most=_PATIENCES[1])
    except ModelError:
        raise ModelError(
            f"patience is {given!r:.60}; give a time above 0, such as 90 (seconds), 10min or "
            "1:30:00, or else auto or none"
        ) from None


def _seconds_in(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        try:
            return seconds_in(text, minutes_first=True)
        except ValueError:
            return math.nan
