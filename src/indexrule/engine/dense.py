"""Blocked state elimination on a dense matrix.

This is LU factorisation with diagonal pivots chosen by ``R / T``. The live states fill the leading
block of the matrix, and each pivot is swapped to its edge. Inside a panel of pivots the matrix is
left stale; one triangular product and one general product, both threaded, then bring it up to date.

The next pivot depends on the last one's column, so the panel forms each column. It does not form
the rows, which halves the serial work. It keeps instead the small triangular matrix ``mix`` that
makes the pivots' true rows from their stale ones, and the sum of each stale row.
"""

from typing import NamedTuple

import numpy as np

from indexrule.engine.blas import add_product, multiply_by_unit_upper
from indexrule.engine.problem import EXIT, RATIO, REWARD, TIME, raised_ratio
from indexrule.runtime.arrays import Floats, Ints, read_only
from indexrule.runtime.jit import kernel, vector_kernel

# Factors below this are dropped, so that no product of two is subnormal and slow. It is 50 orders
# of magnitude below the least exit mass in use.
UNDERFLOW = 2.0**-500

ONE_PANEL = 112
"""Up to this many states are removed in one panel, with no matrix product."""


class Block(NamedTuple):
    """The states that are left: their ``Q``, their accounts by column, and who is where.

    The first ``len(spent)`` states are observers, which are updated and never removed.
    """

    matrix: Floats
    accounts: Floats
    states: Ints
    spent: Floats


class _Panel(NamedTuple):
    """Work space for a run of pivots. Slots fill from the last down, as the block's edge does."""

    shares: Floats  # [slot, i]: Q[i, pivot] / p
    mix: Floats  # [slot, slot]: the true rows are mix @ the stale rows
    mass: Floats  # the sum of each stale row over the live columns
    counted: Floats  # that sum when it was last added up afresh
    stale: Floats  # the stale rows' entries in the pivot's column
    true: Floats  # the true rows' entries there


def bytes_needed(size: int) -> int:
    """Return the memory that eliminating this many states takes."""
    return 8 * _row_length(size) * (size + _panel_width(size) + 16)


def new_matrix(size: int) -> Floats:
    """Return a zero matrix with spare columns."""
    return np.zeros((size, _row_length(size)))


