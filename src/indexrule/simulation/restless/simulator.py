"""Simulation of restless arms, of which a fixed number are active in each period."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from indexrule.models.arms.population import Population, as_population
from indexrule.models.arms.restless import RestlessArm
from indexrule.models.checks import Immutable, as_count, as_seed, check_memory, frozen
from indexrule.models.discount import as_discount
from indexrule.models.errors import ModelError
from indexrule.models.indices import Indices
from indexrule.models.notebook import ShownAsTable
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Floats
from indexrule.runtime.threads import Progress
from indexrule.simulation.intervals import mean_interval
from indexrule.simulation.replications import Report, replicate
from indexrule.simulation.restless.by_arm import ByFunction, ByPriority
from indexrule.simulation.restless.by_count import ByCount, is_faster_by_count
from indexrule.simulation.restless.priorities import Problem, Ranking, ranking_for

if TYPE_CHECKING:
    import pandas as pd

Runner: TypeAlias = Callable[[np.random.Generator], Callable[[int], float]]

_PERIODS_A_RUN = 1000  # by default runs are added only when each can have this many periods
_FEWEST_RUNS, _MOST_RUNS = 4, 16
_LEAST_WARMUP = 100
_PERIODS_A_REPORT = 256  # between two looks at progress and at Ctrl-C
_CLEAR_DRIFT = 2  # times the half-width of the drift's own 95% interval
_BYTES_AN_ARM = 48


@dataclass(frozen=True, eq=False, repr=False)
class RestlessSimulation(Immutable, ShownAsTable):
    """The long-run reward per period of all arms together, from `simulate_restless`.

    Attributes
    ----------
    mean, interval
        The estimate, and its 95% confidence interval.
    samples
        The mean of each independent run.
    periods, warmup
        The periods that were measured in all runs together, and those that each discarded first.
    settled
        False if the reward was still clearly rising or falling. The interval may then miss the
        long-run value, and a longer run is needed.
    notes
        A sentence that says so, in that case.
    """

    mean: float
    interval: tuple[float, float]
    samples: Floats
    periods: int
    warmup: int
    settled: bool = True
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        low, high = self.interval
        return (
            f"<RestlessSimulation of {self.periods:,} periods: {self.mean:.6g} a period "
            f"({low:.6g} to {high:.6g}){'' if self.settled else ', not settled'}>"
        )

    def to_frame(self) -> "pd.DataFrame":
        """Return one row, with the columns ``mean``, ``low``, ``high`` and ``settled``."""
        import pandas as pd

        row = (self.mean, *self.interval, self.settled)
        return pd.DataFrame([row], columns=["mean", "low", "high", "settled"])


def simulate_restless(
    arms: RestlessArm | Iterable[RestlessArm] | Mapping[Any, RestlessArm],
    budget: int,
    *,
    seed: int = 0,
    periods: int = 20_000,
    policy: str | Indices | Callable[[Any], Any] = "whittle",
    copies: Any = None,
    start: Any = None,
    allow_fewer: bool = False,
    discount: float = 1.0,
    replications: int | None = None,
    warmup: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    max_memory: float | None = None,
) -> RestlessSimulation:
    """Estimate the long-run reward per period of all arms together, under a policy.

    One seed gives the same result on any executor and any number of threads. Memory does not grow
    with the number of periods.

    Parameters
    ----------
    arms, budget, copies
        As for `restless_bound`.
    seed
        A whole number that fixes all the randomness.
    periods
        How many periods to measure, all replications together. It is rounded up to
        the same number for each, which is at least 2.
    policy
        Which arms are active. Those of equal priority are chosen at random.

        - ``"whittle"``: those of largest Whittle index.
        - ``"lp"``: by the linear program of `restless_bound`. It needs no indexability.
        - ``"myopic"``: those whose reward in this period gains most from being active.
        - ``"random"``: any.
        - An `Indices`: those whose states it ranks highest.
        - A function. It gets an array of every arm's state, and returns the positions of the
          active arms, or True or False for each arm. Runs call it from several threads at once,
          so it should keep no state of its own.
    start
        The state in which each arm, or each copy, starts. By default, its first state.
    allow_fewer
        Leave an arm passive unless its priority is above 0, even if the budget is not used up.
    discount
        The discount of the Whittle indices. The reward is a long-run average in any case.
    replications
        How many independent runs share the periods: by default from 4 to 16.
    warmup
        The periods that each run discards first. By default, a quarter of those that it measures,
        and at least 100.
    executor
        A `concurrent.futures.Executor` or a Dask client. By default, a thread for each core.
    progress
        A function that is called now and then with the periods done and their total.
    max_memory
        The bytes that the arms of one run may take.

    References
    ----------
    Whittle (1988), "Restless bandits: activity allocation in a changing world".

    Gast, Gaujal and Yan (2023), "Linear program-based policies for restless bandits".

    Examples
    --------
    >>> machine = ir.RestlessArm([[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]], [1, 0], [0, 0])
    >>> round(ir.simulate_restless(machine, 20, copies=100, seed=1).mean)
    40
    >>> round(ir.simulate_restless(machine, 20, copies=100, seed=1, policy="random").mean)
    27
    """
    population = as_population(arms, copies, start)
    active = population.as_budget(budget, allow_fewer=allow_fewer)
    plan = RunPlan.of(seed, periods, replications, warmup)
    problem = Problem(population, active, allow_fewer, as_discount(discount).factor)
    if problem.discount < 1 and policy != "whittle":
        raise ModelError('discount= is only for policy="whittle"; leave it out')
    if callable(policy):
        _check_size(population, max_memory)
        runner: Runner = ByFunction(population, policy, active, allow_fewer)
    else:
        runner = runner_for(population, ranking_for(policy, problem), active, max_memory)
    return plan.run(runner, executor, progress)


def runner_for(
    population: Population, ranking: Ranking, budget: int, max_memory: float | None
) -> Runner:
    """Return the faster way to run a priority policy."""
    if is_faster_by_count(population):
        return ByCount(population, ranking, budget)
    _check_size(population, max_memory)
    return ByPriority(population, ranking, budget)


def _check_size(population: Population, max_memory: float | None) -> None:
    check_memory(_BYTES_AN_ARM * population.size, f"{population.size:,} arms", max_memory)


@dataclass(frozen=True)
class RunPlan:
    """The seed of each independent run, and the periods that it discards and measures."""

    seeds: list[np.random.SeedSequence]
    warmup: int
    length: int

    @classmethod
    def of(
        cls, seed: int, periods: int, replications: int | None = None, warmup: int | None = None
    ) -> "RunPlan":
        """Check the arguments of `simulate_restless`, and fill in their defaults."""
        periods = as_count(periods, "periods", at_least=1)
        runs = min(max(periods // _PERIODS_A_RUN, _FEWEST_RUNS), _MOST_RUNS)
        if replications is not None:
            runs = as_count(replications, "replications", at_least=2)
        length = max(2, -(-periods // runs))
        discarded = (
            max(_LEAST_WARMUP, length // 4) if warmup is None else as_count(warmup, "warmup")
        )
        return cls(as_seed(seed).spawn(runs), discarded, length)

    def run(
        self, runner: Runner, executor: Executor | None, progress: Progress | None
    ) -> RestlessSimulation:
        """Make the runs, and summarize them."""
        halves = np.array([self.length // 2, self.length - self.length // 2])
        # Each run discards one period more than the last, so that arms which move in a fixed cycle
        # are not measured from the same point of it every time.
        stages = [
            [self.warmup + run * bool(self.warmup), *halves.tolist()]
            for run in range(len(self.seeds))
        ]
        tasks = [partial(_run, runner, *pair) for pair in zip(self.seeds, stages, strict=True)]
        totals = np.array(list(replicate(tasks, list(map(sum, stages)), executor, progress)))[:, 1:]
        if not np.isfinite(totals.sum()):
            raise ModelError("the total reward is too large for a double; scale the rewards down")
        return self._summary(totals.sum(axis=1) / self.length, *(totals / halves).T)

    def _summary(self, samples: Floats, early: Floats, late: Floats) -> RestlessSimulation:
        """Estimate the mean. The interval also covers that of the runs' later halves.

        Those depend less on the start, so the interval grows on the side of any drift.
        """
        ends = [*mean_interval(samples), *mean_interval(late)]
        low, high = mean_interval(late - early)
        noise = _CLEAR_DRIFT * (high - low) / 2 + 1e-12 * float(np.abs(samples).max())
        settled = abs(high + low) / 2 <= noise
        note = Caveat(
            f"The reward had not settled: it went from {early.mean():,.6g} to {late.mean():,.6g} "
            "a period between the two halves of the runs, so the interval may miss the long-run "
            "value. Simulate for longer, with periods=."
        )
        return RestlessSimulation(
            mean=float(samples.mean()),
            interval=(min(ends), max(ends)),
            samples=frozen(samples),
            periods=self.length * len(samples),
            warmup=self.warmup,
            settled=settled,
            notes=() if settled else (note,),
        )


def _run(
    runner: Runner, seed: np.random.SeedSequence, stages: list[int], report: Report
) -> list[float]:
    """Return the total reward of each stage of one run."""
    advance, totals, done = runner(np.random.Generator(np.random.SFC64(seed))), [], 0
    for periods in stages:
        totals.append(0.0)
        for first in range(0, periods, _PERIODS_A_REPORT):
            report(done + first)
            totals[-1] += advance(min(_PERIODS_A_REPORT, periods - first))
        done += periods
    return totals
