"""Random operations of arms, and random arrivals, for the simulator of arms."""

import bisect
import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from indexrule.models.arms.arrivals import Arrivals, BatchArrivals
from indexrule.models.arms.classical import (
    Arm,
    ContinuousArm,
    MarkovArm,
    SemiMarkovArm,
    moves_of,
    payoffs_of,
)


def stream(draw: Callable[[int], Any]) -> Iterator[Any]:
    """Yield random values one at a time, drawing them in growing blocks."""
    size = 16
    while True:
        yield from draw(size).tolist()
        size = min(2 * size, 4096)


class Node:
    """One state of one arm. Its row is read when the state is first visited."""

    def __init__(self, chain: "Chain", position: int) -> None:
        arm = chain.arm
        self.chain, self.position = chain, position
        self.label, self.payoff = arm.states[position], float(payoffs_of(arm)[position])
        self.key: tuple[float, ...] = chain.key(position)
        moves = moves_of(arm)
        targets: Any
        if isinstance(moves, np.ndarray):
            targets, weights = np.arange(len(moves)), moves[position]
        else:
            row = slice(*moves.indptr[position : position + 2])
            targets, weights = moves.indices[row], moves.data[row]
        self._targets = targets[weights > 0].tolist()
        self._sums = weights[weights > 0].cumsum().tolist()
        self.absorbing = self._targets in ([], [position])
        self.finished = self.absorbing and not self.payoff

    def duration(self) -> float:
        """Draw the length of one operation; for a continuous arm, the time to the next jump."""
        arm = self.chain.arm
        if isinstance(arm, SemiMarkovArm):
            return float(next(self.chain.durations[id(arm.durations[self.position])]))
        if isinstance(arm, ContinuousArm):
            return math.inf if self.absorbing else next(self.chain.exponentials) / self._sums[-1]
        return 1.0

    def following(self) -> "Node":
        """Draw the next state."""
        if self.absorbing:
            return self
        point = next(self.chain.uniforms) * self._sums[-1]
        return self.chain[self._targets[bisect.bisect_left(self._sums, point)]]


class Chain(dict[int, Node]):
    """An arm's states by position, with its random streams and each state's sort key."""

    def __init__(
        self, arm: Arm, key: Callable[[int], tuple[float, ...]], rng: np.random.Generator
    ) -> None:
        self.arm, self.key = arm, key
        self.uniforms: Iterator[float] = stream(rng.random)
        self.exponentials: Iterator[float] = stream(rng.standard_exponential)
        self.durations = {
            id(duration): stream(partial(duration.sample, rng))
            for duration in getattr(arm, "durations", ())
        }

    def __missing__(self, position: int) -> Node:
        node = self[position] = Node(self, position)
        return node


def arrival_times(
    arrivals: Arrivals, chain: Chain, rng: np.random.Generator
) -> Callable[[], Iterator[tuple[float, Node]]]:
    """Return a function that starts an endless run of (time, state of the new arm).

    In discrete time an arm that comes during a period is there from that period's end.
    """
    nodes = [chain[chain.arm.states.position(state)] for state in arrivals.states]
    if isinstance(arrivals, BatchArrivals):
        weights = arrivals.probabilities * arrivals.counts.any(axis=1)
        batches = [list(zip(nodes, counts.tolist(), strict=True)) for counts in arrivals.counts]
        total = min(1.0, float(weights.sum()))
        gaps = stream(partial(rng.geometric, total))
    else:
        weights, batches = arrivals.rates, [[(node, 1)] for node in nodes]
        total = float(weights.sum())
        gaps = stream(lambda size: rng.standard_exponential(size) / total)
    picks = stream(lambda size: rng.choice(len(weights), size, p=weights / weights.sum()))
    stamp = math.ceil if isinstance(chain.arm, MarkovArm) else float

    def run() -> Iterator[tuple[float, Node]]:
        time = 0.0
        while total:
            time += next(gaps)
            for node, count in batches[next(picks)]:
                yield from itertools.repeat((stamp(time), node), count)

    return run
