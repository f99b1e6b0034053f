"""Which arm to operate, and with which action (§3.3).

Fix a policy for each arm, and the problem is an ordinary one, whose value is one bound. For the
other, put each arm's envelope into the formula for that value, as if one policy were best at every
charge: the Whittle integral, which bounds every policy (Brown and Smith, 2013). Under domination
one policy is, and the two meet.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from indexrule.bandits.controlled.envelope import TIE, leak_of, trace
from indexrule.bandits.controlled.product_space import Option, ProductSpace
from indexrule.bandits.profiles import Profile, index_rule_value, profiles
from indexrule.bandits.ranking import run_engine
from indexrule.bandits.reduction import reduce_arm
from indexrule.bandits.value import optimal_value
from indexrule.engine.problem import TooLargeError
from indexrule.models.arms.classical import MarkovArm
from indexrule.models.arms.controlled import ControlledArm, DiscreteArm, as_discrete_arm
from indexrule.models.arms.ensembles import check_alike, named, start_positions
from indexrule.models.checks import as_count, memory_limit
from indexrule.models.discount import Discount, as_discount
from indexrule.runtime.arrays import Ints, Matrix

MAX_JOINT_STATES = 100_000
"""The largest product space that is solved exactly, unless ``max_states`` says otherwise."""

_EVEN_CHARGES = 8
_POLISHED = 100  # arms, those of highest index, whose policies are then improved one at a time

Plan = tuple[int, ...]
"""An action's position for each state; empty for an arm without actions."""


@dataclass(frozen=True)
class SuperprocessSolution:
    """What to do now, and how good it is.

    Attributes
    ----------
    lower, upper
        Bounds on the greatest reward, or on the least tax. The policy found attains `lower` for
        rewards and `upper` for taxes.
    optimal
        Whether the bounds meet, so that the policy is optimal.
    arm
        The arm to operate now: its position in a list, or its name in a mapping.
    action
        The action to take; None for an arm that has none.
    method
        ``"domination"``, ``"dynamic_programming"`` or ``"bounds"``.
    policies
        For each arm in order, an action for each of its states, or None if it has no actions. The
        policy is the index rule on ``arm.with_policy(actions)``. None under dynamic programming,
        where an action depends on every arm's state: solve again after each step.
    """

    lower: float
    upper: float
    optimal: bool
    arm: Any
    action: Any
    method: Literal["domination", "dynamic_programming", "bounds"]
    policies: tuple[tuple[Any, ...] | None, ...] | None


def solve_superprocesses(
    arms: Iterable[DiscreteArm] | Mapping[Any, DiscreteArm],
    start: Any,
    discount: float | None = None,
    *,
    discount_rate: float | None = None,
    max_states: int | None = None,
    max_memory: float | None = None,
) -> SuperprocessSolution:
    """Choose the arm and the action, for the greatest reward or the least tax.

    1. If each arm has a policy that dominates wherever it can go from its start, the index rule on
       those policies is optimal (see `dominating_policy`, and Theorems 3.4 and 3.5).
    2. If not, dynamic programming finds the optimum, provided that the joint states fit.
    3. If they do not, the result is a good policy and bounds on the optimum.

    Parameters
    ----------
    arms
        A list of arms or a mapping from names to arms, each a `ControlledArm` or a `MarkovArm`.
    start
        Each arm's present state, as a list or as a mapping by name.
    discount, discount_rate
        As for `optimal_value`. At discount 1 the total must be finite.
    max_states
        The limit on the joint states for dynamic programming, which is the product of the numbers
        of states that the arms can reach; 100,000 by default.
    max_memory
        The bytes that the computation may allocate; 8 GiB by default. Dynamic programming that
        would pass it gives way to the bounds.

    References
    ----------
    Varaiya, Walrand and Buyukkoc (1983), §3.3.

    Brown and Smith (2013), Optimal sequential exploration, for the upper bound.

    Examples
    --------
    >>> plot = ir.ControlledArm(
    ...     {"sell": [[0, 1], [0, 1]], "rent": [[1, 0], [0, 1]]},
    ...     {"sell": [3, 0], "rent": [2, 0]},
    ...     states=["owned", "sold"],
    ... )
    >>> other = ir.MarkovArm.from_sequence([2.5])
    >>> found = ir.solve_superprocesses([plot, other], ["owned", 0], 0.9)
    >>> found.arm, found.action, round(found.lower, 6)
    (0, 'sell', 25.5)
    """
    by_name = {name: as_discrete_arm(arm, f"arm {name!r}") for name, arm in named(arms).items()}
    check_alike({name: _stand_in(arm) for name, arm in by_name.items()})
    positions = start_positions(by_name, start)
    checked = as_discount(discount, discount_rate)
    limit = MAX_JOINT_STATES if max_states is None else max_states
    limit = as_count(limit, "max_states", at_least=1)

    studies = {arm: _Study(arm, checked, max_memory) for arm in dict.fromkeys(by_name.values())}
    problem = _Problem([studies[arm] for arm in by_name.values()], positions, checked)
    dominated = all(study.dominates_from(position) for study, position in problem.members)
    plans = [study.plan_at(-math.inf) for study, _ in problem.members]
    if not dominated:
        plans = problem.search()
    attained = optimal_value(
        [study.machine(plan) for (study, _), plan in zip(problem.members, plans, strict=True)],
        [study.arm.states[position] for study, position in problem.members],
        discount,
        discount_rate=discount_rate,
        max_memory=max_memory,
    )
    solution = problem.index_rule(plans, attained)
    if not dominated:
        exact = problem.dynamic_programme(plans, limit, memory_limit(max_memory))
        solution = exact or problem.with_bound(solution)
    return replace(solution, arm=list(by_name)[solution.arm])


