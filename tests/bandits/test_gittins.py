import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse, stats

import indexrule as ir
from tests.oracles import (
    GENERATOR,
    PAYOFFS,
    P,
    by_enumeration,
    random_chain,
    random_generator,
    ratio_until_leaving,
    seeds,
)

discounts = st.sampled_from([0, 0.3, 0.9, 0.99])
KINDS = {
    "markov": lambda **payoffs: ir.MarkovArm(P, **payoffs),
    "semi": lambda **payoffs: ir.SemiMarkovArm(P, durations=[2, 0.5, 1], **payoffs),
    "continuous": lambda **payoffs: ir.ContinuousArm(GENERATOR, **payoffs),
    "sparse": lambda **payoffs: ir.ContinuousArm(sparse.coo_matrix(GENERATOR), **payoffs),
}


@pytest.mark.parametrize(
    ("kind", "bandit", "tax"),
    [
        ("markov", [3, 1.2616822430, 0.5086535009], [2.328, 0.5653457944, 0.06]),
        ("semi", [3, 1.7091646134, 0.6188421107], [1.7691077219, 0.8574986164, 0.0713349888]),
        ("continuous", [3, 1.5958277264, 1.3945016841], [5.4700248318, 0.4758404892, 0.0713349888]),
        ("sparse", [3, 1.5958277264, 1.3945016841], [5.4700248318, 0.4758404892, 0.0713349888]),
    ],
)
@pytest.mark.parametrize("discount", [{"discount": 0.7}, {"discount_rate": -math.log(0.7)}])
def test_check_values(kind, bandit, tax, discount):
    got = ir.gittins_index(KINDS[kind](rewards=PAYOFFS), **discount).values
    assert got == pytest.approx(bandit, abs=1e-10)
    assert ir.tax_index(KINDS[kind](costs=PAYOFFS), **discount).values == pytest.approx(
        tax, abs=1e-10
    )


def test_check_values_undiscounted_and_with_the_operated_machine_paying():
    got = ir.gittins_index(ir.MarkovArm(P, PAYOFFS), 1).values
    assert got == pytest.approx([3, 1.3636363636, 0.696], abs=1e-10)
    got = ir.tax_index(ir.MarkovArm(P, costs=PAYOFFS), 0.7, operated_pays=True).values
    assert got == pytest.approx([1.428, 0.1868411215, -0.0925960503], abs=1e-10)


@given(seeds, st.integers(1, 5), discounts)
def test_the_definition_by_enumeration(seed, size, a):
    rng = np.random.default_rng(seed)
    chain, x, ones = random_chain(rng, size, 0.5), rng.integers(-2, 3, size), np.ones(size)
    taxed = ir.MarkovArm(chain, costs=x)
    for indices, reward in [
        (ir.gittins_index(ir.MarkovArm(chain, x), a), x),
        (ir.tax_index(taxed, a), x - a * chain @ x),
        (ir.tax_index(taxed, a, operated_pays=True), a * (x - chain @ x)),
    ]:
        assert indices.values == pytest.approx(by_enumeration(a * chain, reward, ones), abs=1e-12)


@given(seeds, st.integers(1, 4))
def test_the_semi_markov_definition_by_enumeration(seed, size):
    rng, d = np.random.default_rng(seed), 0.3
    chain, x = random_chain(rng, size), rng.normal(size=size)
    durations = [1.5, stats.expon(scale=2), [1, 4], stats.gamma(3, scale=0.5)][:size]
    b = np.array([math.exp(-0.45), 1 / 1.6, np.exp([-0.3, -1.2]).mean(), 1.15**-3])[:size]
    q, time = b[:, None] * chain, (1 - b) / d
    got = ir.gittins_index(ir.SemiMarkovArm(chain, x, durations=durations), discount_rate=d)
    assert got.values == pytest.approx(by_enumeration(q, x * time, time))
    got = ir.tax_index(ir.SemiMarkovArm(chain, costs=x, durations=durations), discount_rate=d)
    assert got.values == pytest.approx(by_enumeration(q, x - q @ x, time))


@pytest.mark.parametrize("seed", range(5))
def test_markovianbandit_agrees(seed):
    with np.errstate(), warnings.catch_warnings():  # it changes both when it is imported
        import markovianbandit

        np.seterr(all="ignore")  # it computes with memory that it has not yet filled
        rng = np.random.default_rng(seed)
        chain, rewards = random_chain(rng, 60, 0.5), rng.random(60)
        expected = markovianbandit.rested_bandit_from_P1_R1(chain, rewards).gittins_indices(0.9)
    assert ir.gittins_index(ir.MarkovArm(chain, rewards), 0.9).values == pytest.approx(expected)


