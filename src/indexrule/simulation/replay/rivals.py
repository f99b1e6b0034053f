"""A user's own rules, which are raced against the built-in policies."""

from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from indexrule.models.errors import ModelError, some
from indexrule.runtime.arrays import Floats
from indexrule.simulation.replay.policy import PolicyText

Rival: TypeAlias = Callable[[Mapping[str, Any]], Any]
"""Takes what is known of a waiting item, and returns its key. The least key goes first."""


def rival_texts(
    rivals: Mapping[str, Rival] | None, built_in: Mapping[str, PolicyText], item: str
) -> dict[str, PolicyText]:
    """Check the argument ``rivals``, and return how each is presented. `item` is what they rank."""
    if rivals is not None and not isinstance(rivals, Mapping):
        raise ModelError(
            f"rivals is {rivals!r:.60}; it must map names to functions, such as "
            f"rivals={{'newest first': lambda {item}: -{item}['arrival']}}"
        )
    taken = {*built_in, *(text.title for text in built_in.values())}
    for name, rule in (rivals or {}).items():
        if not isinstance(name, str) or not name or name in taken:
            raise ModelError(
                f"rivals has the name {name!r:.60}; give a text that no built-in policy has"
            )
        if not callable(rule):
            raise ModelError(f"rival {name!r} is {rule!r:.60}; it must be a function of a {item}")
    return {name: PolicyText(name, f"Follow your rule {name!r}") for name in rivals or {}}


def ranks_by(name: str, rule: Rival, items: Iterable[Mapping[str, Any]]) -> Floats:
    """Return the rank of each item's key, so that tuples and texts can be keys as well."""
    keys = []
    for item in items:
        try:
            key = rule(item)
        except KeyError as error:
            error.add_note(f"Rival {name!r} was given only what is known in time: {some(item)}.")
            raise
        if not _is_key(key):
            raise ModelError(
                f"rival {name!r} returned {key!r:.60} for {dict(item)!r:.200}; it must return a "
                "number that is not NaN, a text, or a tuple of those"
            )
        keys.append(key)
    try:
        rank = {key: place for place, key in enumerate(sorted(set(keys)))}
    except TypeError as error:
        raise ModelError(
            f"rival {name!r} returned keys that cannot be compared ({error}); return the same "
            "kind of key every time"
        ) from None
    return np.array([rank[key] for key in keys], np.float64)


def _is_key(key: object) -> bool:
    if isinstance(key, tuple):
        return all(map(_is_key, key))
    return isinstance(key, (int, float, str, Real, np.bool_)) and bool(key == key)