def _stand_in(arm: DiscreteArm) -> MarkovArm:
    """Return an ordinary arm with the same kind of payoff."""
    if isinstance(arm, MarkovArm):
        return arm
    return MarkovArm([[1.0]], [0.0]) if arm.costs is None else MarkovArm([[1.0]], costs=[0.0])


def _reached(moves: Matrix, start: int) -> Ints:
    """Return the states that can follow `start`, which comes first."""
    order = breadth_first_order(sparse.csr_array(moves), start, return_predecessors=False)
    return order.astype(np.int64)


class _Study:
    """What is known of one arm on its own."""

    def __init__(self, arm: DiscreteArm, discount: Discount, max_memory: float | None) -> None:
        self.arm, self.discount, self.max_memory = arm, discount, max_memory
        self._profiles: dict[tuple[Plan, int], Profile] = {}
        self.envelope = None
        self.ranges: list[list[tuple[int, float]]] = []
        if isinstance(arm, ControlledArm):
            self.envelope = trace(arm, discount, max_memory)
            self.ranges = [self.envelope.ranges(state) for state in range(len(arm.states))]
        self.switches = [charge for own in self.ranges for _, charge in own[1:]]

    def plan_at(self, charge: float) -> Plan:
        """Return the best actions just below a charge. A state that retires takes its first."""
        return tuple(
            own[sum(begins >= charge for _, begins in own[1:])][0] if len(own) > 1 else own[0][0]
            for own in self.ranges
        )

    def labels(self, plan: Plan) -> tuple[Any, ...] | None:
        if isinstance(self.arm, MarkovArm):
            return None
        return tuple(self.arm.actions[action] for action in plan)

    def machine(self, plan: Plan) -> MarkovArm:
        return (
            self.arm if isinstance(self.arm, MarkovArm) else self.arm.with_policy(self.labels(plan))
        )

    def profile(self, plan: Plan, start: int) -> Profile:
        if (plan, start) not in self._profiles:
            found = profiles(self.machine(plan), [start], self.discount, self.max_memory)
            self._profiles[plan, start] = found[0]
        return self._profiles[plan, start]

    def best_profile(self, start: int) -> Profile:
        """Return the profile of the envelope."""
        if self.envelope is None or self.dominates_from(start):
            return self.profile(self.plan_at(-math.inf), start)
        return self.envelope.profile(start)

    def dominates_from(self, start: int) -> bool:
        """Tell whether Whittle's condition holds in every state that its policy would reach."""
        if not self.switches:
            return True
        moves = self.machine(self.plan_at(-math.inf)).transitions
        return all(len(self.ranges[state]) == 1 for state in _reached(moves, start))

    def reachable(self, start: int) -> Ints:
        moves = self.arm.transitions
        return _reached(moves.sum(axis=0) if moves.ndim == 3 else moves, start)

    def options(self, number: int, states: Ints) -> list[Option]:
        """Return this arm's actions on some of its states, as arm `number` of a problem."""
        arm, rewards = self.arm, self.arm.rewards
        matrices = [arm.transitions] if isinstance(arm, MarkovArm) else list(arm.transitions)
        shape = len(matrices), len(arm.states)
        rewards = np.zeros(shape) if rewards is None else rewards.reshape(shape)
        available = np.ones(shape, np.bool_) if isinstance(arm, MarkovArm) else arm.available
        return [
            Option(
                number,
                action,
                sparse.csr_array(moves[states][:, states]),
                rewards[action, states],
                available[action, states],
            )
            for action, moves in enumerate(matrices)
        ]


