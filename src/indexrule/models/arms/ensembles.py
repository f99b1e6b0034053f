"""Several arms in one problem: their names, their start states, and one arm made of them all."""

from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np
from scipy import sparse

from indexrule.models.arms.classical import (
    Arm,
    ContinuousArm,
    MarkovArm,
    as_arm,
    moves_of,
    one_payoff,
    payoffs_of,
    rebuilt,
)
from indexrule.models.checks import is_pandas
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import as_labels


def check_alike(arms: Mapping[Any, object]) -> None:
    """Refuse named arms that cannot compete in one problem."""
    if not arms:
        raise ModelError("there are no arms; give at least one")
    first_name, first = next((name, as_arm(arm, f"arm {name!r}")) for name, arm in arms.items())
    for name, given in arms.items():
        arm = as_arm(given, f"arm {name!r}")
        if (arm.costs is None) != (first.costs is None):
            earning, paying = (name, first_name) if arm.costs is None else (first_name, name)
            raise ModelError(
                f"arm {earning!r} has rewards but arm {paying!r} has costs; "
                "convert one with to_tax or to_bandit"
            )
        if isinstance(arm, MarkovArm) != isinstance(first, MarkovArm):
            raise ModelError(
                f"arms {first_name!r} and {name!r} mix discrete and continuous time; "
                "make the MarkovArm a SemiMarkovArm with durations of 1"
            )


def named(arms: object) -> dict[Any, Any]:
    """Return arms by name; those of a list are named by position."""
    if isinstance(arms, Mapping):
        return dict(arms)
    if not isinstance(arms, Iterable):
        raise ModelError("arms must be a list of arms, or a mapping from names to arms")
    return dict(enumerate(arms))


def start_positions(arms: Mapping[Any, Any], start: Any) -> list[int]:
    """Return each named arm's position for its label in `start`, a list or a mapping by name."""
    if is_pandas(start, "Series") and set(start.index) == set(arms):
        start = dict(start.items())
    if isinstance(start, Mapping):
        if unmatched := [name for name in {**arms, **start} if (name in arms) != (name in start)]:
            raise ModelError(f"start and arms must have the same names; see {some(unmatched)}")
        start = [start[name] for name in arms]
    if isinstance(start, str) or not isinstance(start, Sized) or len(start) != len(arms):
        raise ModelError(f"start must list one state for each of the {len(arms)} arms")
    return [
        arm.states.position(state, f"start state of arm {name!r}:")
        for (name, arm), state in zip(arms.items(), start, strict=True)  # type: ignore[call-overload]
    ]


def join_arms(arms: Mapping[Any, Arm] | Iterable[Arm]) -> Arm:
    """Return one arm that holds the states of several, labelled ``(name, state)``.

    Machines of several types then share one table of indices, and one stream of arrivals can
    bring any of them. The arms of a list are named by position. They must be of one kind.

    Examples
    --------
    >>> press, lathe = ir.MarkovArm.from_sequence([1, 5]), ir.MarkovArm.from_sequence([2])
    >>> ir.gittins_index(ir.join_arms({"press": press, "lathe": lathe}), 0.9).order
    (('press', 1), ('press', 0), ('lathe', 0))
    """
    parts = named(arms)
    check_alike(parts)
    first = next(iter(parts.values()))
    for name, arm in parts.items():
        if isinstance(arm, ContinuousArm) != isinstance(first, ContinuousArm):
            raise ModelError(
                f"arm {name!r} is a {type(arm).__name__} and the first is a "
                f"{type(first).__name__}; only arms of one kind can be joined"
            )
    payoff, _ = one_payoff(first.rewards, first.costs)
    return rebuilt(
        first,
        sparse.block_diag([sparse.csr_array(moves_of(arm)) for arm in parts.values()]),
        {payoff: np.concatenate([payoffs_of(arm) for arm in parts.values()])},
        as_labels([(name, state) for name, arm in parts.items() for state in arm.states], None),
        [duration for arm in parts.values() for duration in getattr(arm, "durations", ())],
    )
