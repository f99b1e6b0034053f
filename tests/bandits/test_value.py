import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.bandits import profiles
from tests.oracles import (
    PAYOFFS,
    P,
    best_value,
    exact,
    policy_value,
    product_problem,
    random_chain,
    random_generator,
    random_job,
    seeds,
)


def random_arm(rng, kind, a, tax):
    """An arm, and its (Q, payoffs, T) written out apart from the library."""
    size = rng.integers(1, 5)
    x, chain = rng.integers(-3, 4, size).astype(float), random_chain(rng, size, 0.4)
    payoffs = {"costs" if tax else "rewards": x}
    if kind == "markov":
        return ir.MarkovArm(chain, **payoffs), (a * chain, x, np.ones(size))
    d = -math.log(a)
    if kind == "semi":
        lengths = rng.uniform(0.2, 3, size)
        arm = ir.SemiMarkovArm(chain, durations=lengths, **payoffs)
        return arm, (a ** lengths[:, None] * chain, x, (1 - a**lengths) / d)
    generator = random_generator(rng, size)
    uniformised = (generator + 20 * np.eye(size)) / (20 + d)
    return ir.ContinuousArm(generator, **payoffs), (uniformised, x, np.full(size, 1 / (20 + d)))


def index_policy(arms, states, a):
    """The arm that a scheduler picks in each state of the product space."""
    indices = (ir.gittins_index if arms[0].costs is None else ir.tax_index)(ir.join_arms(arms), a)
    scheduler = ir.Scheduler(indices)
    for arm in range(len(arms)):
        scheduler.add(arm, (arm, 0))
    policy = []
    for state in states:
        for arm, position in enumerate(state):
            scheduler.update(arm, (arm, position))
        policy.append(scheduler.next())
    return np.array(policy)


def test_check_values():
    bandit, taxed = ir.MarkovArm(P, PAYOFFS), ir.MarkovArm(P, costs=PAYOFFS)
    assert ir.optimal_value([bandit] * 3, (1, 1, 2), 0.7) == pytest.approx(3.5135575865, abs=1e-10)
    assert ir.optimal_value([taxed] * 3, (1, 1, 2), 0.7) == pytest.approx(2.5997928688, abs=1e-10)
    assert ir.optimal_value([bandit] * 3, (1, 1, 2), 0) == 1
    assert ir.optimal_value([taxed] * 3, (1, 1, 2), 0) == pytest.approx(1.2)


@pytest.mark.parametrize("kind", ["markov", "semi", "continuous"])
@given(seeds, st.integers(1, 3), st.sampled_from([0.2, 0.9, 0.9999]), st.booleans())
def test_theorems_2_1_and_3_1_the_index_rule_is_optimal(kind, seed, count, a, tax):
    rng = np.random.default_rng(seed)
    arms, parts = zip(*[random_arm(rng, kind, a, tax) for _ in range(count)], strict=True)
    states, rewards, moves = product_problem(parts, tax)
    best = pytest.approx(best_value(rewards, moves), rel=1e-7, abs=1e-7)
    assert policy_value(rewards, moves, index_policy(arms, states, a)) == best
    assert (-1 if tax else 1) * np.array([ir.optimal_value(arms, s, a) for s in states]) == best


@given(seeds, st.integers(1, 3), st.sampled_from(["tax", "losses", "mixed"]))
def test_theorem_2_2_the_index_rule_is_optimal_without_discount(seed, count, problem):
    rng, tax = np.random.default_rng(seed), problem == "tax"
    jobs = [random_job(rng, 4) for _ in range(count)]
    signs = {"tax": [0, 1, 1], "losses": [-1], "mixed": [-1, 1]}[problem]
    jobs = [(chain, x * rng.choice(signs, 4)) for chain, x in jobs]
    arms = [ir.MarkovArm(chain, **{"costs" if tax else "rewards": x}) for chain, x in jobs]
    parts = [((1 - 1e-9) * chain, x, np.ones(4)) for chain, x in jobs]
    states, rewards, moves = product_problem(parts, tax)
    best = pytest.approx(best_value(rewards, moves, slack=1e-15), abs=1e-5)
    assert policy_value(rewards, moves, index_policy(arms, states, 1)) == best
    assert (-1 if tax else 1) * np.array([ir.optimal_value(arms, s, 1) for s in states]) == best


