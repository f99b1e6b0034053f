import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import indexrule as ir
from indexrule.engine import dense, elimination
from indexrule.engine.blas import add_product
from indexrule.engine.reach import best_trap, first_reached
from indexrule.engine.sparse import elimination as sparse_path
from indexrule.engine.sparse import proxy, queue
from tests.oracles import by_theorem_4_1, in_high_precision, random_chain, seeds


@pytest.fixture(params=["dense", "blocked", "sparse", "proxy"])
def path(request, monkeypatch):
    """Send small chains down each path; `blocked` cuts them into panels of five."""
    if request.param == "proxy":
        monkeypatch.setattr(sparse_path, "_LONG_COLUMN", 3)
    if request.param in ("sparse", "proxy"):
        monkeypatch.setattr(elimination, "_ALWAYS_DENSE", 0)
        monkeypatch.setattr(elimination, "_SPARSE_SHARE", 1)
        monkeypatch.setattr(dense, "eliminate", None)
        monkeypatch.setattr(sparse_path, "_most_that_fit", lambda *_: 0.0)
    elif request.param == "blocked":
        monkeypatch.setattr(dense, "_panel_width", lambda live: 5)


@pytest.fixture
def block_sizes(monkeypatch):
    """The sizes of the blocks that reach the dense path."""
    sizes, eliminate = [], dense.eliminate
    monkeypatch.setattr(dense, "eliminate", lambda b: (sizes.append(len(b.states)), eliminate(b)))
    return sizes


def birth_death(size, up):
    stay = np.zeros(size)
    stay[[0, -1]] = 1 - up, up
    return sparse.diags_array([1 - up, stay, up], offsets=[-1, 0, 1], shape=(size, size)).tolil()


def grid(side):
    line = birth_death(side, 0.5)
    return sparse.kronsum(line, line) / 2


@pytest.mark.parametrize("discount", [0, 0.5, 0.99, 1 - 1e-6, 1 - 1e-12, 1])
@pytest.mark.parametrize(("density", "absorbing"), [(1, 0), (0.3, 3), (0.05, 1)])
def test_accuracy_against_high_precision(path, discount, density, absorbing):
    rng = np.random.default_rng(absorbing)
    chain, payoffs = random_chain(rng, 18, density, absorbing), rng.normal(size=18)
    bandit = in_high_precision(chain, payoffs, discount)
    tax = in_high_precision(chain, payoffs, discount, tax=True)
    for scale in (1e-13, 1, 1e13):
        got = ir.gittins_index(ir.MarkovArm(chain, scale * payoffs), discount).values
        np.testing.assert_allclose(got / scale, bandit, rtol=0, atol=1e-14)
        got = ir.tax_index(ir.MarkovArm(chain, costs=scale * payoffs), discount).values
        np.testing.assert_allclose(got / scale, tax, rtol=0, atol=1e-14)


def test_nearly_closed_classes_lose_no_digits(path):
    rng = np.random.default_rng(1)
    weights = rng.random((20, 20)) * 10.0 ** rng.integers(-15, 1, (20, 20)) + 5 * np.eye(20)
    arm = ir.MarkovArm(weights, rng.normal(size=20), normalize=True)
    for discount in (1 - 1e-12, 1):
        expected = in_high_precision(weights, arm.rewards, discount)
        np.testing.assert_allclose(ir.gittins_index(arm, discount).values, expected, atol=1e-14)


@given(seeds, st.integers(1, 40), st.sampled_from([0.05, 0.2, 1]))
def test_theorem_4_1_as_printed(path, seed, size, density):
    rng = np.random.default_rng(seed)
    chain, rewards = random_chain(rng, size, density), rng.integers(-3, 4, size)
    got = ir.gittins_index(ir.MarkovArm(chain, rewards), 0.9).values
    np.testing.assert_allclose(got, by_theorem_4_1(chain, rewards, 0.9), atol=1e-12)


def test_several_panels_of_the_real_width():
    rng = np.random.default_rng(2)
    chain, rewards = random_chain(rng, 260), rng.random(260)
    got = ir.gittins_index(ir.MarkovArm(chain, rewards), 0.95).values
    np.testing.assert_allclose(got, by_theorem_4_1(chain, rewards, 0.95), atol=1e-12)