def _row_length(size: int) -> int:
    """Make rows an odd number of cache lines long, so that a column spreads over the cache."""
    return 8 * (-(-size // 8) | 1)


def _panel_width(live: int) -> int:
    """Balance the serial panel, which grows with the width, against the product's efficiency."""
    return live if live <= ONE_PANEL else 48 if live < 1000 else 64 if live < 2500 else 128


def load(source: Floats, scale: Floats, accounts: Floats, starts: Ints) -> Block:
    """Return the block for ``Q = scale * source``, with an observer that leads to each start.

    States go in by rising ratio. Pivots then tend to lie near the edge and near each other, so the
    strided reads of their columns share cache lines.
    """
    observers = len(starts)
    states = np.arange(len(accounts))
    states[observers:] = observers + accounts[observers:, RATIO].argsort()
    matrix, order = new_matrix(len(states)), states[observers:] - observers
    _gather(matrix, read_only(source), np.array(scale), order, starts, np.empty(len(order)))
    spent = np.zeros((observers, len(states)))
    return Block(matrix, np.ascontiguousarray(accounts[states].T), states, spent)


def eliminate(block: Block) -> None:
    """Remove every state but the observers, leaving each one's final account in its place."""
    live, observers = len(block.states), len(block.spent)
    shares = np.empty((max(_panel_width(live), min(live, ONE_PANEL)), block.matrix.shape[1]))
    while live > observers:
        width = min(_panel_width(live), live - observers)
        panel = _Panel(shares[:width], np.eye(width), *np.zeros((4, width)))
        _run_panel(*block, *panel, live)
        live -= width
        if live > observers:
            rows = block.matrix[live : live + width, :live]
            multiply_by_unit_upper(panel.mix, rows)
            _drop_underflow(block.matrix, live, width)
            add_product(block.matrix[:live, :live], panel.shares[:, :live].T, rows)


def first_pivots(matrix: Floats, accounts: Floats, count: int) -> Ints:
    """Return the first `count` states that `eliminate` would remove. This overwrites the matrix."""
    size = len(matrix)
    block = Block(matrix, accounts.T.copy(), np.arange(size), np.zeros((0, size)))
    panel = _Panel(np.empty((count, matrix.shape[1])), np.eye(count), *np.zeros((4, count)))
    _run_panel(*block, *panel, size)
    return block.states[::-1][:count]


def eliminate_each(sources: Floats, scale: float, accounts: Floats) -> None:
    """Settle ``accounts[arm, state]`` for many chains of up to `ONE_PANEL` states each."""
    size = sources.shape[1]
    orders = accounts[:, :, RATIO].argsort()
    block = Block(new_matrix(size), np.empty((4, size)), np.arange(size), np.zeros((0, size)))
    panel = _Panel(new_matrix(size), np.eye(size), *np.zeros((4, size)))
    _run_each(read_only(sources), np.full(size, scale), accounts, orders, block, panel)


@kernel
def _run_each(
    sources: Floats, scale: Floats, settled: Floats, orders: Ints, block: Block, panel: _Panel
) -> None:
    matrix, accounts, states, spent = block
    shares, mix, mass, counted, stale, true = panel
    size, no_starts = len(states), states[:0]
    for arm in range(len(sources)):
        for i in range(size):
            states[i] = orders[arm, i]
            for figure in range(len(accounts)):
                accounts[figure, i] = settled[arm, states[i], figure]
            for j in range(size):
                mix[i, j] = i == j
        _gather(matrix, sources[arm], scale, states, no_starts, stale)
        _run_panel(matrix, accounts, states, spent, shares, mix, mass, counted, stale, true, size)
        for i in range(size):
            for figure in range(len(accounts)):
                settled[arm, states[i], figure] = accounts[figure, i]


@kernel
def _gather(
    matrix: Floats, source: Floats, scale: Floats, order: Ints, starts: Ints, scaled: Floats
) -> None:
    observers = len(starts)
    for i in range(len(order)):
        row, given, factor = matrix[observers + i, observers:], source[order[i]], scale[order[i]]
        for j in range(len(order)):  # memory is read in order, and only the cache at random
            scaled[j] = factor * given[j]
        for j in range(len(order)):
            row[j] = scaled[np.uint64(order[j])]
        row[i] = 0
        for observer in range(observers):
            matrix[observer, observers + i] = starts[observer] == order[i]


@kernel
def _drop_underflow(matrix: Floats, live: int, width: int) -> None:
    for i in range(live, live + width):
        row = matrix[i]
        for j in range(live):
            row[j] = row[j] if row[j] > UNDERFLOW else 0.0


@kernel
def _run_panel(
    matrix: Floats,
    accounts: Floats,
    states: Ints,
    spent: Floats,
    shares: Floats,
    mix: Floats,
    mass: Floats,
    counted: Floats,
    stale: Floats,
    true: Floats,
    live: int,
) -> None:
    width, observers = len(mix), len(spent)
    for slot in range(width - 1, -1, -1):
        edge = live - width + slot
        pivot = _pick_pivot(accounts[RATIO], observers, edge)
        _swap_to_edge(matrix, accounts, states, shares, slot, pivot, edge)
        _take_column(matrix, shares[slot], stale, slot, pivot, edge)
        _count_mass(matrix, mass, counted, stale, slot, edge)
        leaving = accounts[EXIT, edge] + _extend_mix(mix, shares, mass, stale, true, slot, edge)
        _form_column(shares, true, slot, edge)
        _share_out(accounts, shares[slot], leaving, edge)
        for observer in range(observers):
            spent[observer, states[edge]] = shares[slot, observer] * accounts[TIME, edge]


@kernel
def _pick_pivot(ratios: Floats, first: int, edge: int) -> int:
    """Return the place of the largest ratio. A count, which vectorises, rules out most runs."""
    pivot, best = edge, ratios[edge]
    for end in range(edge, first, -128):
        begin, larger = max(first, end - 128), 0
        run = ratios[begin:end]
        for i in range(len(run)):
            larger += run[i] > best
        for i in range(len(run) if larger else 0):
            if run[i] > best:
                pivot, best = begin + i, run[i]
    return pivot


@kernel
def _swap_to_edge(
    matrix: Floats, accounts: Floats, states: Ints, shares: Floats, slot: int, pivot: int, edge: int
) -> None:
    """Swap everything but the matrix's columns, which `_take_column` swaps."""
    if pivot == edge:
        return
    one, other = matrix[pivot], matrix[edge]
    for j in range(edge + 1):
        one[j], other[j] = other[j], one[j]
    for t in range(slot + 1, len(shares)):
        shares[t, pivot], shares[t, edge] = shares[t, edge], shares[t, pivot]
    for t in range(len(accounts)):
        accounts[t, pivot], accounts[t, edge] = accounts[t, edge], accounts[t, pivot]
    states[pivot], states[edge] = states[edge], states[pivot]


@kernel
def _take_column(
    matrix: Floats, column: Floats, stale: Floats, slot: int, pivot: int, edge: int
) -> None:
    """Copy out the pivot's stale column, and move the edge's column into its place."""
    gap, last = np.uint64(pivot), np.uint64(edge)
    for i in range(edge):
        column[i] = matrix[i, gap]
        matrix[i, gap] = matrix[i, last]
    for t in range(slot, len(stale)):
        i = edge + t - slot
        stale[t] = matrix[i, gap]
        matrix[i, gap] = matrix[i, last]


@vector_kernel
def _count_mass(
    matrix: Floats, mass: Floats, counted: Floats, stale: Floats, slot: int, edge: int
) -> None:
    """Take the pivot's column out of the stale rows' sums.

    A sum that has lost half its size is added up afresh, so no more than one bit ever cancels.
    """
    for t in range(slot, len(mass)):
        mass[t] -= stale[t]
        if t == slot or mass[t] < 0.5 * counted[t]:
            row, total = matrix[edge + t - slot], 0.0
            for j in range(edge):
                total += row[j]
            mass[t] = counted[t] = total


@vector_kernel
def _extend_mix(
    mix: Floats, shares: Floats, mass: Floats, stale: Floats, true: Floats, slot: int, edge: int
) -> float:
    """Fill in `true` and the pivot's row of `mix`; return the sum of its true row."""
    width, t = len(mix), slot + 1
    while t < width:  # four rows to a pass; rows past the last repeat it, with no weight
        t1, t2, t3 = min(t + 1, width - 1), min(t + 2, width - 1), min(t + 3, width - 1)
        u, v = shares[t, edge], shares[t1, edge] * (t1 > t)
        w, x = shares[t2, edge] * (t2 > t1), shares[t3, edge] * (t3 > t2)
        own, entries = mix[slot, t:], stale[t:]
        a, b, c, d = mix[t, t:], mix[t1, t:], mix[t2, t:], mix[t3, t:]
        e = f = g = h = 0.0
        for s in range(len(own)):
            own[s] += u * a[s] + v * b[s] + w * c[s] + x * d[s]
            e, f = e + a[s] * entries[s], f + b[s] * entries[s]
            g, h = g + c[s] * entries[s], h + d[s] * entries[s]
        true[t], true[t1], true[t2], true[t3] = e, f, g, h
        t += 4
    total = 0.0
    for t in range(slot, width):
        true[t] = true[t] if true[t] > UNDERFLOW else 0.0
        mix[slot, t] = mix[slot, t] if mix[slot, t] > UNDERFLOW else 0.0
        total += mix[slot, t] * mass[t]
    return total


@vector_kernel
def _form_column(shares: Floats, true: Floats, slot: int, edge: int) -> None:
    """Add the earlier pivots' terms to the stale column, four to a pass."""
    column, t = shares[slot], slot + 1
    while t + 4 <= len(true):
        a, b, c, d = shares[t], shares[t + 1], shares[t + 2], shares[t + 3]
        u, v, w, x = true[t], true[t + 1], true[t + 2], true[t + 3]
        for i in range(edge):
            column[i] += u * a[i] + v * b[i] + w * c[i] + x * d[i]
        t += 4
    for rest in range(t, len(true)):
        a, u = shares[rest], true[rest]
        for i in range(edge):
            column[i] += u * a[i]


@kernel
def _share_out(accounts: Floats, column: Floats, leaving: float, edge: int) -> None:
    """Turn the column into shares of the pivot, and credit each live state with its share."""
    rewards, times, exits, ratios = (
        accounts[REWARD],
        accounts[TIME],
        accounts[EXIT],
        accounts[RATIO],
    )
    reward, time, exit_, top = rewards[edge], times[edge], exits[edge], ratios[edge]
    visits = 1 / leaving
    for i in range(edge):
        share = column[i] * visits
        column[i] = share = share if share > UNDERFLOW else 0.0
        exits[i] += share * exit_
    for i in range(edge):
        rewards[i] += column[i] * reward
        times[i] += column[i] * time
    for i in range(edge):
        ratios[i] = raised_ratio(rewards[i], times[i], ratios[i], top)
