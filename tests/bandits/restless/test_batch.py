import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import indexrule as ir
from tests.bandits.restless.exact_whittle import as_arm, random_parts

PARTS = ("passive_transitions", "active_transitions", "passive_rewards", "active_rewards")


def stacked(arms):
    return [np.array([getattr(arm, part) for arm in arms]) for part in PARTS]


def dense(count, size):
    rng = np.random.default_rng(size)
    return [*rng.dirichlet(np.ones(size), size=(2, count, size)), *rng.random((2, count, size))]


def alone(arm, discount):
    try:
        return ir.whittle_index(arm, discount).values
    except (ir.ModelError, ir.ConvergenceError) as error:
        return error


@pytest.mark.parametrize("discount", [0, 0.9, 1 - 1e-5, 1])
def test_tied_and_multichain_arms_get_the_answers_and_errors_of_one_arm(discount):
    arms = [as_arm(parts) for parts in map(random_parts, range(900)) if len(parts[0]) == 4]
    answers = [alone(arm, discount) for arm in arms]
    good = [k for k, answer in enumerate(answers) if isinstance(answer, np.ndarray)]
    found = ir.whittle_index_batch(*stacked([arms[k] for k in good]), discount)
    assert_allclose(found, [answers[k] for k in good], rtol=1e-11, atol=1e-11)
    for bad in sorted(set(range(len(arms))) - set(good))[:10]:
        mixed = [arms[k] for k in (*good[:30], bad, *good[30:40], bad)]
        with pytest.raises(type(answers[bad])) as caught:
            ir.whittle_index_batch(*stacked(mixed), discount)
        assert str(caught.value) == f"arm 30: {answers[bad]}"
        assert pickle.loads(pickle.dumps(caught.value)).arm == 30


@pytest.mark.parametrize(("count", "size"), [(0, 3), (3, 1), (1300, 48), (2, 49)])
def test_any_number_of_arms_of_any_size(count, size):
    parts = dense(count, size)
    found = ir.whittle_index_batch(*parts, discount_rate=0.1)
    assert found.shape == (count, size)
    for arm in range(count)[-2:]:
        one = ir.RestlessArm(*(part[arm] for part in parts))
        assert_allclose(found[arm], ir.whittle_index(one, discount_rate=0.1).values, atol=1e-13)


def test_counts_single_precision_and_shared_rewards_are_accepted():
    passive, active, *_ = dense(5, 3)
    expected = ir.whittle_index_batch(passive, active, [[0, 1, 2]] * 5, [[1, 0, 2]] * 5, 1)
    counts = np.asfortranarray(7 * passive), (3 * active).tolist()
    assert_allclose(
        ir.whittle_index_batch(*counts, [0, 1, 2], [1, 0, 2], 1, normalize=True), expected
    )
    single = passive.astype(np.float32), active.astype(np.float32)
    assert_allclose(ir.whittle_index_batch(*single, [0, 1, 2], [1, 0, 2], 1), expected, atol=1e-5)
    assert passive.flags.writeable


@pytest.mark.parametrize(
    ("part", "value", "message"),
    [
        (0, [0.5, 0.4], "arm 7: row 1 of passive_transitions sums to 0.9, not 1"),
        (1, [1.5, -0.5], "arm 7: row 1 of active_transitions has -0.5 in column 1"),
        (1, [np.nan, 1], "arm 7: row 1 of active_transitions has nan in column 0"),
        (2, np.inf, "arm 7: entry 1 of passive_rewards is inf"),
    ],
)
def test_a_bad_number_is_refused_with_its_arm(part, value, message):
    parts = dense(9, 2)
    parts[part][7:, 1] = value
    with pytest.raises(ir.ModelError, match=message):
        ir.whittle_index_batch(*parts, 0.9)


def test_bad_shapes_and_overflow_are_refused():
    passive, active, resting, acting = dense(4, 2)
    with pytest.raises(ir.ModelError, match=r"shape \(2, 2\); it must be \[arm, from, to\]"):
        ir.whittle_index_batch(passive[0], active, resting, acting, 0.9)
    with pytest.raises(ir.ModelError, match="both need the same arms and states"):
        ir.whittle_index_batch(passive[:3], active, resting, acting, 0.9)
    with pytest.raises(ir.ModelError, match=r"active_rewards has shape \(2, 4\).*here \(4, 2\)"):
        ir.whittle_index_batch(passive, active, resting, acting.T, 0.9)
    resting[2], acting[2] = -1e308, 1e308
    with pytest.raises(ir.ModelError, match="arm 2: the indices are too large"):
        ir.whittle_index_batch(passive, active, resting, acting, 0.9)