@pytest.mark.parametrize("tax", [False, True])
@pytest.mark.parametrize("absorbing", [False, True])
@mpmath.workdps(60)
def test_no_digits_cancel_near_discount_1(tax, absorbing):
    a, (chain, x) = (
        1 - 1e-12,
        random_job(np.random.default_rng(0), 3) if absorbing else (P, PAYOFFS),
    )
    precise, factor = exact(chain, a)
    states, rewards, moves = product_problem(
        [(factor * precise, x * factor**0, np.ones(3))] * 2, tax
    )
    expected = [abs(float(value)) for value in best_value(rewards, moves, slack=1e-40)]
    arm = ir.MarkovArm(chain, **{"costs" if tax else "rewards": x})
    got = [ir.optimal_value([arm] * 2, state, a) for state in states]
    assert got == pytest.approx(expected, rel=1e-13)


def test_quantecon_agrees():
    from quantecon.markov import DiscreteDP

    rng = np.random.default_rng(0)
    parts = [(random_chain(rng, 4), rng.random(4), np.ones(4)) for _ in range(3)]
    states, rewards, moves = product_problem(parts)
    expected = DiscreteDP(rewards.T, moves.swapaxes(0, 1), 0.95).solve("policy_iteration").v
    arms = [ir.MarkovArm(chain, x) for chain, x, _ in parts]
    assert [ir.optimal_value(arms, state, 0.95) for state in states] == pytest.approx(expected)


def test_theorem_5_2_the_waiting_cost_of_equal_jobs():
    job = ir.SemiMarkovArm([[0, 1], [0, 1]], costs=[3, 0], durations=[2, 1])
    assert ir.optimal_value([job] * 1000, [0] * 1000, 1) == pytest.approx(6 * 1000 * 999 / 2)


def test_starts_are_taken_in_batches_and_by_name(monkeypatch):
    arm = ir.MarkovArm(P, PAYOFFS)
    monkeypatch.setattr(profiles, "_MOST_SPENT", 3)
    got = ir.optimal_value(dict.fromkeys("abc", arm), {"c": 2, "a": 1, "b": 1}, 0.7)
    assert got == pytest.approx(3.5135575865)


def test_a_stuck_machine_costs_nothing_once_it_is_the_only_one_left():
    arm = ir.MarkovArm(np.eye(3)[[1, 1, 2]], costs=[1, 0, 5], states=["job", "done", "stuck"])
    assert ir.optimal_value([arm] * 2, ["job", "stuck"], 1) == pytest.approx(5)
    with pytest.raises(ir.ModelError, match="infinite, because some machine waits for ever"):
        ir.optimal_value([arm] * 2, ["stuck", "stuck"], 1)


@pytest.mark.parametrize("discount", [1 - 1e-12, 1])
@given(seeds)
def test_a_machine_that_costs_nothing_until_it_is_started_is_left_alone(discount, seed):
    rng = np.random.default_rng(seed)
    chain, costs = random_job(rng, 5)
    chain[0], costs[0] = np.eye(5)[1], 0
    arms = [ir.MarkovArm(chain, costs=costs), ir.MarkovArm([[1]], costs=[5])]
    assert ir.optimal_value(arms, [0, 0], discount) == 0
    for operated_pays in (False, True):
        order = ir.tax_index(ir.join_arms(arms), discount, operated_pays=operated_pays).order
        assert order.index((1, 0)) < order.index((0, 0))


@given(seeds, st.sampled_from([1e-6, 1, 1e6]))
def test_when_all_pay_the_machine_that_averages_least_above_its_best_is_operated(seed, unit):
    rng, indices, excess = np.random.default_rng(seed), [], []
    for _ in range(2):
        chain, costs = random_chain(rng, 4), np.sort(rng.random(4))
        arm = ir.SemiMarkovArm(chain, costs=costs, durations=unit)
        indices.append(ir.tax_index(arm, 1, operated_pays=True))
        excess.append(np.linalg.matrix_power(chain, 4096)[0] @ costs - costs[0])
    assert [x[0] for x in indices] == [0, 0]
    assert [-x.tiebreak[0] for x in indices] == pytest.approx(excess, rel=1e-4)


