"""What is known of a job on arrival, and how a value of any type is read as such a feature.

This runs in the path of a request: it uses the standard library only, and no value makes it raise.
"""

import datetime as dt
import enum
import math
import numbers
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, TypeAlias

from indexrule.models.errors import ModelError
from indexrule.models.text.times import seconds_in

FeatureKind: TypeAlias = Literal["label", "number", "duration"]

_WHOLE_WITH_POINT = re.compile(r"(-?\d+)\.0+")
_SAME_LABEL = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}


@dataclass(frozen=True)
class Feature:
    """One column that is known when a job arrives.

    Attributes
    ----------
    name
        The column of the trace, which is also the key in a job's mapping of features.
    kind
        ``"label"``, ``"number"``, or ``"duration"`` for a length of time.
    unit
        For a duration, the seconds in one unit of a plain number: 60 for ``limit (min)``.
    """

    name: str
    kind: FeatureKind
    unit: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise ModelError(f"a feature's name is {self.name!r:.60}; it must be text")
        if self.kind not in ("label", "number", "duration"):
            raise ModelError(
                f"the kind of feature {self.name!r} is {self.kind!r:.60}; "
                "it must be 'label', 'number' or 'duration'"
            )
        unit = finite(self.unit, f"the unit of feature {self.name!r}")
        if unit <= 0 or (unit != 1 and self.kind != "duration"):
            raise ModelError(
                f"the unit of feature {self.name!r} is {unit:g}; "
                "only a duration has a unit, which is a number of seconds above 0"
            )
        vars(self)["unit"] = unit

    def number(self, value: Any) -> float:
        """Return a value as a number, in seconds for a duration. NaN means that it is missing."""
        if type(value) is str and self.kind == "duration":
            return _duration_in(value, self.unit)
        try:
            return math.nan if value is None else self._converted(value)
        except Exception:  # `__float__` is the caller's code, and may raise anything
            return math.nan

    def _converted(self, value: Any) -> float:
        if self.kind == "duration" and isinstance(value, str):
            return _duration_in(str(value), self.unit)
        if isinstance(value, dt.timedelta):
            return value.total_seconds()
        if hasattr(value, "dtype") and value.dtype.kind == "m":  # NumPy's timedelta
            return float(value / type(value)(1, "s"))
        return float(value) * self.unit


@lru_cache(maxsize=1024)
def _duration_in(text: str, unit: float) -> float:
    try:
        return float(text) * unit
    except ValueError:
        pass
    try:
        return seconds_in(text.strip(), minutes_first=True)
    except ValueError:
        return math.nan


def as_label(value: Any) -> str:
    """Return the one text of a label: 7, 7.0, ``"7"`` and ``" 7.0"`` all give ``"7"``.

    A missing value, such as None or NaN, gives the empty text.
    """
    if type(value) is int and abs(value) < 1e21:
        return str(value)
    try:
        text = _as_text(value).strip()
    except Exception:  # `__str__` and `__ne__` are the caller's code; pandas.NA raises here
        return ""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    if text.endswith("0") and (whole := _WHOLE_WITH_POINT.fullmatch(text)):
        return whole[1]
    return _SAME_LABEL.get(text, text)


def _as_text(value: Any) -> str:
    if type(value) is str:
        return value
    if value is None or value != value:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e21:
        return str(int(value))
    if isinstance(value, enum.Enum):
        return _as_text(value.value)
    return str(value)


def finite(value: Any, name: str, *, at_least: float = -math.inf) -> float:
    """Return one of a policy's own numbers as a float, or refuse it."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if math.isfinite(number := float(value)) and number >= at_least:
                return number
    bound = f" of at least {at_least:g}" if math.isfinite(at_least) else ""
    raise ModelError(f"{name} is {value!r:.60}; it must be a finite number{bound}")


def whole(value: Any, name: str, *, at_least: int = 0) -> int:
    """Return one of a policy's own counts as an int, or refuse it."""
    if (
        not isinstance(value, bool)
        and isinstance(value, numbers.Integral)
        and int(value) >= at_least
    ):
        return int(value)
    raise ModelError(f"{name} is {value!r:.60}; it must be a whole number of at least {at_least}")
