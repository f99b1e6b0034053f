"""Arms that are not given as Markov chains: trees, explored arms and hidden chains."""

from fractions import Fraction
from types import MappingProxyType

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from tests.oracles import random_chain, seeds


def beta_step(state):
    wins, losses = state
    mean = wins / (wins + losses)
    return mean, {(wins + 1, losses): mean, (wins, losses + 1): 1 - mean}


def test_a_tree_by_hand():
    good = {"probability": 0.5, "reward": 0, "next": [{"probability": 1, "reward": 8}]}
    bad = {"probability": 0.5, "reward": 0.25, "state": "bad"}
    indices = ir.gittins_index(ir.MarkovArm.from_tree({"reward": 0, "next": [good, bad]}), 0.5)
    assert indices.states == (0, 1, 2, "bad")
    assert indices.values == pytest.approx([0.25 * 8 / (1 + 0.25 * 2), 4, 8, 0.25])


def test_a_deep_tree_is_a_sequence():
    costs, node = np.random.default_rng(0).random(3000), {}
    for cost in costs[::-1]:
        node = {"next": [{"probability": 1, "cost": cost, **node}]}
    tree = ir.MarkovArm.from_tree({"cost": 1, **node})
    sequence = ir.MarkovArm.from_sequence(costs=[1, *costs])
    assert ir.tax_index(tree, 0.9).values == pytest.approx(ir.tax_index(sequence, 0.9).values)


