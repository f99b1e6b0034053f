import itertools
import pickle
import tracemalloc
from collections import Counter
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import indexrule as ir
from indexrule.models.arms.population import as_population
from indexrule.simulation.restless import by_arm
from indexrule.simulation.restless.by_arm import ByPriority
from indexrule.simulation.restless.by_count import ByCount, is_faster_by_count
from indexrule.simulation.restless.periods import as_table
from indexrule.simulation.restless.priorities import ranking_of
from indexrule.simulation.restless.simulator import RunPlan
from tests.bandits.restless.exact_whittle import as_arm, random_parts
from tests.bandits.restless.standard_arms import age_of_information, published_arms

MACHINE = ir.RestlessArm(
    [[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]], [1, 0], [0, 0], states=["up", "down"]
)


def assert_near(result, truth):
    low, high = result.interval
    assert abs(result.mean - truth) <= high - low + 1e-9  # twice the half-width
    assert high - low <= 0.05 * abs(truth)


def dense_arm(seed, size):
    rng = np.random.default_rng(seed)
    moves = 0.5 / size + 0.5 * rng.dirichlet(np.ones(size), size=(2, size))
    return ir.RestlessArm(*moves, *rng.random((2, size)))


def exact_reward(arms, budget, priorities):
    """Solve the chain of all arms together, with ties broken at random."""
    rows, rewards = [], []
    for states in itertools.product(*(range(len(arm.states)) for arm in arms)):
        scores = np.array([each[state] for each, state in zip(priorities, states, strict=True)])
        choices = [list(x) for x in itertools.combinations(range(len(arms)), budget)]
        best = [x for x in choices if scores[x].sum() >= np.sort(scores)[-budget:].sum() - 1e-12]
        row = reward = 0
        for chosen in best:
            kinds = ["active" if k in chosen else "passive" for k in range(len(arms))]
            each = list(zip(arms, kinds, states, strict=True))
            row += reduce(np.kron, (getattr(a, f"{k}_transitions")[s] for a, k, s in each))
            reward += sum(getattr(a, f"{k}_rewards")[s] for a, k, s in each)
        rows.append(row / len(best))
        rewards.append(reward / len(best))
    return np.linalg.matrix_power(np.array(rows), 1024)[0] @ rewards


