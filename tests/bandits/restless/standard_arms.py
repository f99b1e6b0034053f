"""The best-known restless arms, each with its long-run Whittle indices in closed form."""

import json

import numpy as np

import indexrule as ir


def birth_death(size, up, down):
    moves = up * np.eye(size, k=1) + down * np.eye(size, k=-1)
    return moves + np.diag(1 - moves.sum(axis=1))


def age_of_information(costs):
    """Acting resets the age to 1. Age h has the index h c(h + 1) - c(1) - ... - c(h)."""
    costs = np.asarray(costs, dtype=float)
    ages = np.arange(1, len(costs) + 1)
    reset = np.tile(ages == 1, (len(ages), 1))
    arm = ir.RestlessArm(birth_death(len(ages), 1, 0), reset, -costs, -costs)
    return arm, ages * np.append(costs[1:], costs[-1]) - np.cumsum(costs)


def channel(depth, p01, p11):
    """A channel that is good or bad, seen only when used: Liu and Zhao (2010), for p11 >= p01.

    The states are the beliefs 1 to `depth` periods after seeing it bad, and then good.
    """
    steady = p01 / (1 + p01 - p11)
    fading = (p11 - p01) ** np.arange(depth + 1)
    bad, good = steady + (p01 - steady) * fading, steady + (p11 - steady) * fading
    beliefs = np.concatenate([bad[:-1], good[:-1]])
    active = np.zeros((2 * depth, 2 * depth))
    active[:, 0], active[:, depth] = 1 - beliefs, beliefs
    arm = ir.RestlessArm(np.kron(np.eye(2), birth_death(depth, 1, 0)), active, 0 * beliefs, beliefs)
    waits, fall = np.arange(1, depth + 1), bad[:-1] - bad[1:]
    below = (fall * waits + bad[:-1]) / (1 - p11 + fall * (waits - 1) + bad[:-1])
    return arm, np.concatenate([below, good[:-1] / (1 - p11 + good[:-1])])


def served_queue(size, arrival, service):
    """A queue whose jobs cost 1 a period, and are served only when it is active.

    The states turn passive from the top down. A queue that is passive at k never falls below k
    again, so in the long run it is full. Equating the costs until then of serving up to k - 1 and
    up to k gives (service / arrival) (size - 1 - m), where m is the mean length of a queue
    with room for k - 1 jobs that is always served.
    """
    jobs = np.arange(size)
    moves = birth_death(size, arrival, 0), birth_death(size, arrival, service)
    weights = (arrival / service) ** jobs
    means = np.cumsum(jobs * weights) / np.cumsum(weights)
    indices = np.append(0, service / arrival * (size - 1 - means[:-1]))
    return ir.RestlessArm(*moves, -jobs, -jobs), indices


def published_arms(cases):
    """Yield the arms of Gast, Gaujal and Yan, each with its bound and its exact rewards."""
    for example in json.loads((cases / "models" / "gast_examples.json").read_text())["examples"]:
        keys = (key for key in example if key.endswith(("_transitions", "_rewards")))
        yield ir.RestlessArm(**{key: example[key] for key in keys}, normalize=True), example