@pytest.mark.parametrize(
    ("child", "message"),
    [
        ({"probability": 0.9, "reward": 1}, r"row 'top' .* sums to 0\.9"),
        ({"probability": 1, "cost": 1}, "node 1 mixes rewards with costs"),
        ({"reward": 1}, "node 1 of the tree needs 'probability'"),
        ({"probability": 1, "reward": 1, "nxet": []}, "has the key 'nxet'"),
        (3, "node 1 of the tree is 3"),
    ],
)
def test_a_bad_node_is_named(child, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.MarkovArm.from_tree({"state": "top", "reward": 0, "next": [child]})


def test_a_tree_that_holds_itself_meets_the_limit():
    loop = {"probability": 1, "reward": 1}
    loop["next"] = [loop]
    with pytest.raises(ir.ModelError, match="limit of 100"):
        ir.MarkovArm.from_tree({"reward": 0, "next": [loop]}, max_states=100)


def test_an_explored_beta_arm_has_the_published_index_within_its_bound():
    bounds = []
    for depth in (3, 20, 120):
        indices = ir.gittins_index(
            ir.explore_arm((1, 1), beta_step, depth, reward_range=(0, 1)), 0.9
        )
        bounds.append(indices.error_bound[0])
        assert abs(indices[1, 1] - 0.702889) <= bounds[-1] + 5e-7
    assert bounds[0] > bounds[1] > 1e-5 > bounds[2]


@given(seeds, st.integers(0, 4), st.sampled_from([0.5, 0.95, 1]), st.sampled_from([0, 1, 2]))
def test_the_error_bound_encloses_the_whole_arms_indices(seed, depth, a, problem):
    rng = np.random.default_rng(seed)
    chain, x = random_chain(rng, 15, 0.06), rng.uniform(-1, 2, 15)
    payoff, index = ("cost", ir.tax_index) if problem else ("reward", ir.gittins_index)
    options = {"operated_pays": True} if problem == 2 else {}
    if seed % 2:
        options["arrivals"] = ir.PoissonArrivals({0: 0.3})
    whole = index(ir.MarkovArm(chain, **{f"{payoff}s": x}), a, **options)
    arm = ir.explore_arm(
        0,
        lambda i: (x[i], zip(chain[i], range(15), strict=True)),
        depth,
        **{f"{payoff}_range": (-1, 2)},
    )
    part = index(arm, a, **options)
    assert (abs(part.values - whole.values[list(part.states)]) <= part.error_bound + 1e-12).all()
    assert arm.frontier.any() or not part.error_bound.any()


@pytest.mark.parametrize(
    ("step", "options", "message"),
    [
        (beta_step, {"max_states": 50}, "at depth 9 of 99.*limit of 50"),
        (beta_step, {"reward_range": (0, 0.6)}, r"state \(2, 1\) has the reward"),
        (beta_step, {"reward_range": None}, "exactly one of reward_range"),
        (lambda state: 1, {}, r"step\(\(1, 1\)\) returned 1"),
        (lambda state: (1, {state: 0.5}), {}, r"sum to 0\.5"),
        (lambda state: (1, [(1, [2])]), {}, "not hashable"),
    ],
)
def test_a_bad_exploration_is_named(step, options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.explore_arm((1, 1), step, 99, **{"reward_range": (0, 1)} | options)


def test_a_hidden_chain_that_shows_itself_has_the_chains_indices():
    rng = np.random.default_rng(0)
    chain, rewards = random_chain(rng, 4), rng.random(4)
    arm = ir.hidden_markov_arm(chain, np.eye(4), rewards, belief=[1, 0, 0, 0], depth=3)
    got, expected = ir.gittins_index(arm, 0.9), ir.gittins_index(ir.MarkovArm(chain, rewards), 0.9)
    assert [got[arm.state_after([2, 1, y])] for y in range(4)] == pytest.approx(expected.values)
    assert not got.error_bound.any()


def test_a_hidden_chain_against_optimal_stopping_over_its_histories():
    rng, a, depth = np.random.default_rng(1), 0.5, 9
    chain, emissions, rewards = random_chain(rng, 3), rng.dirichlet([1, 1], 3), rng.random(3)
    arm = ir.hidden_markov_arm(chain, emissions, rewards, belief=[0.2, 0.3, 0.5], depth=depth)
    indices = ir.gittins_index(arm, a)

    def surplus(weights, charge, left):
        """Forward probabilities, never normalised, make each history's expected gain."""
        later = [surplus(weights @ chain * seen, charge, left - 1) for seen in emissions.T if left]
        return weights @ (rewards - charge) + a * sum(max(0, gain) for gain in later)

    index, bound = indices["start"], indices.error_bound[0] + 1e-9
    assert bound < 5e-3
    weights = np.array([0.2, 0.3, 0.5])
    assert (
        surplus(weights, index - bound, depth + 3) > 0 > surplus(weights, index + bound, depth + 3)
    )


def test_equal_beliefs_are_one_state():
    arm = ir.hidden_markov_arm(
        np.eye(2),
        [[0.7, 0.3], [0.4, 0.6]],
        [0.7, 0.4],
        belief=[0.5, 0.5],
        depth=40,
        observations=["won", "lost"],
    )
    assert len(arm.states) < 1.1 * 41 * 42 / 2
    assert arm.state_after(["lost", "won"]) == "start/won/lost"
    assert arm.beliefs[arm.states.index("start/won/lost")] == pytest.approx([21 / 45, 24 / 45])
    with pytest.raises(ir.ModelError, match="as deep as the arm was explored"):
        arm.state_after(["won"] * 41)
    with pytest.raises(ir.ModelError, match=r"row 1 of emissions sums to 0\.9"):
        ir.hidden_markov_arm(np.eye(2), [[1, 0], [0.4, 0.5]], [1, 0], belief=[1, 0], depth=1)


@pytest.mark.parametrize(
    ("limit", "message"),
    [({"max_states": 999}, "depth 9 of 50.*1,023 states"), ({"max_memory": 2**20}, "1.0 MiB")],
)
def test_too_many_beliefs_are_refused(limit, message):
    chain, emissions = [[0.9, 0.1], [0.2, 0.8]], [[0.7, 0.3], [0.4, 0.6]]
    with pytest.raises(ir.ModelError, match=message):
        ir.hidden_markov_arm(chain, emissions, [1, 0], belief=[0.5, 0.5], depth=50, **limit)


def binary_tree(depth):
    children = []
    for _ in range(depth):
        children = [{"probability": 0.5, "reward": 1, "next": children}] * 2
    return {"reward": 0, "next": children}


@pytest.mark.parametrize(
    "build",
    [
        lambda **options: ir.MarkovArm.from_tree(binary_tree(11), **options),
        lambda **options: ir.explore_arm((1, 1), beta_step, 90, reward_range=(0, 1), **options),
        lambda **options: ir.hidden_markov_arm(
            [[0.9, 0.1], [0.2, 0.8]], [[0.7, 0.3], [0.4, 0.6]], [1, 0], belief=[1, 0], depth=11,
            **options,
        ),
    ],
)  # fmt: skip
def test_progress_is_reported_on_the_way_to_an_arm_or_to_the_limit(build):
    calls = []
    size = len(build(progress=lambda *call: calls.append(call)).states)
    assert calls[-1] == (size, size)
    assert len(build(max_states=size).states) == size
    calls.clear()
    with pytest.raises(ir.ModelError, match=f"limit of {size - 1:,}"):
        build(max_states=size - 1, progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert 0 < calls[-1][0] <= calls[-1][1] == size - 1


@pytest.mark.parametrize(
    "successors",
    [
        {0: 0.25, 1: 0.75},
        {0: np.float32(0.25), 1: Fraction(3, 4), 2: 0},
        MappingProxyType({0: 0.25, 1: 0.75}),
        [(0.25, 0), (0.75, 1)],
        ((0.5, 1), (0.25, 0), (0.25, 1), (0.0, 2)),
        [(0.25, 1), (0.25, 0), (0.5, 1)],
    ],
)
def test_every_way_to_write_successors_gives_the_same_arm(successors):
    arm = ir.explore_arm(0, lambda state: (state, successors), 5, reward_range=(0, 1))
    assert arm.states == (0, 1)
    assert arm.transitions.toarray().tolist() == [[0.25, 0.75]] * 2


@pytest.mark.parametrize("bad", [True, "1", None, np.nan, np.inf, 10**400])
def test_what_is_not_a_finite_number_is_refused_wherever_it_stands(bad):
    for payoff, chance in ((bad, 1), (1, bad)):
        for answer in ((payoff, {0: chance}), (payoff, [(chance, 0)])):
            with pytest.raises(ir.ModelError, match=r"from step\(0\) is .*finite number"):
                ir.explore_arm(0, {0: answer}.get, 1, reward_range=(0, 1))
        with pytest.raises(ir.ModelError, match=r"of node 1 is .*finite number"):
            ir.MarkovArm.from_tree(
                {"reward": 0, "next": [{"probability": chance, "reward": payoff}]}
            )
