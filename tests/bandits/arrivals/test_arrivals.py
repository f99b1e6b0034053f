import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import indexrule as ir
from indexrule.bandits.arrivals import clearing
from tests.bandits.arrivals.populations import Populations
from tests.oracles import GENERATOR, PAYOFFS, P, exact, random_chain, random_job, seeds

BATCHES = ir.BatchArrivals([(0.6, {}), (0.3, {0: 1}), (0.1, {1: 2})])
STREAMS = ir.PoissonArrivals({0: 0.3, 1: 0.15})
FLOOD = ir.BatchArrivals([(0.2, {}), (0.8, {0: 2, 1: 1})])
DURATIONS = [1.5, [0.5, 0.5, 2.0], stats.gamma(2, scale=0.5)]
NODES, WEIGHTS = special.roots_genlaguerre(40, 1)
LAWS = [
    (np.array([1.5]), np.array([1.0])),
    (np.array([0.5, 2.0]), np.array([2 / 3, 1 / 3])),
    (NODES / 2, WEIGHTS),
]
ARMS = {
    "markov": lambda **payoffs: ir.MarkovArm(P, **payoffs),
    "semi-markov": lambda **payoffs: ir.SemiMarkovArm(P, durations=DURATIONS, **payoffs),
    "continuous": lambda **payoffs: ir.ContinuousArm(GENERATOR / 2, **payoffs),
}
each_payoff = pytest.mark.parametrize("payoff", ["rewards", "costs"])


def index(arm, *arguments, **options):
    return (ir.gittins_index if arm.costs is None else ir.tax_index)(arm, *arguments, **options)


def test_check_value():
    found = ir.gittins_index(ir.MarkovArm(P, PAYOFFS), 0.7, arrivals=BATCHES)
    assert_allclose(found.values, [3, 1.62694956, 1.16287047], atol=5e-9)


@each_payoff
@pytest.mark.parametrize(
    ("kind", "arrivals"),
    [
        ("markov", BATCHES),
        ("markov", STREAMS),
        ("semi-markov", STREAMS),
        ("continuous", STREAMS),
        ("markov", FLOOD),
        ("semi-markov", ir.PoissonArrivals({0: 2})),
        ("continuous", ir.PoissonArrivals({0: 2})),
    ],
)
def test_indices_meet_their_definition_on_capped_populations(kind, arrivals, payoff):
    arm = ARMS[kind](**{payoff: PAYOFFS})
    oracle = Populations(arm, 0.45, arrivals, 12, LAWS)
    found = index(arm, 0.45, arrivals=arrivals)
    assert oracle.index_errors(found).max() < 1e-6
    assert abs(found.values - index(arm, 0.45).values).max() > 0.01


@settings(max_examples=12)
@given(seeds, st.sampled_from(["rewards", "costs"]))
def test_random_arms_on_capped_populations(seed, payoff):
    rng = np.random.default_rng(seed)
    arm = ir.MarkovArm(random_chain(rng, 3, 0.6), **{payoff: rng.integers(-2, 4, 3)})
    batches = [dict(enumerate(rng.integers(2, size=3))) for _ in range(2)]
    arrivals = ir.BatchArrivals(zip(rng.dirichlet([4, 1, 1]), [{}, *batches], strict=True))
    found = index(arm, 0.5, arrivals=arrivals)
    assert Populations(arm, 0.5, arrivals, 10).index_errors(found).max() < 1e-6


@each_payoff
@pytest.mark.parametrize(
    "arrivals", [ir.BatchArrivals([(0.5, {}), (0.5, {0: 1})]), ir.PoissonArrivals({0: 0.5})]
)
def test_the_new_order_attains_the_optimum_and_the_plain_one_does_not(arrivals, payoff):
    chain = [[0, 0, 1, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 1, 0]]
    payoffs = {"rewards": [10, -1, 0, 2.8], "costs": [10, 4, 0, 2]}[payoff]
    arm = ir.MarkovArm(chain, **{payoff: payoffs})
    new, plain = index(arm, 0.6, arrivals=arrivals).order, index(arm, 0.6).order
    assert (new, plain) == ((0, 3, 1, 2), (0, 1, 3, 2))
    oracle = Populations(arm, 0.6, arrivals, 7)
    start = oracle.place([0, 1, 1, 1])
    best = oracle.values()[start]
    assert oracle.values(new)[start] == pytest.approx(best, abs=1e-6)
    assert oracle.values(plain)[start] < best - 0.01