def test_a_tax_is_refused_once_rounding_would_decide_it():
    def against_the_drift(size):
        chain = 0.75 * np.eye(size, k=1) + 0.25 * np.eye(size, k=-1)
        chain[0], chain[-1, -1] = np.eye(size)[0], 0.75
        return ir.MarkovArm(chain, costs=np.arange(size) / 10)

    job = ir.MarkovArm([[1]], costs=[1])  # it waits until the other has cost 0
    steps = sum((3**k - 1) * 2 for k in range(1, 12))
    assert ir.optimal_value([against_the_drift(12), job], [11, 0], 1) == pytest.approx(steps)
    with pytest.raises(ir.ModelError, match="rounding would decide.*state 59"):
        ir.optimal_value([against_the_drift(60), job], [59, 0], 1)


@pytest.mark.parametrize(
    ("arms", "start", "discount", "message"),
    [
        ([ir.MarkovArm(P, PAYOFFS)], [0], 1, "infinite.*earning for ever"),
        ([ir.MarkovArm(P, -PAYOFFS)], [0], 1, "infinite.*losing for ever"),
        ([ir.MarkovArm([[0, 1], [1, 0]], [1, -1])], [0], 1, "never settles"),
        ([ir.MarkovArm([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]], [7, 1, -1])], [0], 1, "cancel"),
        ([ir.MarkovArm(P, PAYOFFS)], ["x"], 0.5, "unknown start state of arm 0: 'x'"),
        ([ir.MarkovArm(P, PAYOFFS)], [0, 1], 0.5, "one state for each of the 1 arms"),
        (
            [ir.MarkovArm(P, PAYOFFS), ir.MarkovArm(P, costs=PAYOFFS)],
            [0, 0],
            0.5,
            "arm 1 has costs",
        ),
        ([ir.MarkovArm(P, PAYOFFS), ir.ContinuousArm([[0]], [1])], [0, 0], 0.5, "mix discrete"),
        ([], [], 0.5, "no arms"),
    ],
)
def test_refusals(arms, start, discount, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.optimal_value(arms, start, discount)


@given(seeds, st.sampled_from([0.0, 0.5, 0.95]), st.booleans())
def test_the_tax_if_the_operated_machine_pays_too(seed, a, timed):
    rng = np.random.default_rng(seed)
    arms, parts, a = [], [], a or 0.1 * timed
    for size in rng.integers(1, 4, 3):
        chain, costs = random_chain(rng, size, 0.7), rng.integers(-2, 4, size).astype(float)
        lengths = rng.integers(1, 4, size) if timed else np.ones(size)
        arms.append(
            ir.SemiMarkovArm(chain, costs=costs, durations=lengths.tolist())
            if timed
            else ir.MarkovArm(chain, costs=costs)
        )
        time = (a**lengths - 1) / np.log(a) if timed else lengths
        parts.append(((a**lengths)[:, None] * chain, costs, time))
    _, idle, moves = product_problem(parts, tax=True)
    expected = -best_value(idle - product_problem(parts)[1], moves)[0]
    found = ir.optimal_value(arms, [0, 0, 0], a, operated_pays=True)
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("a", [1, 1 - 1e-12])
def test_jobs_that_pay_in_service_cost_their_weighted_completion_times(a):
    jobs = [ir.MarkovArm([[1 - p, p], [0, 1]], costs=[c, 0]) for p, c in ((0.5, 1), (0.25, 3))]
    assert ir.optimal_value(jobs, [0, 0], a, operated_pays=True) == pytest.approx(3 * 4 + 6, 1e-10)


@pytest.mark.parametrize(
    ("arm", "reason"),
    [
        (ir.MarkovArm([[1]], costs=[1]), "infinite"),
        (ir.MarkovArm([[0, 1], [1, 0]], costs=[0, 1]), "stays at cost 0"),
        (ir.MarkovArm([[1]], rewards=[1]), "have rewards"),
    ],
)
def test_a_tax_on_the_operated_machine_that_has_no_total_is_refused(arm, reason):
    with pytest.raises(ir.ModelError, match=reason):
        ir.optimal_value([arm], [0], 1, operated_pays=True)
