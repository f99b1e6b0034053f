"""Simulation of a set of arms under a policy."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from indexrule.bandits.gittins import index_of
from indexrule.bandits.reduction import reduce_arm
from indexrule.models.arms.arrivals import Arrivals, check_arrivals
from indexrule.models.arms.classical import Arm, ContinuousArm, MarkovArm
from indexrule.models.arms.ensembles import check_alike, named, start_positions
from indexrule.models.checks import Immutable, as_count, as_number, as_seed, frozen
from indexrule.models.discount import Discount, as_discount
from indexrule.models.errors import ModelError
from indexrule.models.indices import Indices
from indexrule.runtime.arrays import Floats
from indexrule.simulation.arms.paths import Chain, Node, arrival_times
from indexrule.simulation.arms.rules import ByFunction, ByPriority, RoundRobin, Rule
from indexrule.simulation.intervals import mean_interval

Policy = str | Indices | Callable[[tuple[Any, ...]], int]

_POLICIES = ("index", "myopic", "round_robin")
_FADED = math.log(1e4)
_NO_ARRIVAL: tuple[float, Node | None] = (math.inf, None)
_MAX_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class ArmSimulation(Immutable):
    """The total discounted reward, or tax, of simulated runs.

    Attributes
    ----------
    value
        The mean over the runs. It estimates, without bias, what `optimal_value` gives for the
        index rule.
    value_interval
        A 95% confidence interval for the expected total.
    value_samples
        Each run's total.
    """

    value: float
    value_interval: tuple[float, float]
    value_samples: Floats = field(repr=False)


def simulate_arms(
    arms: Iterable[Arm] | Mapping[Any, Arm],
    start: Any,
    discount: float | None = None,
    *,
    seed: int,
    discount_rate: float | None = None,
    arrivals: Arrivals | None = None,
    policy: Policy = "index",
    replications: int = 1000,
    horizon: float | None = None,
    max_steps: int | None = None,
    max_memory: float | None = None,
) -> ArmSimulation:
    """Estimate what a policy earns from a set of arms, or what tax it pays.

    Parameters
    ----------
    arms, start, discount, discount_rate
        As for `optimal_value`.
    seed
        The same seed gives the same result.
    arrivals
        New machines. All the arms must then be one and the same; `join_arms` makes one of several.
    policy
        ``"index"``; ``"myopic"``, the best reward or fall in cost per unit of time of a single
        operation; ``"round_robin"``, which passes over finished machines; an `Indices` to use as
        priorities; or a function that takes every machine's state, in order of joining, and
        returns the position of the one to operate. A `ContinuousArm` is chosen anew at each of
        its jumps and at each arrival.
    replications
        The number of independent runs.
    horizon
        Count only this many periods, or this much time. At discount 1 it is needed unless every
        run comes to rest.
    max_steps
        The limit on the operations and arrivals in one run; a million by default.
    max_memory
        As for `gittins_index`.

    Examples
    --------
    >>> mine = ir.MarkovArm([[0.5, 0.5], [0, 1]], rewards=[3, 0], states=["rich", "empty"])
    >>> problem = [mine, mine], ["rich", "rich"], 0.8
    >>> low, high = ir.simulate_arms(*problem, seed=1, replications=200).value_interval
    >>> low < ir.optimal_value(*problem) < high
    True
    """
    by_name = named(arms)
    check_alike(by_name)
    positions = start_positions(by_name, start)
    checked = as_discount(discount, discount_rate)
    runs = as_count(replications, "replications", at_least=2)
    max_steps = as_count(_MAX_STEPS if max_steps is None else max_steps, "max_steps", at_least=1)
    distinct = list(dict.fromkeys(by_name.values()))
    discrete = isinstance(distinct[0], MarkovArm)
    last = _as_horizon(horizon, discrete=discrete)
    if arrivals is not None:
        _check_open_problem(arrivals, distinct, endless=not checked.rate and horizon is None)

    rng = np.random.default_rng(as_seed(seed))
    make_rule = _rule_for(policy)
    chains = {
        arm: Chain(arm, _sort_key(policy, arm, checked, arrivals, max_memory), rng)
        for arm in distinct
    }
    nodes = [chains[arm][at] for arm, at in zip(by_name.values(), positions, strict=True)]
    coming = tuple if arrivals is None else arrival_times(arrivals, chains[distinct[0]], rng)
    values = np.empty(runs)
    for run in range(runs):
        clock = _Clock(checked, last, rng.standard_exponential(), discrete=discrete)
        values[run] = _Run(nodes, make_rule, iter(coming()), clock, max_steps).total()
    return ArmSimulation(float(values.mean()), mean_interval(values), frozen(values))


def _as_horizon(horizon: float | None, *, discrete: bool) -> float:
    if horizon is None:
        return math.inf
    if discrete:
        return as_count(horizon, "horizon", at_least=1)
    return as_number(horizon, "horizon", above=0)


def _check_open_problem(arrivals: Arrivals, arms: list[Arm], *, endless: bool) -> None:
    if len(arms) > 1:
        raise ModelError(
            "with arrivals all machines must be copies of one arm; make one with join_arms"
        )
    check_arrivals(arrivals, arms[0].states, discrete=isinstance(arms[0], MarkovArm))
    if endless:
        raise ModelError("with arrivals and discount 1 a run never ends; give horizon=")


def _rule_for(policy: Policy) -> Callable[[list[Node]], Rule]:
    if callable(policy):
        return partial(ByFunction, policy)
    if not isinstance(policy, Indices) and not (isinstance(policy, str) and policy in _POLICIES):
        raise ModelError(
            f"policy is {policy!r:.60}; use one of {_POLICIES}, an Indices or a function"
        )
    return RoundRobin if policy == "round_robin" else ByPriority


def _sort_key(
    policy: Policy,
    arm: Arm,
    discount: Discount,
    arrivals: Arrivals | None,
    max_memory: float | None,
) -> Callable[[int], tuple[float, ...]]:
    if isinstance(policy, Indices):
        indices = policy
    elif policy == "index":
        indices = index_of(arm, discount, arrivals, max_memory=max_memory)
    elif policy == "myopic":
        indices = Indices(reduce_arm(arm, discount).first_ratio(), arm.states)
    else:
        return lambda _: ()

    def key(position: int) -> tuple[float, ...]:
        place = indices.states.position(arm.states[position], "state for these priorities:")
        return -indices.values.item(place), -indices.tiebreak.item(place)

    return key


class _Clock:
    """The discounted time that has passed, and the end of one run.

    Cutting a run off would bias it. So once the discount has faded to 1e-4 it stays there, and the
    run goes on for an exponential time, which has the same expectation.
    """

    def __init__(self, discount: Discount, horizon: float, luck: float, *, discrete: bool) -> None:
        self._rate = discount.rate
        self._unit = discount.complement if discrete else discount.rate
        self._faded, extra = math.inf, math.inf
        if self._rate:
            self._faded, extra = _FADED / self._rate, luck / self._rate
            if discrete:
                self._faded, extra = self._faded // 1 + 1, extra // 1 + 1
        self.end = min(horizon, self._faded + extra)

    def __call__(self, time: float) -> float:
        time = min(time, self.end)
        if not (self._rate and time):
            return time
        decay = -self._rate * min(time, self._faded)
        return -math.expm1(decay) / self._unit + math.exp(decay) * max(0.0, time - self._faded)


class _Run:
    """The machines of one run, from the start until its clock ends."""

    def __init__(
        self,
        start: list[Node],
        make_rule: Callable[[list[Node]], Rule],
        arrivals: Iterator[tuple[float, Node]],
        clock: _Clock,
        max_steps: int,
    ) -> None:
        self.nodes: list[Node] = []
        self.rule, self.arrivals, self.clock = make_rule(self.nodes), arrivals, clock
        self.max_steps, self.steps = max_steps, 0
        self.tax = start[0].chain.arm.costs is not None
        self.payoffs, self.paying, self.unfinished = 0.0, 0, 0
        self.due, self.newcomer = next(arrivals, _NO_ARRIVAL)
        for node in start:
            self._join(node)

    def total(self) -> float:
        """Operate machines until the end, and return the discounted reward or tax."""
        now = passed = total = 0.0
        while now < self.clock.end:
            machine = self.rule.take()
            node = self.nodes[machine]
            self._count(node, -1)
            flow = (self.payoffs if self.paying else 0.0) if self.tax else node.payoff
            end, moves = self._operate(node, now)
            if math.isinf(min(end, self.clock.end)):
                return total + _for_ever(flow, node)
            now, before, passed = end, passed, self.clock(end)
            total += flow * (passed - before)
            while self.newcomer is not None and self.due <= min(now, self.clock.end):
                total += self.tax * self.newcomer.payoff * (passed - self.clock(self.due))
                self._step()
                self._join(self.newcomer)
                self.due, self.newcomer = next(self.arrivals, _NO_ARRIVAL)
            self.nodes[machine] = node.following() if moves else node
            self._count(self.nodes[machine], 1)
            self.rule.offer(machine)
            self._step()
        return total

    def _operate(self, node: Node, now: float) -> tuple[float, bool]:
        """Return when the next choice falls, and whether the machine moves then."""
        at_rest = node.absorbing and (self.rule.steady or (node.finished and not self.unfinished))
        if at_rest and self.newcomer is None:
            return math.inf, False
        end = now + node.duration()
        if end > self.due and isinstance(node.chain.arm, ContinuousArm):
            return self.due, False
        return end, True

    def _join(self, node: Node) -> None:
        self.nodes.append(node)
        self._count(node, 1)
        self.rule.offer(len(self.nodes) - 1)

    def _count(self, node: Node, change: int) -> None:
        self.payoffs += change * node.payoff
        self.paying += change * bool(node.payoff)
        self.unfinished += change * (not node.finished)

    def _step(self) -> None:
        self.steps += 1
        if self.steps > self.max_steps:
            raise ModelError(
                f"a run has passed the limit of {self.max_steps:,} steps without ending; give "
                "horizon=, discount more, or raise the limit with max_steps="
            )


def _for_ever(flow: float, node: Node) -> float:
    if flow:
        raise ModelError(
            f"the total at discount 1 is infinite: the policy stays for ever with a machine in "
            f"state {node.label!r}, at {flow:g} per unit of time; give horizon=, or discount it"
        )
    return 0.0