def test_simulation_shows_that_the_new_order_earns_more(examples):
    model = ir.load_model(examples / "rush_orders.toml")
    plain = ir.gittins_index(model.arm, 0.9)
    new = ir.gittins_index(model.arm, 0.9, arrivals=model.arrivals)
    assert plain["expand"] > plain["routine"]
    assert new["expand"] < new["routine"]
    ours, theirs = (
        ir.simulate_arms(
            [model.arm] * 2, model.start, 0.9, arrivals=model.arrivals, policy=policy, seed=1,
            replications=200,
        )
        for policy in ("index", plain)
    )  # fmt: skip
    assert ours.value_interval[0] > theirs.value_interval[1]
    # After the first period, six in ten go to a rush order.
    for run, truth in ((ours, 3 + 9 * (6 + 0.4 * 3)), (theirs, -20 + 9 * (6 + 0.4 * 6))):
        assert abs(run.value - truth) < np.ptp(run.value_interval)


@mpmath.workdps(60)
def in_high_precision(chain, rewards, a, batches):
    """The recursion on ``phi = E a^tau``, by Newton's method from 0: the least fixed point."""
    (chain, a), size = exact(chain, a), len(chain)
    chances = [p / mpmath.fsum(p for p, _ in batches) for p, _ in batches]
    surplus, charge, found = np.array([mpmath.mpf(r) for r in rewards.tolist()]), 0, {}
    while len(found) < size:
        inside = np.array([int(i in found) for i in range(size)])
        phi, step = surplus * 0, [1]
        while max(map(abs, step)) > 1e-40:
            z = np.where(inside, phi, mpmath.mpf(1))
            total, gradient = 0, surplus * 0
            for chance, (_, batch) in zip(chances, batches, strict=True):
                total += chance * mpmath.fprod(z[j] ** n for j, n in batch.items())
                for j, n in batch.items():
                    others = mpmath.fprod(z[k] ** m for k, m in batch.items() if k != j)
                    gradient[j] += chance * n * z[j] ** (n - 1) * others
            slope = (chain * total + np.outer(chain @ z, gradient)) * a * inside
            residual = (chain @ z) * a * total - phi
            step = list(mpmath.lu_solve(mpmath.matrix(np.eye(size) - slope), list(residual)))
            phi = phi + step
        time = (1 - phi) / (1 - a)
        best = max(set(range(size)) - set(found), key=lambda i: surplus[i] / time[i])
        change = surplus[best] / time[best]
        charge, surplus = charge + change, surplus - time * change
        found[best] = float(charge)
    return [found[i] for i in range(size)]


@settings(max_examples=12)
@given(seeds, st.sampled_from([0.9, 0.999, 1 - 1e-7, 1 - 1e-12]), st.sampled_from([0.01, 0.2, 0.9]))
def test_all_digits_hold_near_discount_1_and_in_overload(seed, discount, chance):
    rng = np.random.default_rng(seed)
    chain, rewards = random_chain(rng, 4, 0.6, absorbing=seed % 2), rng.normal(size=4)
    batches = [(1 - chance, {}), (chance / 2, {0: 1}), (chance / 2, {1: 2, 2: 1})]
    arm, arrivals = ir.MarkovArm(chain, rewards), ir.BatchArrivals(batches)
    found = ir.gittins_index(arm, discount, arrivals=arrivals).values
    assert_allclose(found, in_high_precision(chain, rewards, discount, batches), atol=1e-12, rtol=0)


@pytest.mark.parametrize("discount", [0.5, 0.999, 1 - 1e-9, 1 - 1e-14])
@pytest.mark.parametrize("chance", [0.25, 0.5, 0.75], ids=["stable", "critical", "overloaded"])
def test_a_busy_period_in_closed_form(discount, chance):
    """Jobs of one period arrive in pairs, so ``phi = a (1 - p + p phi^2)``: the smaller root."""
    arm = ir.MarkovArm([[0, 1], [0, 1]], [1, 0])
    arrivals = ir.BatchArrivals([(1 - chance, {}), (chance, {0: 2})])
    with mpmath.workdps(60):
        a, p = mpmath.mpf(discount), mpmath.mpf(chance)
        phi = (1 - mpmath.sqrt(1 - 4 * a * a * p * (1 - p))) / (2 * a * p)
        expected = float(1 - (1 - a) / (1 - phi))
    assert ir.gittins_index(arm, discount, arrivals=arrivals)[1] == pytest.approx(expected, 1e-13)


