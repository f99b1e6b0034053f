"""An error suggests a Python keyword; a user of the command line needs the flag."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import PurePath

_running: ContextVar[tuple[Mapping[str, str], list[str]]] = ContextVar("command")

# Quoted text comes first and is matched whole, so that nothing inside a user's label is rewritten.
_KEYWORD = r"""
    (?<![\w=]) (?: '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" )
    | (?<![\w/\\.(-]) (?P<name>[a-z][a-z0-9_]*) =
      (?P<value> '[^']*' | "[^"]*" | \.\.\. | [\w.+-]*\w )?
"""
_QUOTED_WORD = re.compile(r"""['"](\w+)['"]""")


@contextmanager
def using_flags(flags: Mapping[str, str], arguments: Iterable[str] = ()) -> Iterator[None]:
    """Make known the running command's flags, by keyword, for the length of the block.

    Its `arguments` are never rewritten: a file may well be called ``seed=1.csv``.
    """
    names = {name for x in arguments for name in (x, PurePath(x).name) if "=" in name}
    token = _running.set((flags, sorted(names, key=len, reverse=True)))
    try:
        yield
    finally:
        _running.reset(token)


def with_flags(message: str) -> str:
    """Rewrite ``normalize=True`` as ``--normalize`` and ``decimal=','`` as ``--decimal ','``.

    Keywords for which the running command has no flag stay as they are.
    """
    flags, verbatim = _running.get(({}, []))

    def rewrite(found: re.Match[str]) -> str:
        flag, value = flags.get(found["name"]), found["value"]
        if flag is None or value in ("False", "None"):
            return found[0]
        if value in (None, "True", "..."):
            return flag
        plain = _QUOTED_WORD.fullmatch(value)
        return f"{flag} {plain[1] if plain else value}"

    return re.sub("|".join([*map(re.escape, verbatim), _KEYWORD]), rewrite, message, flags=re.X)