@given(seeds, st.integers(1, 6))
def test_the_stopping_set_attains_the_index(seed, size):
    rng = np.random.default_rng(seed)
    chain, rewards = random_chain(rng, size, 0.6), rng.integers(0, 4, size)
    arm = ir.MarkovArm(chain, rewards)
    for state, index in enumerate(by_enumeration(0.8 * chain, rewards, np.ones(size))):
        inside = set(range(size)) - set(ir.stopping_set(arm, state, 0.8))
        attained = ratio_until_leaving(0.8 * chain, rewards, np.ones(size), state, inside)
        assert attained == pytest.approx(index, abs=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_conversions_keep_the_indices_and_undo_each_other(kind):
    bandit, taxed = KINDS[kind](rewards=PAYOFFS), KINDS[kind](costs=PAYOFFS)
    as_tax, as_bandit = ir.to_tax(bandit, 0.7), ir.to_bandit(taxed, 0.7)
    assert ir.tax_index(as_tax, 0.7).values == pytest.approx(ir.gittins_index(bandit, 0.7).values)
    assert ir.gittins_index(as_bandit, 0.7).values == pytest.approx(ir.tax_index(taxed, 0.7).values)
    assert ir.to_bandit(as_tax, 0.7).rewards == pytest.approx(PAYOFFS)
    with pytest.raises(ir.ModelError, match="no equivalent tax problem"):
        ir.to_tax(bandit, 1)


@pytest.mark.parametrize("discount", [0, 0.9, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_reward_is_its_own_index_and_ties_keep_their_order(kind, discount):
    indices = ir.gittins_index(KINDS[kind](rewards=[0.1] * 3), discount)
    assert indices.values.tolist() == [0.1] * 3
    assert indices.order == (0, 1, 2)


@pytest.mark.parametrize("kind", KINDS)
def test_discount_1_is_the_limit(kind):
    for index, payoffs in [(ir.gittins_index, "rewards"), (ir.tax_index, "costs")]:
        arm = KINDS[kind](**{payoffs: PAYOFFS})
        assert index(arm, 1).values == pytest.approx(index(arm, 1 - 1e-12).values, abs=1e-10)
    assert ir.tax_index(arm, 1)[2] == 0


@pytest.mark.parametrize("level", [0, 5])
def test_at_discount_1_a_finished_arm_comes_before_one_that_must_pay(level):
    states = ["costly", "cheap", "done", "also done"]
    arm = ir.MarkovArm(np.eye(4)[[2, 3, 2, 3]], level + np.array([-2, -1, 0, 0]), states=states)
    indices = ir.gittins_index(arm, 1)
    assert indices.values.tolist() == [level] * 4
    assert indices.order[:2] == ("done", "also done")
    assert level or indices.order[2:] == ("cheap", "costly")


def test_each_recurrent_class_lifts_the_states_that_reach_it():
    chain = [
        [0, 1, 0, 0, 0],
        [1, 0, 0, 0, 0],
        [0, 0, 1, 0, 0],
        [0.01, 0, 0.99, 0, 0],
        [0, 0, 1, 0, 0],
    ]
    indices = ir.gittins_index(ir.MarkovArm(chain, [4, 2, -1, -50, -3]), 1)
    assert indices.values.tolist() == [4, 3, -1, 3, -1]


def test_a_step_of_no_duration_takes_the_index_of_the_best_that_follows():
    chain = [[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]]
    arm = ir.SemiMarkovArm(chain, [100, 2, 1], durations=[0, 1, 1])
    assert ir.gittins_index(arm, 0.5).values == pytest.approx([2, 2, 1])
    arm = ir.SemiMarkovArm(chain, costs=[100, 2, 1], durations=[0, 1, 1])
    assert ir.tax_index(arm, 0.5)[0] == math.inf


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=8), discounts)
def test_a_sequence_has_the_best_mean_of_a_run(rewards, a):
    padded = np.array(rewards + rewards[-1:] * 4000)
    weights = a ** np.arange(4000.0)
    runs = [
        (weights * padded[s : s + 4000]).cumsum() / weights.cumsum() for s in range(len(rewards))
    ]
    got = ir.gittins_index(ir.MarkovArm.from_sequence(rewards), a).values
    assert got == pytest.approx([run.max() for run in runs], abs=1e-12)


def test_a_shrinking_step_converges_to_continuous_time():
    rng = np.random.default_rng(0)
    generator, x = random_generator(rng, 5), rng.random(5)
    bandit = ir.gittins_index(ir.ContinuousArm(generator, x), 0.7).values
    tax = ir.tax_index(ir.ContinuousArm(generator, costs=x), 0.7).values
    errors = []
    for step in (1e-3, 1e-4, 1e-5):
        chain, a = linalg.expm(generator * step), 0.7**step
        per_step = ir.tax_index(ir.MarkovArm(chain, costs=x), a).values
        errors.append(
            [
                abs(ir.gittins_index(ir.MarkovArm(chain, x), a).values - bandit).max(),
                abs(per_step / step - tax).max(),
            ]
        )
    assert np.array(errors[:-1]) / errors[1:] == pytest.approx(10, rel=0.05)


def test_a_fine_walk_converges_to_the_index_of_brownian_motion():
    m, s, d, errors = 0.3, 0.8, 0.5, []
    for h in (0.01, 0.001):
        x = h * np.arange(-round(1 / h), round(40 / h))
        up, down = (np.full(len(x) - 1, s**2 / (2 * h**2) + sign * m / (2 * h)) for sign in (1, -1))
        stay = -np.append(up, 0) - np.append(0, down)
        arm = ir.ContinuousArm(sparse.diags_array([down, stay, up], offsets=[-1, 0, 1]), x)
        index = ir.gittins_index(arm, discount_rate=d)[round(1 / h)]
        errors.append(abs(index - (m + math.sqrt(m**2 + 2 * d * s**2)) / (2 * d)))
    assert errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.05)