@pytest.mark.parametrize("load", [0.3, 3])
@pytest.mark.parametrize(("discrete", "a"), [(True, 0.01), (True, 0.95), (False, 0.99)])
@pytest.mark.parametrize("shape", ["random", "cycle", "birth-death"])
def test_a_large_arm_against_a_linear_solve_for_each_step(shape, discrete, a, load):
    """In a slowly mixing arm, one state can turn a stable system into an overloaded one."""
    rng, size = np.random.default_rng(3), 60
    weights = {
        "random": random_chain(rng, size, 0.1),
        "cycle": np.roll(np.eye(size), 1, axis=1),
        "birth-death": np.eye(size, k=1) + np.eye(size, k=-1),
    }[shape]
    chain, rewards = weights / weights.sum(axis=1, keepdims=True), rng.random(size)
    lengths = np.ones(size) if discrete else rng.choice([0.01, 1, 50], size)
    rates = np.bincount([0, 5, 5, 50], minlength=size) * load / 4
    arm = ir.MarkovArm(sparse.csr_array(chain), rewards)
    if not discrete:
        arm = ir.SemiMarkovArm(chain, rewards, durations=lengths)
    found = ir.gittins_index(arm, a, arrivals=ir.PoissonArrivals(dict(enumerate(rates))))

    inside, z, charge = np.zeros(size, bool), np.ones(size), 0
    surplus = rewards * (1 - a**lengths)
    for state in found.order:
        before = np.inf
        while abs(before - (waiting := rates @ (1 - z))) > 1e-15:
            moves = (a * math.exp(-waiting)) ** lengths[:, None] * chain
            phi = np.linalg.solve(np.eye(size) - moves * inside, moves @ ~inside)
            before, z = waiting, np.where(inside, phi, 1)
        change = (surplus / (1 - phi))[~inside].max()
        charge, surplus, inside[state] = charge + change, surplus - change * (1 - phi), True
        assert found[state] == pytest.approx(charge, abs=1e-11)


@each_payoff
@pytest.mark.parametrize("kind", ARMS)
@pytest.mark.parametrize("discount", [0.3, 1 - 1e-10])
def test_no_arrivals_give_the_plain_index(kind, payoff, discount):
    arm = ARMS[kind](**{payoff: PAYOFFS})
    nothing = [ir.PoissonArrivals({}), ir.PoissonArrivals({1: 0})]
    for arrivals in nothing + [ir.BatchArrivals([(1, {})])] * (kind == "markov"):
        found = index(arm, discount, arrivals=arrivals).values
        assert_allclose(found, index(arm, discount).values, rtol=0, atol=1e-13)


@each_payoff
@pytest.mark.parametrize(("kind", "discount"), [*((kind, 1) for kind in ARMS), ("markov", 0)])
def test_discounts_1_and_0_give_the_plain_index(kind, discount, payoff):
    arm = ARMS[kind](**{payoff: PAYOFFS})
    assert list(index(arm, discount, arrivals=STREAMS).values) == list(index(arm, discount).values)


@given(seeds)
def test_a_stable_order_tends_to_the_plain_one(seed):
    chain, costs = random_job(np.random.default_rng(seed), 6)  # at most 5 periods on average
    arm, arrivals = ir.MarkovArm(chain, costs=costs), ir.PoissonArrivals({0: 0.1, 2: 0.08})
    assert ir.tax_index(arm, 1 - 1e-9, arrivals=arrivals).order == ir.tax_index(arm, 1).order


def test_an_overloaded_order_need_not_tend_to_the_plain_one():
    """The backlog may never be cleared, and then an investment never pays back."""
    model = {"rush": [10, 0], "routine": [3], "expand": [-20, 6]}
    parts = {name: ir.MarkovArm.from_sequence(rewards) for name, rewards in model.items()}
    arm, flood = ir.join_arms(parts), ir.PoissonArrivals({("rush", 0): 3})
    for discount, arrivals, first in ((1, flood, "expand"), (1 - 1e-9, flood, "routine")):
        order = ir.gittins_index(arm, discount, arrivals=arrivals).order
        assert min(("expand", 0), ("routine", 0), key=order.index)[0] == first


