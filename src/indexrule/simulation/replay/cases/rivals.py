"""A user's own rules, as policies to race against the built-in ones."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from indexrule.runtime.arrays import Floats
from indexrule.simulation.replay.cases.policies import POLICIES, ReplayedSteps, StepPolicy
from indexrule.simulation.replay.rivals import Rival, ranks_by, rival_texts

_KNOWN = ("step", "case", "arrival", "worker", "done")


class ReadyStep(Mapping[str, Any]):
    """What is known of a step when it is ready. That never includes how long it will take."""

    __slots__ = ("_facts", "_path", "_position")

    def __init__(self, facts: dict[str, Any], path: list[str], position: int) -> None:
        self._facts, self._path, self._position = facts, path, position

    def __getitem__(self, name: str) -> Any:
        # A copy of the path for each step would take quadratic time in a long case.
        return tuple(self._path[: self._position]) if name == "done" else self._facts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(_KNOWN)

    def __len__(self) -> int:
        return len(_KNOWN)

    def __repr__(self) -> str:
        return repr(dict(self))


def with_rivals(rivals: Mapping[str, Rival] | None) -> dict[str, StepPolicy]:
    """Return the built-in policies, and one more for each of the user's rules."""
    texts = rival_texts(rivals, {name: each.text for name, each in POLICIES.items()}, "step")
    return POLICIES | {
        name: StepPolicy(texts[name], partial(_keys, name, rule))
        for name, rule in (rivals or {}).items()
    }


def _keys(name: str, rule: Rival, steps: ReplayedSteps, _: Sequence[str]) -> Floats:
    return ranks_by(name, rule, _ready_steps(steps))


def _ready_steps(steps: ReplayedSteps) -> Iterator[ReadyStep]:
    log, first, arrivals = steps.log, steps.first, steps.arrivals.tolist()
    cases, kinds = steps.case.tolist(), log.step[first:].tolist()
    workers = [-1] * len(cases) if log.worker is None else log.worker[first:].tolist()
    names, previous = (*log.workers, None), -1
    for case, kind, worker in zip(cases, kinds, workers, strict=True):
        if case != previous:
            path: list[str] = []
            previous = case
        facts = {
            "step": log.steps[kind],
            "case": log.cases[case],
            "arrival": arrivals[case - cases[0]],
            "worker": names[worker],
        }
        yield ReadyStep(facts, path, len(path))
        path.append(log.steps[kind])
