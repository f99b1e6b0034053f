"""Messages name a cure by its Python keyword; a user of the command line needs the flag."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_flags: ContextVar[Mapping[str, str]] = ContextVar("flags")

# Quoted text comes first and is matched whole, so that nothing inside a user's label is rewritten.
_KEYWORD = re.compile(
    r"""
    (?<![\w=]) (?: '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" )
    | (?<![\w/\\.(-]) (?P<name>[a-z][a-z0-9_]*) =
      (?P<value> '[^']*' | "[^"]*" | \.\.\. | [\w.+-]*\w )?
    """,
    re.VERBOSE,
)
_QUOTED_WORD = re.compile(r"""['"](\w+)['"]""")


@contextmanager
def using_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """Make known the running command's flags, by keyword, for the length of the block."""
    token = _flags.set(flags)
    try:
        yield
    finally:
        _flags.reset(token)


def with_flags(message: str) -> str:
    """Rewrite ``normalize=True`` as ``--normalize`` and ``decimal=','`` as ``--decimal ','``.

    Keywords for which the running command has no flag stay as they are.
    """
    flags = _flags.get({})

    def rewrite(found: re.Match[str]) -> str:
        flag, value = flags.get(found["name"]), found["value"]
        if flag is None or value in ("False", "None"):
            return found[0]
        if value in (None, "True", "..."):
            return flag
        plain = _QUOTED_WORD.fullmatch(value)
        return f"{flag} {plain[1] if plain else value}"

    return _KEYWORD.sub(rewrite, message)
