"""The exact optimum of a few superprocesses, by policy iteration on their joint states.

One arm moves at a time, and a good policy seldom returns to an arm that it has left. So its chain
falls into small strongly connected blocks, and each policy is evaluated exactly, block by block.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from indexrule.bandits.controlled.envelope import TIE, leak_of
from indexrule.engine.problem import TooLargeError
from indexrule.engine.visits import SMALL, expected_visits, solve_small_blocks
from indexrule.models.discount import Discount
from indexrule.models.errors import ConvergenceError
from indexrule.runtime.arrays import Bools, Floats, Ints, Matrix
from indexrule.runtime.jit import kernel

_MOST_ROUNDS = 1000
_SLICE = 2**14  # joint states in one call of a kernel
_REFINABLE = 1e-14  # with a fainter leak, a residual's own rounding would swamp the correction


@dataclass(frozen=True, eq=False)
class Option:
    """One action of one arm, on that arm's own states. `rewards` is 0 in a tax problem."""

    arm: int
    action: int
    moves: "sparse.csr_array[np.float64]"
    rewards: Floats
    available: Bools


class ProductSpace:
    """The joint states, numbered so that the last arm's state changes fastest.

    Parameters
    ----------
    options
        Every action of every arm.
    costs
        Each arm's costs, which are 0 in a bandit problem.
    """

    def __init__(
        self, options: Sequence[Option], costs: Sequence[Floats], discount: Discount
    ) -> None:
        self.options, self.costs, self.sizes = options, costs, [len(own) for own in costs]
        self.factor, self.leak = discount.factor, leak_of(discount)
        self.count = math.prod(self.sizes)
        self.strides = [self.count // int(before) for before in np.cumprod(self.sizes)]

    def states_of(self, arm: int) -> Ints:
        """Return one arm's state in each joint state."""
        return np.arange(self.count) // self.strides[arm] % self.sizes[arm]

    def solve(self, policy: Ints, max_bytes: float) -> tuple[Floats, Ints]:
        """Improve a policy, an option for each joint state, until it is optimal.

        Returns its values, which for taxes are negative, and the policy.
        """
        widest = max(int(np.diff(option.moves.indptr).max()) for option in self.options)
        if (needed := self.count * (64 * widest + 256)) > max_bytes:
            raise TooLargeError(needed, "the moves between joint states")
        for _ in range(_MOST_ROUNDS):
            chain, rewards = self._chain(policy)
            blocks = _Blocks(chain, self.leak, max_bytes)
            values, low = blocks.totals(rewards), np.zeros(self.count)
            if self.leak > _REFINABLE:
                # Values near 1 / (1 - a) round away their differences; a low word keeps them.
                residual = np.empty(self.count)
                for number, gain, _ in self._gains(values, low):
                    residual[policy == number] = gain[policy == number]
                low = blocks.totals(residual)
            better = self._improve(policy, values, low)
            if (better == policy).all():
                return values + low, policy
            policy = better
        raise ConvergenceError(
            f"policy iteration on {self.count:,} joint states did not end in {_MOST_ROUNDS} "
            "rounds; max_states=1 gives bounds instead"
        )

    def _improve(self, policy: Ints, values: Floats, low: Floats) -> Ints:
        better, most = policy.copy(), np.zeros(self.count)
        noise = 0.0 if self.leak > _REFINABLE else np.abs(values)
        for number, gain, terms in self._gains(values, low):
            wins = (gain > most) & (gain > TIE * (terms + noise))
            better[wins], most[wins] = number, gain[wins]
        return better

    def _payoffs(self) -> Iterator[tuple[int, Option, Ints, Floats]]:
        """Yield each option, with its arm's state and one period's payoff in each joint state."""
        taxed = [arm for arm, costs in enumerate(self.costs) if costs.any()]
        for arm in range(len(self.sizes)):
            states, idle = self.states_of(arm), np.zeros(self.count)
            for other in taxed:
                if other != arm:
                    idle += self.costs[other][self.states_of(other)]
            for number, option in enumerate(self.options):
                if option.arm == arm:
                    yield number, option, states, option.rewards[states] - idle

    def _gains(self, values: Floats, low: Floats) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield what each option gains over the values, and the size of the terms in that."""
        for number, option, states, payoff in self._payoffs():
            moves, stride = option.moves, self.strides[option.arm]
            rows = moves.indptr.astype(np.int64), moves.indices.astype(np.int64), moves.data
            rise, spread = _expected_rise(*rows, states, stride, values, low)
            gain = payoff - self.leak * (values + low) + self.factor * rise
            terms = np.abs(payoff) + self.leak * np.abs(values) + spread
            yield number, np.where(option.available[states], gain, -np.inf), terms

    def _chain(self, policy: Ints) -> tuple[Matrix, Floats]:
        """Return a policy's discounted moves and its payoffs."""
        parts, taken, rewards = [], [], np.empty(self.count)
        for number, option, states, payoff in self._payoffs():
            joint = np.flatnonzero(policy == number)
            stride, rows = self.strides[option.arm], option.moves[states[joint]]
            others = np.repeat(joint - states[joint] * stride, np.diff(rows.indptr))
            entries = self.factor * rows.data, others + rows.indices * np.int64(stride), rows.indptr
            parts.append(sparse.csr_array(entries, (len(joint), self.count)))
            taken.append(joint)
            rewards[joint] = payoff[joint]
        return sparse.vstack(parts, "csr")[np.concatenate(taken).argsort()], rewards


def _ordered_blocks(chain: "sparse.csr_array[np.float64]") -> Ints:
    """Return each state's strongly connected block, numbered so that no move leads higher."""
    count, blocks = connected_components(chain, connection="strong")
    sources, targets = np.repeat(blocks, np.diff(chain.indptr)), blocks[chain.indices]
    if (targets <= sources).all():  # SciPy's algorithm gives this order, but does not promise it
        return blocks.astype(np.int64)
    sorter = TopologicalSorter[int](dict.fromkeys(range(count), ()))
    for source, target in np.unique([sources, targets], axis=1).T.tolist():
        if source != target:
            sorter.add(source, target)
    return np.argsort(list(sorter.static_order()))[blocks]


class _Blocks:
    """A chain, renumbered so that each strongly connected block follows all that it leads to."""

    def __init__(self, chain: Matrix, leak: float, max_bytes: float) -> None:
        blocks = _ordered_blocks(sparse.csr_array(chain))
        self.leak, self.order = leak, blocks.argsort(kind="stable")
        rows = sparse.csr_array(chain[self.order])
        self.rows, self.columns = rows.indptr.astype(np.int64), self.order.argsort()[rows.indices]
        self.moves = rows.data
        sizes = np.bincount(blocks)
        self.bounds = np.append(0, sizes.cumsum())
        if (needed := 40 * int(sizes.max()) ** 2) > max_bytes:
            raise TooLargeError(needed, f"a block of {sizes.max():,} joint states")
        large = np.flatnonzero(sizes > SMALL)
        slices = np.searchsorted(self.bounds, np.arange(0, len(blocks), _SLICE))
        self.cuts = np.unique(np.concatenate([large, large + 1, slices, [len(sizes)]]))

    def totals(self, rewards: Floats) -> Floats:
        """Return the expected discounted total of these rewards, from each state."""
        totals = rewards[self.order]
        for begin, end in pairwise(self.cuts):
            bounds = self.bounds[begin : end + 1]
            if bounds[1] - bounds[0] > SMALL:
                self._solve_large_block(bounds[0], bounds[1], totals)
            else:
                solve_small_blocks(bounds, self.rows, self.columns, self.moves, self.leak, totals)
        found = np.empty_like(totals)
        found[self.order] = totals
        return found

    def _solve_large_block(self, first: int, end: int, totals: Floats) -> None:
        entries, size = slice(self.rows[first], self.rows[end]), end - first
        rows = np.repeat(np.arange(size), np.diff(self.rows[first : end + 1]))
        columns, moves = self.columns[entries], self.moves[entries]
        inside = columns >= first
        within, outward = np.zeros((size, size)), np.where(inside, 0.0, moves)
        within[rows[inside], columns[inside] - first] = moves[inside]
        exit_ = self.leak + np.bincount(rows, outward, size).astype(np.float64)
        visits = expected_visits(within, exit_)
        later = np.bincount(rows, outward * totals[columns], size)
        totals[first:end] = visits @ (totals[first:end] + later)


@kernel
def _expected_rise(
    rows: Ints, columns: Ints, moves: Floats, states: Ints, stride: int, high: Floats, low: Floats
) -> tuple[Floats, Floats]:
    """Return the mean change in ``high + low`` when one arm moves, and the mean of its size."""
    rise, spread = np.zeros(len(states)), np.zeros(len(states))
    for joint, state in enumerate(states):
        for entry in range(rows[state], rows[state + 1]):
            to = joint + (columns[entry] - state) * stride
            change = (high[to] - high[joint]) + (low[to] - low[joint])
            rise[joint] += moves[entry] * change
            spread[joint] += moves[entry] * abs(change)
    return rise, spread