@pytest.mark.parametrize("discount", [0.9, 1 - 1e-12, 1])
def test_a_grid_is_handed_over_once_it_fills_in(block_sizes, monkeypatch, discount):
    arm = ir.MarkovArm(grid(30).toarray(), np.random.default_rng(3).normal(size=900))
    mixed = ir.gittins_index(arm, discount).values, ir.optimal_value([arm] * 2, [0, 9], 0.99)
    assert 0 < block_sizes[0] < 800
    monkeypatch.setattr(elimination, "_ALWAYS_DENSE", 900)
    np.testing.assert_allclose(mixed[0], ir.gittins_index(arm, discount).values, atol=1e-13)
    assert block_sizes[-1] == 900
    assert mixed[1] == pytest.approx(ir.optimal_value([arm] * 2, [0, 9], 0.99), rel=1e-12)


def test_a_restart_chain_with_falling_rewards_has_its_closed_form():
    # From age i the arm restarts with probability 0.2. All younger ages are better, so a restart
    # is followed until age i + 1, and every row has an entry for the state that goes next.
    size, a, ages = 30_000, 0.9, np.arange(30_000)
    older = sparse.csr_array(([0.8] * size, (ages, np.minimum(ages + 1, size - 1))))
    restart = sparse.csr_array(([0.2] * size, (ages, 0 * ages)), shape=older.shape)
    rewards, alive = 1 / (1 + ages), (0.8 * a) ** ages
    back = 1 - 0.2 * a * (alive.cumsum() - alive)
    earned, spent = (alive * rewards).cumsum() - alive * rewards, alive.cumsum() - alive
    expected = (rewards + 0.2 * a * earned / back) / (1 + 0.2 * a * spent / back)
    got = ir.gittins_index(ir.MarkovArm(older + restart, rewards), a).values
    np.testing.assert_allclose(got, expected, rtol=1e-13)


@given(seeds, st.integers(20, 80), st.sampled_from([0.95, 1 - 1e-12, 1]), st.booleans())
def test_a_proxy_changes_no_index_and_no_value(seed, size, discount, ties):
    rng = np.random.default_rng(seed)
    weights = np.eye(size, k=1) + (rng.random((size, size)) < 0.01)
    weights[:, 0] += rng.uniform(0.01, 1, size)
    rewards = rng.normal(size=size) - np.arange(size)
    rewards = rewards // 9 if ties else rewards
    rewards[0] = rewards.max() + 1
    arm = ir.MarkovArm(sparse.csr_array(weights), rewards, normalize=True)

    def solve():
        return *ir.gittins_index(arm, discount).values, ir.optimal_value([arm] * 2, [0, 9], 0.9)

    expected, calls, interpose = solve(), [], proxy.interpose
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(elimination, "_ALWAYS_DENSE", 0)
        patch.setattr(sparse_path, "_LONG_COLUMN", 6)
        patch.setattr(proxy, "interpose", lambda *given: calls.append(1) or interpose(*given))
        np.testing.assert_allclose(solve(), expected, atol=1e-12)
    assert calls


def test_discount_1_survives_times_too_long_for_a_double():
    rewards = np.linspace(0, 1, 5000)
    rising = ir.gittins_index(ir.MarkovArm(birth_death(5000, 0.9), rewards), 1)
    assert rising[0] == pytest.approx(1 - 1 / 8 / 4999, abs=1e-13)  # the stationary mean


def test_discount_1_sees_a_class_that_is_reached_too_rarely_for_a_double():
    chain = birth_death(5000, 0.1)
    chain[0, :2], chain[-1, -2:] = [1, 0], [0, 1]
    rewards = np.append(-np.linspace(0, 1, 4999), 2)
    got = ir.gittins_index(ir.MarkovArm(chain, rewards), 1).values
    assert got.tolist() == [0] + [2] * 4999


