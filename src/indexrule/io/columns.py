"""A column of a trace or a log, declared once. Its flag and its keyword follow from that.

The command line imports the declarations to build its help, so they import nothing heavy.
"""

import inspect
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Column:
    """A role that a column can have.

    Attributes
    ----------
    keyword
        The Python keyword that names the column. The flag is the same word.
    meaning
        What the column holds, to follow "The column of": ``"arrival times"``.
    usual
        The names under which it is found without help, the likeliest first.
    example
        A name to show in the help.
    repeated
        Whether several columns can have this role.
    """

    keyword: str
    meaning: str
    usual: tuple[str, ...]
    example: str
    repeated: bool = False


def usual_names(columns: Iterable[Column]) -> tuple[str, ...]:
    """Return all the names that these columns usually have."""
    return tuple(name for column in columns for name in column.usual)


def with_keywords(function: F, added: Iterable[inspect.Parameter]) -> F:
    """List more parameters in the signature of a function that takes them as ``**options``."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    function.__signature__ = signature.replace(parameters=[*own, *added, rest])  # type: ignore[attr-defined]
    return function


def takes_columns(columns: Sequence[Column]) -> Callable[[F], F]:
    """Show a keyword for each column in a reader's signature, and in its help.

    The reader takes them as ``**options``. ``{columns}`` in its docstring becomes their entries.
    """

    def decorate(reader: F) -> F:
        entries = (
            f"{each.keyword} : str{' or list of str' * each.repeated}, optional\n"
            f"    The column of {each.meaning}."
            for each in columns
        )
        reader.__doc__ = (inspect.getdoc(reader) or "").replace("{columns}", "\n".join(entries))
        kind = inspect.Parameter.KEYWORD_ONLY
        return with_keywords(
            reader, (inspect.Parameter(each.keyword, kind, default=None) for each in columns)
        )

    return decorate
