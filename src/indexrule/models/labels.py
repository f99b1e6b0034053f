"""The names that users give to states, actions and classes."""

import difflib
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from indexrule.models.errors import ModelError, UnknownLabelError, some


class Labels(tuple[Any, ...]):
    """A tuple of distinct labels that finds a label's position in constant time."""

    @cached_property
    def positions(self) -> dict[Hashable, int]:
        """Each label's position."""
        return {label: position for position, label in enumerate(self)}

    def __contains__(self, label: object) -> bool:
        try:
            return label in self.positions
        except TypeError:
            return False

    def position(self, label: object, what: str = "state") -> int:
        """Return a label's position, or raise an error that calls it an unknown `what`."""
        try:
            return self.positions[label]
        except (KeyError, TypeError):
            raise UnknownLabelError(
                f"unknown {what} {_plain(label)!r}; {self._suggest(label)}"
            ) from None

    def _suggest(self, label: object) -> str:
        by_text = {str(known): known for known in self[:10_000]}
        if close := difflib.get_close_matches(str(label), by_text, n=1, cutoff=0.8):
            return f"did you mean {by_text[close[0]]!r}?"
        return f"use one of {some(self)}"


def _plain(label: object) -> object:
    return label.item() if isinstance(label, np.number | np.str_ | np.bool_) else label


def as_labels(labels: Iterable[Any] | None, size: int | None, what: str = "states") -> Labels:
    """Check that there are `size` distinct labels; without any, number them from 0."""
    if labels is None:
        return Labels(range(size or 0))
    checked = labels if isinstance(labels, Labels) else _distinct(labels, what)
    if size is not None and len(checked) != size:
        raise ModelError(f"{what} has {len(checked)} labels, but {size} are needed")
    return checked


def _distinct(labels: Iterable[Any], what: str) -> Labels:
    if isinstance(labels, str | bytes | set | frozenset) or not isinstance(labels, Iterable):
        raise ModelError(f"{what} must be a list of labels, in order, not {labels!r}")
    checked = Labels(map(_plain, labels))
    try:
        distinct = len(checked.positions)
    except TypeError:
        raise ModelError(f"{what} must be labelled by text, numbers or tuples of them") from None
    if distinct < len(checked):
        repeated = (label for label, count in Counter(checked).items() if count > 1)
        raise ModelError(f"{what} repeats the label {some(repeated)}; give each its own")
    return checked


def align(given: Iterable[Any], labels: Sequence[Any], name: str) -> list[int]:
    """Return where each of `labels` stands in `given`, which must hold just those labels."""
    found = as_labels(given, None, name)
    if missing := [label for label in labels if label not in found]:
        if found and len(missing) == len(labels):
            raise ModelError(
                f"{name} is labelled {some(found)}, but the labels wanted are {some(labels)}; "
                "relabel it, or if those are an arm's states, name them with states="
            )
        raise ModelError(f"{name} has no entry for {some(missing)}; add one for each")
    if len(found) > len(labels):
        known = set(labels)
        extra = (label for label in found if label not in known)
        raise ModelError(
            f"{name} has an entry for {some(extra)}, which the model lacks; remove or rename it"
        )
    return [found.positions[label] for label in labels]