def test_published_rewards_of_whittles_policy(cases):
    for arm, example in published_arms(cases):
        values = example["whittle_policy_per_arm"]
        for count, value in (values["exact"] | values["simulated"]).items():
            count = int(count)
            found = ir.simulate_restless([arm] * count, 2 * count // 5, periods=2e4, seed=count)
            assert_near(found, count * value)
        many = ir.simulate_restless(arm, 4 * 10**7, copies=10**8, periods=400, seed=0)
        assert many.mean / 10**8 == pytest.approx(values["limit"], abs=3e-5)


@pytest.mark.parametrize("policy", ["whittle", "myopic", "random"])
def test_unlike_arms_match_the_chain_of_all_arms(policy):
    arms = [dense_arm(0, 3), dense_arm(1, 2), dense_arm(0, 3), dense_arm(2, 3)]
    priorities = {
        "whittle": [ir.whittle_index(arm, 1).values for arm in arms],
        "myopic": [arm.active_rewards - arm.passive_rewards for arm in arms],
        "random": [np.zeros(3)] * 4,
    }
    found = ir.simulate_restless(arms, 2, policy=policy, periods=1e5, seed=1)
    assert_near(found, exact_reward(arms, 2, priorities[policy]))
    assert found.interval[0] < ir.restless_bound(arms, 2)


def test_counting_breaks_ties_between_unlike_arms_at_random():
    arms = [dense_arm(0, 2), dense_arm(0, 2), dense_arm(1, 3)]
    priorities = [[1, 0], [1, 0], [0, 1, 2]]
    ranking = ranking_of(np.array([1.0, 0, 0, 1, 2]), None, allow_fewer=False)
    found = RunPlan.of(0, 8000).run(ByCount(as_population(arms), ranking, 2), None, None)
    assert_near(found, exact_reward(arms, 2, priorities))


@settings(max_examples=25)
@given(st.sampled_from([1, 2, 70, 2500]), st.floats(0, 1), st.booleans(), st.integers(1, 4))
def test_both_runners_choose_the_highest_priorities(count, share, allow_fewer, digits):
    gains = np.random.default_rng(count).normal(size=count).round(digits)
    pairs = np.resize(gains, (-(-count // 50), 50))  # arms that stand still, in all their states
    arms = [ir.RestlessArm(*[sparse.eye_array(50)] * 2, np.zeros(50), row) for row in pairs]
    start = np.arange(count)
    population = as_population([arms[k // 50] for k in start], None, start % 50)
    budget = round(share * count)
    best = np.sort(gains)[::-1][:budget]
    ranking = ranking_of(population.rewards[1::2], None, allow_fewer=allow_fewer)
    for runner in (ByPriority, ByCount):
        found = runner(population, ranking, budget)(np.random.default_rng(0))(3) / 3
        assert found == pytest.approx(best[best > 0].sum() if allow_fewer else best.sum())


def test_the_lp_policy_nears_the_bound_where_there_is_no_index():
    kinds = Counter()
    for arm in map(as_arm, map(random_parts, range(200))):
        try:
            ir.whittle_index(arm, 1)
            continue
        except ir.ModelError as error:
            kind = type(error)
        kinds[kind] += 1
        if kinds[kind] > 8:
            continue
        with pytest.raises(kind, match="arm 'odd': .*policy=\"lp\""):
            ir.simulate_restless({"fine": dense_arm(0, len(arm.states)), "odd": arm}, 1, seed=0)
        found = ir.simulate_restless(arm, 400, copies=1000, policy="lp", periods=1000, seed=0)
        bound = ir.restless_bound(arm, 400, copies=1000, start=[0])
        spread = 1000 * np.ptp([arm.passive_rewards, arm.active_rewards])
        assert found.mean <= bound + 0.02 * spread
        if kind is ir.NotIndexableError:  # the others are multichain, and can be far from it
            assert found.mean >= bound - 0.05 * spread
    assert kinds[ir.NotIndexableError] >= 2


@pytest.mark.parametrize("policy", ["whittle", "lp"])
def test_sources_that_start_too_old_are_still_updated_in_turn(policy):
    arm, _ = age_of_information(np.arange(1, 61))
    found = ir.simulate_restless(arm, 5, copies=50, start=[59], policy=policy, periods=400, seed=0)
    assert found.mean == pytest.approx(-50 * 5.5)
    assert found.settled


def test_a_function_and_indices_act_as_the_named_policy_does():
    def broken_first(states):
        return np.argsort(states != "down")[:2]

    truth = exact_reward([MACHINE] * 5, 2, [[0, 1]] * 5)
    for policy in (broken_first, ir.Indices([1, 0], ["down", "up"])):
        assert_near(
            ir.simulate_restless(MACHINE, 2, copies=5, policy=policy, periods=6000, seed=0), truth
        )
    options = {"copies": 5, "allow_fewer": True, "periods": 4000, "seed": 0}
    for policy in (lambda states: states == "down", "whittle", "lp"):
        assert_near(ir.simulate_restless(MACHINE, 9, policy=policy, **options), 5 * 2 / 3)


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ([0], "chose 1 of the arms, but the budget is 2.*allow_fewer=True"),
        ({0, 1, 2}, "chose 3 of the arms"),
        ([1, 1], "names an arm twice"),
        ([0, -1], "from 0 to 3"),
        ([0.0, 1.0], "must return the positions"),
        (None, "returned None"),
    ],
)
def test_a_function_must_keep_to_the_budget(chosen, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.simulate_restless([MACHINE] * 4, 2, policy=lambda _: chosen, seed=0)


def test_intervals_cover_the_truth_for_slow_arms_that_start_far_away():
    slow = [[0.98, 0.02], [0.02, 0.98]]
    arm = ir.RestlessArm(slow, slow, [0, 1], [0, 1])
    runs = [ir.simulate_restless(arm, 1, copies=20, periods=2000, seed=seed) for seed in range(100)]
    assert sum(run.interval[0] <= 10 <= run.interval[1] for run in runs) >= 92
    assert sum(run.settled for run in runs) >= 95


def test_a_run_that_has_not_settled_says_so():
    slow = [[0.999, 0.001], [0.001, 0.999]]
    arm = ir.RestlessArm(slow, slow, [0, 1], [0, 1])
    found = ir.simulate_restless(arm, 1, copies=2000, periods=1000, seed=0)
    assert not found.settled
    assert "had not settled" in found.notes[0]
    assert "not settled" in repr(found)


def test_the_interval_allows_for_cycles_and_for_where_an_arm_is_caught():
    turn = np.roll(np.eye(3), 1, axis=1)
    cycle = ir.simulate_restless(
        ir.RestlessArm(turn, turn, [3, 0, 0], [3, 0, 0]), 1, periods=40, seed=0
    )
    assert cycle.interval[0] < 1 < cycle.interval[1]
    fork = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
    caught = ir.simulate_restless(ir.RestlessArm(fork, fork, [0, 0, 2], [0, 0, 2]), 1, seed=0)
    assert caught.interval[0] < 1 < caught.interval[1]


class Elsewhere(Executor):
    """Runs a pickled copy of each task, as another process would."""

    def submit(self, *call):
        task, *arguments = pickle.loads(pickle.dumps(call))
        future = Future()
        future.set_result(task(*arguments))
        return future


@pytest.mark.parametrize("copies", [30, 10**6])
def test_the_result_depends_only_on_the_seed(copies):
    arms = [dense_arm(0, 3), MACHINE]
    assert is_faster_by_count(as_population(arms, copies)) == (copies > 30)

    def samples(seed=0, **options):
        found = ir.simulate_restless(arms, copies, copies=copies, periods=200, seed=seed, **options)
        return pickle.loads(pickle.dumps(found)).samples.tolist()

    seen = []
    with ThreadPoolExecutor(3) as pool:
        assert samples(executor=pool) == samples(executor=Elsewhere()) != samples(seed=1)
    assert samples(progress=lambda *pair: seen.append(pair)) == samples(executor=Elsewhere())
    assert seen[-1][0] == seen[-1][1] >= 600


def test_memory_does_not_grow_with_the_periods():
    peaks = []
    for periods in (2000, 2000, 200_000):
        tracemalloc.start()
        ir.simulate_restless(MACHINE, 2, copies=5, periods=periods, replications=2, seed=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 100_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": "best"}, "policy is 'best'; use one of 'whittle', 'lp'"),
        ({"periods": 0}, "periods is 0"),
        ({"replications": 1}, "replications is 1"),
        ({"policy": "lp", "discount": 0.9}, "discount= is only for"),
        ({"policy": ir.Indices([1], ["up"])}, "for these priorities: 'down'"),
        ({"policy": len, "copies": 10**8, "max_memory": 1e6}, "100,000,000 arms would take"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.simulate_restless(MACHINE, 1, seed=0, **options)


@pytest.mark.parametrize("allow_fewer", [False, True])
@pytest.mark.parametrize("margin", [0, 4])
def test_a_band_changes_nothing_even_when_the_cut_leaves_it(monkeypatch, margin, allow_fewer):
    monkeypatch.setattr(by_arm, "_LEAST_MARGIN", margin)
    monkeypatch.setattr(by_arm, "_MARGIN", margin / 4)
    population = as_population([dense_arm(seed, 2 + seed % 2) for seed in range(300)], 2)
    gains = (population.rewards[1::2] - population.rewards[0::2]).round(3)
    runner = ByPriority(population, ranking_of(gains, None, allow_fewer=allow_fewer), 300)
    totals = []
    for runner.banded in (False, True):
        advance = runner(np.random.default_rng(0))
        totals.append([advance(periods) for periods in (1, 200, 99)])
    assert totals[1] == pytest.approx(totals[0], rel=1e-12)


def test_the_alias_table_holds_the_probabilities():
    rng = np.random.default_rng(0)
    moves = rng.dirichlet(np.full(60, 0.05), size=(2, 60)).round(7)
    population = as_population([ir.RestlessArm(*moves, *np.eye(2, 60), normalize=True), MACHINE])
    table = as_table(population, np.zeros(62, int))
    limits, own, other = table.slots.reshape(-1, 3).T
    widths = np.diff(table.bounds).astype(int)
    rows, found = np.repeat(np.arange(124), widths), np.zeros((124, 62))
    np.add.at(found, (rows, own), limits / 2**32 / widths[rows])
    np.add.at(found, (rows, other), (1 - limits / 2**32) / widths[rows])
    assert np.abs(found - population.moves.toarray()).max() < 2**-31