def test_threads_get_the_same_indices():
    rng = np.random.default_rng(0)
    arms = [ir.MarkovArm(random_chain(rng, 400, p), rng.random(400)) for p in (1, 0.005)] * 4
    expected = [ir.gittins_index(arm, 0.9).values for arm in arms]
    with ThreadPoolExecutor(4) as pool:
        got = list(pool.map(lambda arm: ir.gittins_index(arm, 0.9).values, arms))
    np.testing.assert_array_equal(got, expected)


@pytest.mark.parametrize("discount", [-0.1, 1.1, math.nan, "0.9", True, None, [0.9]])
def test_a_bad_discount_is_refused(discount):
    with pytest.raises(ir.ModelError, match="discount"):
        ir.gittins_index(ir.MarkovArm(P, PAYOFFS), discount)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ir.gittins_index(ir.MarkovArm(P, costs=PAYOFFS), 0.5), "use tax_index"),
        (lambda: ir.tax_index(ir.MarkovArm(P, PAYOFFS), 0.5), "use gittins_index"),
        (lambda: ir.gittins_index(P, 0.5), "ndarray; .*MarkovArm"),
        (lambda: ir.gittins_index(KINDS["semi"](rewards=PAYOFFS), 0.5, discount_rate=1), "one of"),
        (lambda: ir.tax_index(KINDS["continuous"](costs=PAYOFFS), 0), "discount 0"),
        (lambda: ir.tax_index(KINDS["semi"](costs=PAYOFFS), discount_rate=1e-120), "unit of time"),
        (lambda: ir.tax_index(KINDS["semi"](costs=PAYOFFS), discount_rate=1e120), "unit of time"),
        (lambda: ir.stopping_set(ir.MarkovArm(P, PAYOFFS), 0, 0.5, max_memory=64), "max_memory"),
        (lambda: ir.gittins_index(ir.MarkovArm(P, [1.7e308] * 3), 0.9), "rescale"),
        (
            lambda: ir.gittins_index(
                ir.SemiMarkovArm([[1]], [1], durations=[stats.pareto(0.5)]), 1
            ),
            "state 0 has an infinite mean",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ir.ModelError, match=message):
        call()


def test_at_discount_1_long_durations_are_exact_or_refused():
    def index(unit):
        arm = ir.SemiMarkovArm([[0, 1], [1, 0]], [4, 1], durations=[unit, 2 * unit])
        return ir.gittins_index(arm, 1).values

    assert index(1e-30) == pytest.approx([4, 2], rel=1e-15)
    assert index(1e29) == pytest.approx([4, 2], rel=1e-15)
    with pytest.raises(ir.ModelError, match="larger unit of time"):
        index(1e100)
