"""One length of time as it is written: ``1-02:03:04``, ``90 min``, ``PT1H30M``."""

import re

UNITS = {
    name: seconds
    for seconds, names in {
        1e-9: "ns nanoseconds",
        1e-6: "us \xb5s \u03bcs microseconds",
        1e-3: "ms msec millis millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "m min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86400.0: "d day days",
        604800.0: "w week weeks",
    }.items()
    for name in names.split()
}
"""The seconds in each unit of time, by its names in lower case."""

# Slurm writes 1-02:03:04, Python "1 day, 2:03:04" and pandas "1 days 02:03:04". The days of
# .NET, HTCondor and Django end with a dot, a plus or a space, and are few, unlike 20240131.
_DAYS = r"(\d{1,9}(?=-| ?d)|\d{1,3}(?=[.+ ]\d\d:\d\d:))(?: ?d(?:ays?)?,? |[-.+ ])"
_CLOCK = re.compile(rf"(?:{_DAYS})?(?:(\d{{1,9}}):)?(\d{{1,9}}):([0-5]\d(?:[.,]\d{{1,12}})?)")
_TERM = re.compile(r"(\d{1,15}(?:\.\d{1,15}|,\d\d?)?) *([^\W\d]+)(?:\(s\)|\.(?!\d))?,? *(?:and )?")
_ISO = re.compile(r"p(?=.)(?:0y)?(?:0m)?(\d+[wd])?(?:t(.+))?")


def is_unlimited(text: str) -> bool:
    """Say whether the text is a scheduler's word for no time limit."""
    return text.lower() in ("unlimited", "infinite", "partition_limit")


def seconds_in(text: str, *, minutes_first: bool) -> float:
    """Return the seconds in a length of time. ``30:00`` is 30 minutes if `minutes_first`.

    Raises
    ------
    ValueError
        With the end of a sentence that says what is wrong with the text.
    """
    text = text.lower()
    sign, text = (-1, text[1:]) if text.startswith("-") else (1, text)
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = clock.groups("0")
        if clock[2] is None and (clock[1] or not (minutes_first or len(seconds) > 2)):
            raise ValueError("could be hours and minutes, or minutes and seconds; write h:mm:ss")
        whole = ((int(days) * 24 + int(hours)) * 60 + int(minutes)) * 60
        return sign * (whole + float(seconds.replace(",", ".")))
    if iso := _ISO.fullmatch(text):
        text = "".join(iso.groups(""))
    terms = _TERM.findall(text)
    if terms and not _TERM.sub("", text) and all(unit in UNITS for _, unit in terms):
        return sign * sum(float(number.replace(",", ".")) * UNITS[unit] for number, unit in terms)
    if text == "0":
        return 0.0
    raise ValueError(
        "is not a length of time; write all as plain numbers, or like 1:30:00 or 90 min"
    )