class _Problem:
    """The arms together, each in its start state."""

    def __init__(self, studies: list[_Study], positions: list[int], discount: Discount) -> None:
        self.members = list(zip(studies, positions, strict=True))
        self.discount, self.tax = discount, studies[0].arm.costs is not None

    def worth(self, seen: Sequence[Profile]) -> float:
        """Return the reward, or minus the tax."""
        value = index_rule_value(seen, leak_of(self.discount), tax=self.tax)
        return -value if self.tax else value

    def profiles(self, plans: Sequence[Plan]) -> list[Profile]:
        pairs = zip(self.members, plans, strict=True)
        return [study.profile(plan, position) for (study, position), plan in pairs]

    def search(self) -> list[Plan]:
        """Return good plans: those for the best of several charges, then improved arm by arm.

        The other arms act on each like a charge. The more of them there are, the higher it is, so
        the charges tried crowd towards the top.
        """
        studies = dict.fromkeys(study for study, _ in self.members)
        switches = np.unique([charge for study in studies for charge in study.switches])[::-1]
        even = np.linspace(0, len(switches) - 1, _EVEN_CHARGES).astype(np.int64)
        ranks = np.union1d(even, 2 ** np.arange(len(switches).bit_length()) - 1)
        tried = []
        for charge in [*switches[ranks[::-1]], math.inf]:
            at_charge = {study: study.plan_at(charge) for study in studies}
            tried.append([at_charge[study] for study, _ in self.members])
        plans = list(max(tried, key=lambda plans: self.worth(self.profiles(plans))))
        seen = self.profiles(plans)
        most = self.worth(seen)
        for arm in np.argsort([-one.levels.max() for one in seen], kind="stable")[:_POLISHED]:
            study, position = self.members[arm]
            for plan in dict.fromkeys(other[arm] for other in tried if other[arm] != plans[arm]):
                trial = [*seen[:arm], study.profile(plan, position), *seen[arm + 1 :]]
                if (worth := self.worth(trial)) > most:
                    plans[arm], seen, most = plan, trial, worth
        return plans

    def index_rule(self, plans: Sequence[Plan], value: float) -> SuperprocessSolution:
        """Return the solution as if these plans dominated."""
        arm = int(np.argmax([one.levels.max() for one in self.profiles(plans)]))
        pairs = zip(self.members, plans, strict=True)
        policies = tuple(study.labels(plan) for (study, _), plan in pairs)
        action = None if (own := policies[arm]) is None else own[self.members[arm][1]]
        return SuperprocessSolution(value, value, True, arm, action, "domination", policies)

    def with_bound(self, solution: SuperprocessSolution) -> SuperprocessSolution:
        """Add the Whittle integral, on the far side of the value attained."""
        best = {(study, at): study.best_profile(at) for study, at in dict.fromkeys(self.members)}
        seen = [best[member] for member in self.members]
        attained, bound = solution.lower, self.worth(seen) * (-1 if self.tax else 1)
        terms = abs(self.worth([Profile(np.abs(levels), times) for levels, times in seen]))
        if abs(bound - attained) <= TIE * terms:
            return replace(solution, method="bounds")
        lower, upper = sorted([attained, bound])
        return replace(solution, lower=lower, upper=upper, optimal=False, method="bounds")

    def dynamic_programme(
        self, plans: Sequence[Plan], max_states: int, max_bytes: float
    ) -> SuperprocessSolution | None:
        """Return the optimum, starting from the index rule on these plans; None past the limits."""
        kept, count = [], 1
        for study, position in self.members:
            kept.append(study.reachable(position))  # so the start is joint state 0
            if (count := count * len(kept[-1])) > max_states:
                return None
        options: list[Option] = []
        costs, firsts = [], []
        for number, ((study, _), states) in enumerate(zip(self.members, kept, strict=True)):
            own = study.arm.costs
            costs.append(np.zeros(len(states)) if own is None else own[states])
            firsts.append(len(options))
            options += study.options(number, states)
        space = ProductSpace(options, costs, self.discount)

        policy, highest = np.zeros(count, dtype=np.int64), np.full(count, -np.inf)
        for number, ((study, _), plan) in enumerate(zip(self.members, plans, strict=True)):
            reduced = reduce_arm(study.machine(plan), self.discount)
            states = kept[number][space.states_of(number)]
            index = run_engine(reduced, (), study.max_memory).index[states]
            choice = firsts[number] + (np.array(plan)[states] if plan else 0)
            policy, highest = np.where(index > highest, choice, policy), np.maximum(index, highest)
        try:
            values, policy = space.solve(policy, max_bytes)
        except TooLargeError:
            return None
        value, now = float(0.0 - values[0] if self.tax else values[0]), options[policy[0]]
        arm = self.members[now.arm][0].arm
        action = arm.actions[now.action] if isinstance(arm, ControlledArm) else None
        return SuperprocessSolution(
            value, value, True, now.arm, action, "dynamic_programming", None
        )
