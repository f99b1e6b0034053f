"""What a model file holds: arms or a network, and the problem that is posed about them."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

from indexrule.models.arms.arrivals import Arrivals, check_arrivals
from indexrule.models.arms.classical import Arm, MarkovArm
from indexrule.models.arms.controlled import ControlledArm
from indexrule.models.arms.hidden import HiddenMarkovArm
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.checks import Immutable, as_count, settle
from indexrule.models.discount import as_discount
from indexrule.models.errors import ModelError, some
from indexrule.models.labels import Labels
from indexrule.models.network import QueueNetwork
from indexrule.models.text.spelt_labels import spell, spelt

AnyArm: TypeAlias = Arm | ControlledArm | RestlessArm
TIME_UNITS = {
    **{1e-9: "nanosecond", 1e-6: "microsecond", 1e-3: "millisecond", 1.0: "second"},
    **{60.0: "minute", 3600.0: "hour", 86400.0: "day", 604800.0: "week"},
}
"""The name of each unit of time, by its length in seconds."""

_MOST_REPEATED = 1_000_000  # machines in a start that is given by counts


@dataclass(frozen=True, eq=False)
class Model(Immutable):
    """The content of a model file. Exactly one of `arm`, `arms` and `network` is set.

    Attributes
    ----------
    arm
        One arm of any kind. Every machine is a copy of it.
    arms
        Several arms, by name. `start` and `arrivals` then refer to a state as ``(name, state)``,
        which is its label in `join_arms`.
    network
        A `QueueNetwork`. It takes no discount, arrivals or start.
    time_unit
        For a network, what its times and rates count, from ``"nanosecond"`` to ``"week"``. It only
        labels results.
    discount, discount_rate
        At most one of the two.
    arrivals
        `BatchArrivals` or `PoissonArrivals`.
    start
        The present state of each machine. One state will do for all the `copies` of an arm.
    copies
        For restless arms, how many machines are copies of `arm`, or of each named one of `arms`.
    notes
        What was assumed in reading the file, a sentence each. They are not saved.

    Examples
    --------
    >>> machine = ir.RestlessArm([[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]], [1, 0], [0, 0])
    >>> ir.Model(machine, discount=1, copies=3, start=[0]).start
    (0, 0, 0)
    """

    arm: AnyArm | None = None
    _: KW_ONLY
    arms: Mapping[str, AnyArm] | None = None
    network: QueueNetwork | None = None
    time_unit: str | None = None
    discount: float | None = None
    discount_rate: float | None = None
    arrivals: Arrivals | None = None
    start: tuple[Any, ...] = ()
    copies: int | Mapping[str, int] | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if sum(part is not None for part in (self.arm, self.arms, self.network)) != 1:
            raise ModelError("a model holds exactly one of arm, arms and network")
        if isinstance(self.start, str | Mapping) or not isinstance(self.start, Iterable):
            raise ModelError(f"start is {self.start!r:.60}; it must list a state for each machine")
        settle(self, start=tuple(self.start), notes=tuple(self.notes))
        if self.network is not None:
            self._check_network()
            return
        if self.time_unit is not None:
            raise ModelError("only a network takes a time_unit; remove it")
        arms = _checked_arms(self.arm, self.arms)
        if self.arms is not None:
            settle(self, arms=dict(self.arms))
        if self.discount is not None:
            settle(self, discount=as_discount(self.discount, self.discount_rate).factor)
        elif self.discount_rate is not None:
            settle(self, discount_rate=as_discount(None, self.discount_rate).rate)
        if self.start:
            states = all_states(self.arm, self.arms)
            settle(self, start=tuple(states[states.position(x, "start state")] for x in self.start))
        if self.copies is not None:
            self._settle_copies()
        if self.arrivals is not None:
            if not all(isinstance(arm, Arm) for arm in arms):
                raise ModelError("controlled and restless arms take no arrivals; remove them")
            discrete = all(isinstance(arm, MarkovArm) for arm in arms)
            check_arrivals(self.arrivals, all_states(self.arm, self.arms), discrete=discrete)

    @property
    def declared_copies(self) -> Mapping[Any, int]:
        """The `copies` by the name of the arm, which is None for a lone arm."""
        if self.copies is None:
            return {}
        return self.copies if isinstance(self.copies, Mapping) else {None: self.copies}

    def _settle_copies(self) -> None:
        arms: Mapping[Any, object] = self.arms or {None: self.arm}
        given = (
            self.copies if isinstance(self.copies, Mapping) else dict.fromkeys(arms, self.copies)
        )
        owners = [state[0] if self.arms else None for state in self.start]
        listed, copies = Counter(owners), {}
        for name, count in given.items():
            of = "" if name is None else f" of arm {name!r}"
            if name not in arms:
                raise ModelError(f"copies names {name!r}, which is not an arm of the model")
            if not isinstance(arms[name], RestlessArm):
                raise ModelError(f"only a restless arm has copies; remove the copies{of}")
            copies[name] = as_count(count, f"copies{of}", at_least=1)
            if self.start and listed[name] not in (1, copies[name]):
                raise ModelError(
                    f"there are {copies[name]:,} copies{of}, but states are given for "
                    f"{listed[name]:,}; give a state for each, or one for all"
                )
        counts = [copies.get(name, 1) if listed[name] == 1 else 1 for name in owners]
        start = repeated_states(zip(self.start, counts, strict=True))
        settle(self, copies=copies if self.arms else copies.get(None), start=tuple(start))

    def _check_network(self) -> None:
        if not isinstance(self.network, QueueNetwork):
            raise ModelError(f"network is {self.network!r:.60}; it must be a QueueNetwork")
        if self.time_unit not in (None, *TIME_UNITS.values()):
            raise ModelError(
                f"time_unit is {self.time_unit!r:.60}; use one of {', '.join(TIME_UNITS.values())}"
            )
        settings = self.discount, self.discount_rate, self.arrivals, self.start or None
        if any(setting is not None for setting in settings):
            raise ModelError("a network takes no discount, arrivals or start; remove them")
        if self.copies is not None:
            raise ModelError("a network takes no copies; remove them")


def repeated_states(counts: Iterable[tuple[Any, int]]) -> list[Any]:
    """Return a state for each machine, from pairs of a state and how many machines are in it."""
    pairs = list(counts)
    if (total := sum(count for _, count in pairs)) > max(_MOST_REPEATED, len(pairs)):
        raise ModelError(
            f"the start would list {total:,} machines, past the limit of {_MOST_REPEATED:,}; "
            "give only the number of copies, and no start"
        )
    return [state for state, count in pairs for _ in range(count)]


def all_states(arm: AnyArm | None, arms: Mapping[str, AnyArm] | None) -> Labels:
    """Return the states of one arm, or those of several as ``(name, state)``."""
    if arm is not None:
        return arm.states
    return Labels((name, state) for name, each in (arms or {}).items() for state in each.states)


def find_states(model: Model, given: Iterable[object], name: str) -> tuple[Any, ...]:
    """Return the states that a file or a flag, called `name`, gives as labels or as their texts.

    Any run of observations names the belief that it leads to, though only the first is its label.
    """
    states = all_states(model.arm, model.arms)
    texts = spelt(states)

    def position(label: object) -> int:
        if label in states:
            return states.position(label)
        text = spell(label)
        return texts.position(text if text in texts else _belief(model, text), f"{name} state")

    return tuple(states[position(label)] for label in given)


def _belief(model: Model, text: str) -> str:
    named = [(f"{name}:", arm) for name, arm in (model.arms or {}).items()]
    for prefix, arm in [("", model.arm), *named]:
        if isinstance(arm, HiddenMarkovArm) and text.startswith(root := f"{prefix}start/"):
            texts, run = spelt(arm.observations), text.removeprefix(root).split("/")
            seen = [arm.observations[texts.position(each, "observation")] for each in run]
            return prefix + arm.state_after(seen)
    return text


def absorbing_note(states: list[Any]) -> str:
    """Return the sentence that reports states which are only ever a target."""
    if len(states) == 1:
        return f"No move leaves {states[0]!r}, so it is taken to be absorbing."
    return (
        f"No move leaves {some(states)}, so these {len(states):,} states are taken to be absorbing."
    )


def _checked_arms(arm: object, arms: object) -> list[AnyArm]:
    if arms is not None and not (
        isinstance(arms, Mapping) and arms and all(isinstance(name, str) for name in arms)
    ):
        raise ModelError("arms must map at least one name, which is text, to an arm")
    given = (
        {f"arm {k!r}": v for k, v in arms.items()} if isinstance(arms, Mapping) else {"arm": arm}
    )
    checked = []
    for name, each in given.items():
        if not isinstance(each, AnyArm):
            raise ModelError(f"{name} is {each!r:.60}; it must be an arm, such as a MarkovArm")
        checked.append(each)
    return checked