def test_limits_are_refused_with_size_and_limit():
    rng = np.random.default_rng(4)
    arm = ir.MarkovArm(random_chain(rng, 400), rng.random(400))
    with pytest.raises(ir.ModelError, match=r"dense chain of 400 states.*1\.0 MiB.*max_memory"):
        ir.gittins_index(arm, 0.9, max_memory=2**20)
    targets = rng.integers(20_000, size=60_000)
    tangle = sparse.csr_array((np.ones(60_000), (np.arange(60_000) // 3, targets)), (20_000,) * 2)
    arm = ir.MarkovArm(tangle, rng.random(20_000), normalize=True)
    with pytest.raises(ir.ModelError, match=r"fill-in.*20\.0 MiB"):
        ir.gittins_index(arm, 0.99, max_memory=20 * 2**20)
    with pytest.raises(ir.ModelError, match="sparse chain of 20,000 states"):
        ir.gittins_index(arm, 0.99, max_memory=2**20)


@given(seeds, st.integers(1, 12), st.booleans())
def test_reachability_against_matrix_powers(seed, size, as_sparse):
    rng = np.random.default_rng(seed)
    chain, order = random_chain(rng, size, 0.08), rng.permutation(size)
    reach = np.linalg.matrix_power(chain + np.eye(size), size) > 0
    matrix = sparse.csr_array(chain) if as_sparse else chain
    seeds = order[: size // 2]
    expected = [next((k for k in seeds if reach[i, k]), -1) for i in range(size)]
    assert first_reached(matrix, seeds).tolist() == expected
    closed = [k for k in order if reach[reach[k], k].all()]
    lowest = [k for k in closed if k == next(j for j in order if reach[k, j])]
    expected = [next(k for k in lowest[::-1] if reach[i, k]) for i in range(size)]
    assert best_trap(matrix, order).tolist() == expected


@given(seeds, st.tuples(*[st.integers(0, 5)] * 3), st.tuples(*[st.booleans()] * 3))
def test_products_in_place_on_any_layout(seed, sizes, transposed):
    rng, (m, n, k) = np.random.default_rng(seed), sizes
    stores = rng.random((3, 8, 8))
    c, a, b = (
        (store.T if flip else store)[1 : 1 + rows, 2 : 2 + columns]
        for store, flip, (rows, columns) in zip(
            stores, transposed, [(m, n), (m, k), (k, n)], strict=True
        )
    )
    expected, total = c + a @ b, stores.sum() + (a @ b).sum()
    add_product(c, a, b)
    np.testing.assert_allclose(c, expected)
    assert stores.sum() == pytest.approx(total)


@given(seeds, st.integers(1, 12), st.sampled_from([0.5, 1 - 1e-12, 1]))
def test_a_line_of_states_needs_no_queue(monkeypatch, seed, size, discount):
    monkeypatch.setattr(elimination, "_ALWAYS_DENSE", 0)
    monkeypatch.setattr(sparse_path, "eliminate", None)
    rng = np.random.default_rng(seed)
    onward, payoffs = rng.choice([0, 0.3, 1, 1], size - 1), rng.integers(-3, 4, size)
    chain = np.diag(np.append(1 - onward, 1)) + np.diag(onward, 1)
    got = ir.gittins_index(ir.MarkovArm(sparse.csr_array(chain), payoffs), discount).values
    np.testing.assert_allclose(got, in_high_precision(chain, payoffs, discount), atol=1e-14)
    got = ir.tax_index(ir.MarkovArm(sparse.csr_array(chain), costs=payoffs), discount).values
    expected = in_high_precision(chain, payoffs, discount, tax=True)
    np.testing.assert_allclose(got, expected, atol=1e-14)


@given(seeds, st.integers(30, 90), st.sampled_from([0.9, 1]), st.booleans())
def test_narrow_bands_of_the_queue_change_no_index(seed, size, discount, ties):
    rng = np.random.default_rng(seed)
    rewards = rng.integers(5, size=size) if ties else rng.normal(size=size)
    arm = ir.MarkovArm(sparse.csr_array(random_chain(rng, size, 0.02)), rewards)
    expected = ir.gittins_index(arm, discount).values
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(elimination, "_ALWAYS_DENSE", 0)
        patch.setattr(queue, "_LEAST_BAND", 6)
        patch.setattr(queue, "_SAMPLED", 2)
        np.testing.assert_allclose(ir.gittins_index(arm, discount).values, expected, atol=1e-13)