def test_an_order_that_arrivals_change_comes_back_as_the_discount_rises(examples):
    model = ir.load_model(examples / "rush_orders.toml")
    # Rush orders turn a into b = 0.4 a / (1 - 0.6 a), and expanding pays if 6 b - 20 (1 - b) > 3.
    turn = 23 / 24.2
    discounts = [0.9, turn - 1e-9, turn + 1e-9, 0.99, 1 - 1e-9]
    orders = [ir.gittins_index(model.arm, a, arrivals=model.arrivals).order for a in discounts]
    plain = ir.gittins_index(model.arm, 1).order
    assert [order == plain for order in orders] == [False, False, True, True, True]


@given(seeds, st.sampled_from([0.5, 0.99]))
def test_arrivals_lower_no_index_and_leave_the_highest(seed, discount):
    rng = np.random.default_rng(seed)
    arm = ir.MarkovArm(random_chain(rng, 7, 0.4), rng.integers(4, size=7))
    plain, few, many = (
        ir.gittins_index(arm, discount, arrivals=ir.PoissonArrivals({0: x, 3: x})).values
        for x in (0, 0.1, 5)
    )
    assert (plain <= few + 1e-13).all()
    assert (few <= many + 1e-13).all()
    assert many.max() == arm.rewards.max()


def test_joined_arms_of_two_types():
    job = ir.MarkovArm([[0.5, 0.5], [0, 1]], [4, 0], states=["open", "done"])
    arm = ir.join_arms({"job": job, "filler": ir.MarkovArm([[1]], [1])})
    arrivals = ir.BatchArrivals([(0.7, {}), (0.3, {("job", "open"): 1})])
    found = ir.gittins_index(arm, 0.5, arrivals=arrivals)
    assert found.order == (("job", "open"), ("filler", 0), ("job", "done"))
    assert Populations(arm, 0.5, arrivals, 9).index_errors(found).max() < 1e-6


@pytest.mark.parametrize("kind", ["markov", "continuous"])
def test_taxing_the_operated_arm_is_a_bandit_on_the_fall_in_cost(kind):
    fall = {"markov": 0.8 * (PAYOFFS - P @ PAYOFFS), "continuous": -GENERATOR / 2 @ PAYOFFS}[kind]
    found = ir.tax_index(ARMS[kind](costs=PAYOFFS), 0.8, arrivals=STREAMS, operated_pays=True)
    expected = ir.gittins_index(ARMS[kind](rewards=fall), 0.8, arrivals=STREAMS)
    assert_allclose(found.values, expected.values, atol=1e-14)


@each_payoff
@given(seeds)
def test_a_step_that_takes_no_time_is_the_limit_of_short_ones(payoff, seed):
    rng = np.random.default_rng(seed)
    chain, payoffs = random_chain(rng, 5), rng.random(5)
    arrivals = ir.PoissonArrivals({0: 0.3, 2: 0.2})
    instant, short = (
        index(
            ir.SemiMarkovArm(chain, durations=[step, step, 1, 2, 0.5], **{payoff: payoffs}),
            0.8,
            arrivals=arrivals,
        ).values
        for step in (0, 1e-9)
    )
    finite = np.isfinite(instant)
    assert (short[~finite] > 1e3).all()
    lasting = finite & ((np.arange(5) > 1) | (payoff == "costs"))
    assert_allclose(instant[lasting], short[lasting], rtol=1e-5, atol=1e-6)


def test_a_change_of_time_unit_changes_nothing():
    def in_units(unit):
        durations = [stats.lognorm(1.5, scale=unit), stats.pareto(0.8, scale=unit), unit]
        arm = ir.SemiMarkovArm(P, PAYOFFS, durations=durations)
        arrivals = ir.PoissonArrivals({0: 0.3 / unit})
        return ir.gittins_index(arm, discount_rate=0.1 / unit, arrivals=arrivals).values

    assert_allclose(in_units(3600), in_units(1), rtol=1e-10)


def test_a_solver_that_does_not_settle_raises(monkeypatch):
    monkeypatch.setattr(clearing, "_MOST_STEPS", 2)
    with pytest.raises(ir.ConvergenceError, match="did not settle in 2 steps, with 1 states"):
        ir.gittins_index(ir.MarkovArm(P, PAYOFFS), 0.99, arrivals=BATCHES)


def test_limits():
    with pytest.raises(ir.ModelError, match=r"3 states with arrivals would take .* max_memory="):
        ir.gittins_index(ir.MarkovArm(P, PAYOFFS), 0.9, arrivals=BATCHES, max_memory=100)
    with pytest.raises(ir.ModelError, match="too large for double precision"):
        ir.gittins_index(ir.MarkovArm(P, PAYOFFS * 5e307), 0.999, arrivals=FLOOD)
