"""Controlled arms for tests, and their problems solved by plain dynamic programming."""

import itertools

import mpmath
import numpy as np
from hypothesis import strategies as st

import indexrule as ir
from indexrule.bandits.controlled.domination import charge_ranges
from tests.oracles import best_value, exact, random_chain

payoffs = st.sampled_from(["rewards", "costs"])

SPRINT_OR_PACE = ir.ControlledArm(
    {"sprint": [[0, 1], [0, 1]], "pace": [[1, 0], [0, 1]]},
    {"sprint": [3, 0], "pace": [2, 0]},
    states=["fresh", "spent"],
)


def constant(reward):
    return ir.MarkovArm([[1]], [reward])


def random_arm(rng, payoff, size=3, actions=2, ends=False):
    """Half of these have whole payoffs and moves in quarters, which makes for many ties.

    One that `ends` does so under every policy, in a last state whose payoff is 0.
    """
    shape = (actions, size) if payoff == "rewards" else size
    if rng.random() < 0.5:
        moves = np.array([random_chain(rng, size, 0.4) for _ in range(actions)])
        values = rng.random(shape) * 4 - 1
    else:
        moves = rng.multinomial(2, np.full(size, 1 / size), (actions, size)) / 2
        values = rng.integers(-1, 4, shape)
    if ends:
        moves = 0.5 * moves + 0.5 * np.eye(size)[-1]
        moves[:, -1] = np.eye(size)[-1]
        values = abs(values) if payoff == "costs" else values
        values[..., -1] = 0
    available = rng.random((actions, size)) < 0.8
    available[rng.integers(actions, size=size), np.arange(size)] = True
    return ir.ControlledArm(moves, available=available, **{payoff: values})


def torn_arm(rng, payoff, discount, ends=False):
    """A random arm whose best action in state 0 depends on the charge, as few do by chance."""
    while True:
        arm = random_arm(rng, payoff, 4, 3, ends)
        if (torn := [len(own) > 1 for own in charge_ranges(arm, discount)]).count(True):
            order = np.roll(np.arange(4), -torn.index(True))
            return ir.ControlledArm(
                arm.transitions[:, order][:, :, order],
                available=arm.available[:, order],
                **{payoff: getattr(arm, payoff)[..., order]},
            )


def choices(arm):
    """Yield each action's label, moves, rewards (None for a tax) and where it is available."""
    if isinstance(arm, ir.MarkovArm):
        yield None, arm.transitions, arm.rewards, np.ones(len(arm.states), bool)
        return
    for k, action in enumerate(arm.actions):
        rewards = None if arm.rewards is None else arm.rewards[k]
        yield action, arm.transitions[k], rewards, arm.available[k]


def policies(arm):
    return itertools.product(
        *([arm.actions[k] for k in np.flatnonzero(x)] for x in arm.available.T)
    )


def surplus(arm, a, charges):
    """Return what each action earns above each charge, if the arm may stop after it.

    The result is indexed ``[charge, action, state]``. For costs it is ``Gamma`` as the paper
    defines it: the cost at the start, less that on stopping.
    """
    charges = np.asarray(charges, float)[:, None]
    stopping = np.zeros(len(arm.states)) if arm.costs is None else -arm.costs
    values = np.tile(stopping, (len(charges), 1))
    while True:
        options = np.stack(
            [
                np.where(ok, (0 if r is None else r) - charges + a * values @ moves.T, -np.inf)
                for _, moves, r, ok in choices(arm)
            ],
            axis=1,
        )
        before, values = values, np.maximum(options.max(axis=1), stopping)
        if abs(values - before).max() < 1e-13:
            return options - stopping


def joint_options(arms, a, precise=False):
    """Return the worth of each (arm, action) now, as an array over the joint states.

    It is the reward, or minus the tax, of acting so and then at best; minus infinity if barred.
    """
    sizes = [len(arm.states) for arm in arms]
    states = np.indices(sizes).reshape(len(arms), -1)
    names, rewards, moves, allowed = [], [], [], []
    with mpmath.workdps(120):
        for number, arm in enumerate(arms):
            before, after = (np.eye(int(np.prod(x))) for x in (sizes[:number], sizes[number + 1 :]))
            for action, chain, earned, ok in choices(arm):
                chain, factor = np.where(ok[:, None], chain, np.eye(len(ok))), a
                if precise:
                    chain, factor = exact(chain, a)
                if earned is None:
                    others = (o.costs[states[k]] for k, o in enumerate(arms) if k != number)
                    rewards.append(-sum(others, np.zeros(states.shape[1])))
                else:
                    rewards.append(earned[states[number]])
                names.append((number, action))
                moves.append(np.kron(np.kron(before, chain * factor), after))
                allowed.append(ok[states[number]])
        rewards, moves = np.where(allowed, rewards, -1e60 if precise else -1e6), np.array(moves)
        if precise:
            rewards = rewards.astype(object)
        options = rewards + moves @ best_value(rewards, moves, 1e-70 if precise else 1e-14)
    options = np.where(allowed, options.astype(float), -np.inf)
    return dict(zip(names, options.reshape(-1, *sizes), strict=True))
