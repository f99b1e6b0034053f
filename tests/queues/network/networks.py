"""Networks for tests, and slow answers that share nothing with the library's methods."""

import functools
import itertools

import numpy as np
from hypothesis import strategies as st
from scipy import stats

import indexrule as ir


def example():
    """Three classes with feedback and a self-loop, and three kinds of service time."""
    services = [1, stats.expon(scale=1.5), stats.uniform(0, 1.6)]
    return ir.QueueNetwork([0.2, 0.05, 0.03], services, [[0, 0.7, 0], [0, 0, 0.3], [0, 0.5, 0.1]])


def random_network(seed, size, *, load=0.7, instant=0.0, feedback=0.6):
    """A share `instant` of the classes take no time, and `feedback` of the routes are open."""
    rng = np.random.default_rng(seed)
    routing = rng.random((size, size)) * (rng.random((size, size)) < feedback)
    routing /= routing.sum(axis=1, keepdims=True) + rng.uniform(0.1, 1, (size, 1))
    services = rng.exponential(size=(size, 3)) * rng.uniform(0.2, 3, (size, 1))
    services[1:][rng.random(size - 1) < instant] = 0
    rates = rng.random(size) * (rng.random(size) < 0.7)
    rates[0] += 0.1
    rates *= load / (rates @ np.linalg.solve(np.eye(size) - routing, services.mean(axis=1)))
    return ir.QueueNetwork(rates, services, routing, rng.uniform(0.2, 5, size))


def networks(largest=5, **options):
    seeds, sizes = st.integers(0, 10**6), st.integers(1, largest)
    return st.builds(functools.partial(random_network, **options), seeds, sizes)


def index_by_definition(network):
    """Equation (5.2), maximised over every set of classes in which to carry on."""
    p, c, m = network.routing, network.costs, network.mean_services
    best = np.full(len(c), -np.inf)
    for carry_on in itertools.product([0, 1], repeat=len(c)):
        visits = np.linalg.inv(np.eye(len(c)) - p * carry_on)
        best = np.maximum(best, (visits @ (c - p @ c)) / (visits @ m))
    return best


def waiting_class_by_class(network, order):
    """Solve the work balance of the n highest classes afresh for each n."""
    p, rates, m = network.routing, network.arrival_rates, network.mean_services
    m2 = np.array([service.second_moment for service in network.services])
    flows, waiting = np.linalg.solve(np.eye(len(m)) - p.T, rates), np.zeros(len(m))
    for n in range(1, len(m) + 1):
        top, rest = list(order[:n]), list(order[n:])
        within, entering = np.eye(n) - p[np.ix_(top, top)], p[np.ix_(rest, top)]
        first = np.linalg.solve(within, m[top])
        later = m[top] * (first - m[top])
        second = np.linalg.solve(within, m2[top] + 2 * later)
        load = rates[top] @ first
        work = load * (flows[rest] @ m2[rest] / 2 + (flows * m)[rest] @ entering @ first)
        work += (rates[top] + flows[rest] @ entering) @ second / 2
        queued = work / (1 - load) - flows[top] @ (m2[top] / 2 + later)
        waiting[top[-1]] = (queued - first @ waiting[top]) / first[-1]
    return waiting


def backlog_by_dynamic_programming(network, counts, order=None):
    """The cost from `counts` under an order, or with None the least under any policy."""
    size, c, m = len(counts), network.costs, network.mean_services
    states = list(itertools.product(range(sum(counts) + 1), repeat=size))
    states = {s: k for k, s in enumerate(s for s in states if sum(s) <= sum(counts))}
    moves, costs = np.zeros((size, len(states), len(states))), np.full((size, len(states)), np.inf)
    unit = np.eye(size, dtype=int)
    for (state, k), served in itertools.product(states.items(), range(size)):
        if state[served]:
            rest = state - unit[served]
            costs[served, k] = m[served] * (c @ rest)
            moves[served, k, states[tuple(rest)]] = 1 - network.routing[served].sum()
            for target in range(size):
                moves[served, k, states[tuple(rest + unit[target])]] += network.routing[
                    served, target
                ]
    costs[:, 0] = 0
    policy = np.array([next((i for i in order or range(size) if s[i]), 0) for s in states])
    each = np.arange(len(states))
    while True:
        value = np.linalg.solve(np.eye(len(each)) - moves[policy, each], costs[policy, each])
        options = costs + moves @ value
        better = options.min(axis=0) < value - 1e-11
        if order is not None or not better.any():
            return value[states[tuple(counts)]]
        policy = np.where(better, options.argmin(axis=0), policy)
