import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from indexrule.bandits.controlled import product_space


@pytest.mark.parametrize("seed", range(4))
def test_totals_do_not_depend_on_how_scipy_numbers_the_blocks(seed, monkeypatch):
    rng = np.random.default_rng(seed)

    def shuffled(*arguments, **keywords):
        count, blocks = connected_components(*arguments, **keywords)
        assert 1 < count < len(blocks)
        return count, rng.permutation(count)[blocks]

    monkeypatch.setattr(product_space, "connected_components", shuffled)
    moves = np.triu(rng.random((30, 30)) < 0.3, -1) + np.eye(30)
    moves *= 0.9 / moves.sum(axis=1, keepdims=True)
    rewards = rng.random(30)
    totals = product_space._Blocks(sparse.csr_array(moves), 0.1, 1e9).totals(rewards)
    np.testing.assert_allclose(totals, np.linalg.solve(np.eye(30) - moves, rewards))
