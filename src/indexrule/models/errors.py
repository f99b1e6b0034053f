"""The errors that the library raises, and the phrases that they share."""

from collections.abc import Iterable
from itertools import islice


class ModelError(ValueError):
    """Bad input. The message names the place, the value found and how to correct it."""


class UnknownLabelError(ModelError, KeyError):
    """A label that the model does not have. It is a `KeyError` too, as a look-up's should be."""

    __str__ = ValueError.__str__


class ConvergenceError(RuntimeError):
    """An iterative solver stopped short of its tolerance, so it has no result to give."""


def some(labels: Iterable[object], most: int = 6) -> str:
    """Return the first few labels, quoted, for a message."""
    shown = [repr(label) for label in islice(labels, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
