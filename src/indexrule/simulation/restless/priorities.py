"""The policies that give each state of each kind of arm a fixed priority."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from indexrule.bandits.restless.batch import whittle_index_batch
from indexrule.bandits.restless.relaxation import lp_priorities, relax
from indexrule.bandits.restless.whittle import whittle_index
from indexrule.models.arms.population import Group, Population
from indexrule.models.arms.stacks import naming_arm
from indexrule.models.errors import ConvergenceError, ModelError
from indexrule.models.indices import Indices
from indexrule.runtime.arrays import Floats, Ints


class Problem(NamedTuple):
    """All that a policy may depend on."""

    population: Population
    budget: int
    allow_fewer: bool
    discount: float = 1.0


class Ranking(NamedTuple):
    """Each cell's rank, from 0 for the best. Arms of equal rank are chosen at random."""

    ranks: Ints
    wanted: int  # only the ranks below this are ever made active


def ranking_for(policy: object, problem: Problem) -> Ranking:
    """Return the ranking of a named policy, or of an `Indices`."""
    if isinstance(policy, Indices):
        priorities, tiebreak = _given(policy, problem.population)
        return ranking_of(priorities, tiebreak, allow_fewer=problem.allow_fewer)
    if not isinstance(policy, str) or policy not in POLICIES:
        raise ModelError(
            f"policy is {policy!r:.60}; use one of {', '.join(map(repr, POLICIES))}, an Indices "
            "or a function"
        )
    return ranking_of(POLICIES[policy](problem), None, allow_fewer=problem.allow_fewer)


def ranking_of(priorities: Floats, tiebreak: Floats | None, *, allow_fewer: bool) -> Ranking:
    """Rank cells, highest priority first. With `allow_fewer`, only positive ones are wanted."""
    keys = [-priorities] if tiebreak is None or not tiebreak.any() else [-tiebreak, -priorities]
    order = np.argsort(keys[0]) if len(keys) == 1 else np.lexsort(keys)
    steps = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    ranks = np.zeros(len(order), np.int64)
    ranks[order[1:]] = np.cumsum(steps)
    return Ranking(
        ranks, 1 + int((ranks[priorities > 0] if allow_fewer else ranks).max(initial=-1))
    )


def _whittle(problem: Problem) -> Floats:
    groups = problem.population.groups
    return np.concatenate([_whittle_of(group, problem).ravel() for group in groups])


def _whittle_of(group: Group, problem: Problem) -> Floats:
    kind = group.kinds.start
    if group.passive_transitions is not None:
        try:
            return whittle_index_batch(*group[1:], problem.discount)
        except (ModelError, ConvergenceError) as error:
            if not hasattr(error, "arm"):
                raise
            kind += error.arm  # it fails again below, under the name that the user gave it
    try:
        with naming_arm(problem.population.names[kind]):
            return whittle_index(problem.population.kinds[kind], problem.discount).values
    except (ModelError, ConvergenceError) as error:
        error.args = (f'{error}; or use policy="lp", which needs no index',)
        raise


def _lp(problem: Problem) -> Floats:
    population, budget, allow_fewer, _ = problem
    solution = relax(population, budget, allow_fewer=allow_fewer, from_start=True)
    return lp_priorities(population, solution)


def _myopic(problem: Problem) -> Floats:
    rewards = problem.population.rewards
    return rewards[1::2] - rewards[0::2]


def _random(problem: Problem) -> Floats:
    return np.ones(len(problem.population.kind_of))


def _given(indices: Indices, population: Population) -> tuple[Floats, Floats]:
    states = (state for kind in population.kinds for state in kind.states)
    places = [indices.states.position(state, "state for these priorities:") for state in states]
    return indices.values[places], indices.tiebreak[places]


POLICIES: dict[str, Callable[[Problem], Floats]] = {
    "whittle": _whittle,
    "lp": _lp,
    "myopic": _myopic,
    "random": _random,
}
