"""Definitions computed the slow way, and small random models, for tests to compare against."""

import itertools

import mpmath
import numpy as np
from hypothesis import strategies as st

P = np.array([[0.1, 0.6, 0.3], [0.2, 0.3, 0.5], [0.1, 0.1, 0.8]])
PAYOFFS = np.array([3, 1, 0.2])
GENERATOR = np.array([[-2, 1.5, 0.5], [1, -1, 0], [0, 3, -3]])

seeds = st.integers(0, 2**32 - 1)


def random_chain(rng, size, density=1.0, absorbing=0):
    """Transition probabilities; the last `absorbing` states are never left."""
    weights = rng.random((size, size)) * (rng.random((size, size)) < density)
    weights[np.arange(size), rng.integers(size, size=size)] += 0.1
    weights[size - absorbing :] = np.eye(size)[size - absorbing :]
    return weights / weights.sum(axis=1, keepdims=True)


def random_job(rng, size):
    """A chain that surely ends in its last state, and costs that are 0 there."""
    chain = 0.8 * random_chain(rng, size, 0.6, absorbing=1)
    chain[:, -1] += 0.2
    return chain, np.append(rng.random(size - 1) + 0.1, 0)


def random_generator(rng, size):
    rates = 3 * rng.random((size, size)) * (rng.random((size, size)) < 0.7)
    np.fill_diagonal(rates, 0)
    return rates - np.diag(rates.sum(axis=1))


def ratio_until_leaving(q, reward, time, state, inside):
    """Reward per unit of time of operating once, and then for as long as the arm is `inside`."""
    kept = q * np.isin(np.arange(len(q)), list(inside))
    earned, spent = np.linalg.solve(np.eye(len(q)) - kept, np.column_stack([reward, time]))[state]
    return earned / spent


def by_enumeration(q, reward, time):
    """Definition (2.10): the best ratio over every set of states in which to continue."""
    states = range(len(q))
    sets = [s for n in range(len(q) + 1) for s in itertools.combinations(states, n)]
    return np.array([max(ratio_until_leaving(q, reward, time, i, s) for s in sets) for i in states])


def by_theorem_4_1(chain, rewards, a):
    """Theorem 4.1 as printed, with a linear solve for each state."""
    size = len(chain)
    index, ranked = np.empty(size), np.zeros(size, bool)
    for _ in range(size):
        system = np.eye(size) - a * chain * ranked
        alpha, beta = a * np.linalg.solve(system, np.column_stack([rewards, np.ones(size)])).T
        best = np.where(ranked, -np.inf, alpha / beta).argmax()
        index[best], ranked[best] = alpha[best] / beta[best], True
    return index


def exact(chain, a):
    """A chain with rows that sum to exactly 1, and its discount; 1 becomes 1 - 1e-40."""
    rows = [[mpmath.mpf(p) / mpmath.fsum(row) for p in row] for row in np.asarray(chain).tolist()]
    return np.array(rows), mpmath.mpf(a) if a < 1 else 1 - mpmath.mpf(10) ** -40


@mpmath.workdps(120)
def in_high_precision(chain, payoffs, a, tax=False):
    """Theorem 4.1 in 120 digits, each inverse from the last by Sherman and Morrison's formula."""
    chain, a = exact(chain, a)
    payoffs = np.array([mpmath.mpf(x) for x in np.asarray(payoffs).tolist()])
    alpha = payoffs - a * (chain @ payoffs) if tax else payoffs
    beta, entry, index = payoffs * 0 + 1, a * chain, {}
    while len(index) < len(chain):
        k = max(set(range(len(chain))) - set(index), key=lambda i: alpha[i] / beta[i])
        index[k] = float(alpha[k] / beta[k])
        visits = entry[:, k] / (1 - entry[k, k])
        alpha, beta = alpha + visits * alpha[k], beta + visits * beta[k]
        entry = entry + np.outer(visits, entry[k])
    return np.array([index[i] for i in range(len(chain))])


def product_problem(parts, tax=False):
    """The decision problem on the product space, from each arm's (Q, payoffs, T).

    Returns the states, and for each arm the reward (minus the tax) and the discounted moves.
    """
    states = list(itertools.product(*[range(len(q)) for q, _, _ in parts]))
    place = {state: number for number, state in enumerate(states)}
    rewards = np.zeros((len(parts), len(states)), parts[0][0].dtype)
    moves = np.zeros((*rewards.shape, len(states)), rewards.dtype)
    for (arm, (q, payoffs, time)), state in itertools.product(enumerate(parts), states):
        idle = sum(
            part[1][x]
            for other, (part, x) in enumerate(zip(parts, state, strict=True))
            if other != arm
        )
        rewards[arm, place[state]] = (-idle if tax else payoffs[state[arm]]) * time[state[arm]]
        for target, mass in enumerate(q[state[arm]]):
            moves[arm, place[state], place[(*state[:arm], target, *state[arm + 1 :])]] = mass
    return states, rewards, moves


def policy_value(rewards, moves, policy):
    rows = np.arange(len(policy))
    system, earned = np.eye(len(policy)) - moves[policy, rows], rewards[policy, rows]
    if system.dtype != object:
        return np.linalg.solve(system, earned)
    return np.array(list(mpmath.lu_solve(mpmath.matrix(system), mpmath.matrix(earned))))


def best_value(rewards, moves, slack=1e-13):
    """Policy iteration."""
    policy = np.zeros(rewards.shape[1], int)
    while True:
        value = policy_value(rewards, moves, policy)
        options = rewards + moves @ value
        better = (options.max(axis=0) > value + slack * abs(value).max()).astype(bool)
        if not better.any():
            return value
        policy = np.where(better, options.argmax(axis=0), policy)
