"""Whittle's index in exact arithmetic, and a comparison with it on seeded random arms.

The tests compare some hundreds of arms. To compare 10,000, from the root of the repository::

    python -m tests.bandits.restless.exact_whittle 10000
"""

import math
import re
import sys
from collections import Counter
from fractions import Fraction

import numpy as np

import indexrule as ir

NEAR_ONE = 1 - Fraction(1, 10**40)


def _solve(rows):
    """Solve in whole numbers, by Bareiss's method. Return the determinant, and it times x."""
    previous = 1
    for k in range(len(rows)):  # the matrix is diagonally dominant, so every pivot is positive
        top = rows[k]
        for i, row in enumerate(rows):
            if i != k:
                rows[i] = [
                    (top[k] * x - row[k] * y) // previous for x, y in zip(row, top, strict=True)
                ]
        previous = top[k]
    return previous, [row[len(rows) :] for row in rows]


def _lines(weights, rewards, policy, discount):
    """Return each state's advantage at no charge, and its work, times some positive number."""
    top, bottom = discount.as_integer_ratio()
    rows = []
    for state, action in enumerate(policy):
        scale = bottom * sum(weights[action][state])
        row = [scale * (j == state) - top * w for j, w in enumerate(weights[action][state])]
        rows.append([*row, scale * rewards[action][state], scale * action])
    determinant, values = _solve(rows)
    lines = []
    for passive, active, *paid in zip(*weights, *rewards, strict=True):
        change = [q * sum(passive) - p * sum(active) for p, q in zip(passive, active, strict=True)]
        scale = determinant * bottom * sum(passive) * sum(active)
        later = [top * sum(c * v[k] for c, v in zip(change, values, strict=True)) for k in (0, 1)]
        lines.append((scale * (paid[1] - paid[0]) + later[0], scale + later[1]))
    return lines


def switches(weights0, weights1, rewards0, rewards1, discount):
    """Return the charges at which each state changes action. All but the discount are integers.

    A state that ties counts as passive, so one that ties at a single charge changes twice there.
    """
    weights, rewards = np.array([weights0, weights1]).tolist(), [rewards0, rewards1]
    rewards, discount = np.array(rewards).tolist(), Fraction(discount)
    policy, changes = [1] * len(rewards0), [[] for _ in rewards0]
    lines = _lines(weights, rewards, policy, discount)
    while any(policy):
        pairs = zip(policy, lines, strict=True)
        charge = min(Fraction(a, w) for on, (a, w) in pairs if (w > 0 if on else w < 0))
        top, bottom = charge.as_integer_ratio()
        tied = [a * bottom == top * w for a, w in lines]
        before = policy
        while (better := [int((a * bottom - top * w, -w) > (0, 0)) for a, w in lines]) != policy:
            policy, lines = better, _lines(weights, rewards, better, discount)
        for state, (old, new) in enumerate(zip(before, policy, strict=True)):
            changes[state] += [charge] * (1 if old != new else 2 * (old and tied[state]))
    return changes


def lasting(charges):
    """Return the limits of the charges, less each pair with no room between them in the limit."""
    kept = []
    for charge in charges:
        limit = math.copysign(math.inf, charge) if abs(charge) > 1e20 else charge
        if kept and (kept[-1] == limit or abs(kept[-1] - limit) < 1e-20):
            kept.pop()
        else:
            kept.append(limit)
    return kept


def as_arm(parts):
    """Return the arm with a tenth of these rewards, so that rounding hides its ties."""
    return ir.RestlessArm(*parts[:2], *np.divide(parts[2:], 10), normalize=True)


def compare(parts, discount):
    """Check `whittle_index` on one arm of whole numbers, and return what kind of arm it is."""
    exact = switches(*parts, NEAR_ONE if discount == 1 else discount)
    changes = [[float(charge) / 10 for charge in lasting(each)] for each in exact]
    try:
        found = ir.whittle_index(as_arm(parts), discount).values
    except ir.ModelError as error:
        found = error
    if isinstance(found, ir.NotIndexableError):
        witness = [float(charge) / 10 for charge in exact[found.state]]
        assert len((changes if discount == 1 else exact)[found.state]) > 1, (parts, found)
        assert np.isclose(witness, found.charges[1], rtol=1e-9, atol=1e-9).any(), (parts, found)
        return "not indexable"
    if isinstance(found, ir.ModelError):
        named = re.search(r"state (\d+) has no finite limit: it (rises|falls)", str(found))
        assert named, (parts, found)
        limit = math.inf if named[2] == "rises" else -math.inf
        assert limit in changes[int(named[1])], (parts, found)
        return "infinite"
    assert all(len(each) == 1 for each in changes), (parts, found)
    assert np.allclose(found, np.ravel(changes), rtol=1e-9, atol=1e-9), (parts, found, changes)
    return "indexable"


def random_parts(seed):
    """Return the weights and rewards of an arm: dense or sparse, and often with ties."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 8)
    most_moves, most_weight = rng.choice([1, 2, 2, 3, 20]), rng.choice([1, 3, 30])
    weights = np.zeros((2, size, size), dtype=int)
    for row in weights.reshape(-1, size):
        targets = rng.integers(size, size=rng.integers(1, most_moves + 1))
        row[targets] = rng.integers(1, most_weight + 1, size=len(targets))
    rewards = rng.integers(rng.choice([2, 4, 100]), size=(2, size))
    if rng.random() < 0.3:  # some states stand still when passive
        still = rng.random(size) < rng.random()
        weights[0, still] = np.eye(size, dtype=int)[still]
    rewards[0] = [rewards[0], rewards[1], 0 * rewards[0]][rng.integers(3)]
    return *weights, *rewards


if __name__ == "__main__":
    print(Counter(compare(random_parts(seed), 1) for seed in range(int(sys.argv[1]))))  # noqa: T201
