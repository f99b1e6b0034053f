import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.bandits import batch
from indexrule.bandits.batch import gittins_index_batch
from tests.oracles import by_theorem_4_1, random_chain, seeds


@given(seeds, st.integers(1, 9), st.sampled_from([0, 0.5, 0.99, 1 - 1e-12, 1]), st.booleans())
def test_each_arm_has_the_indices_that_it_has_alone(monkeypatch, seed, size, discount, ties):
    monkeypatch.setattr(batch, "_ENTRIES_A_CALL", 100)
    rng = np.random.default_rng(seed)
    chains = [random_chain(rng, size, density) for density in (0.05, 0.1, 0.2, 0.5, 1)]
    rewards = rng.integers(-1, 2, (5, size)) if ties else rng.normal(size=(5, size))
    rewards = rewards * 10.0 ** rng.choice([-90, 0, 90], (5, 1))
    alone = [
        ir.gittins_index(ir.MarkovArm(*arm), discount).values
        for arm in zip(chains, rewards, strict=True)
    ]
    np.testing.assert_array_equal(gittins_index_batch(chains, rewards, discount), alone)


@pytest.mark.parametrize("size", [2, 112, 113])
def test_theorem_4_1_with_counts_and_shared_rewards(size):
    rng = np.random.default_rng(size)
    counts, rewards = rng.integers(1, 9, (2, size, size)), rng.random(size)
    expected = [by_theorem_4_1(c / c.sum(axis=1, keepdims=True), rewards, 0.9) for c in counts]
    found = gittins_index_batch(counts, rewards, discount_rate=-np.log(0.9), normalize=True)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_no_arms_have_no_indices():
    assert gittins_index_batch(np.zeros((0, 3, 3)), [1, 2, 3], 1).shape == (0, 3)


@pytest.mark.parametrize(
    ("row", "reward", "message"),
    [
        ([0.5, 0.4], 1, "row 0 of transitions sums to 0.9"),
        ([0.5, 0.5], np.nan, "entry 1 of rewards is nan"),
        ([0.5, 0.5], 1e308, "too large for double precision"),
    ],
)
def test_an_error_names_the_arm(row, reward, message):
    chains, rewards = np.tile(np.eye(2), (9, 1, 1)), np.zeros((9, 2))
    chains[7, 0], rewards[7, 1] = row, reward
    with pytest.raises(ir.ModelError, match=f"arm 7: .*{message}") as caught:
        gittins_index_batch(chains, rewards, 0.99)
    assert caught.value.arm == 7
