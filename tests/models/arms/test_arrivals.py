import pickle

import numpy as np
import pandas as pd
import pytest

import indexrule as ir
from indexrule.models.arms.arrivals import rates_by_state

ARM = ir.MarkovArm([[0.5, 0.5], [0, 1]], [1, 0], states=["open", "done"])


def test_batches_keep_their_labels_and_are_read_only():
    given = [(0.6, {}), (0.3, {"done": 1}), (0.1, {"open": 2, "done": 0})]
    for arrivals in (
        ir.BatchArrivals(iter(given)),
        pickle.loads(pickle.dumps(ir.BatchArrivals(given))),
    ):
        assert arrivals.batches == [(0.6, {}), (0.3, {"done": 1}), (0.1, {"open": 2})]
        assert arrivals.counts.tolist() == [[0, 0], [1, 0], [0, 2]]
    with pytest.raises(ValueError, match="read-only"):
        ir.BatchArrivals(given).counts[0, 0] = 1
    assert repr(ir.BatchArrivals([(1, {0: 2.0})])) == "BatchArrivals([(1.0, {0: 2})])"


@pytest.mark.parametrize("kind", [float, np.float32])
def test_probabilities_may_be_off_by_their_rounding(kind):
    arrivals = ir.BatchArrivals([(kind(0.1), {0: count}) for count in range(10)])
    assert arrivals.probabilities == pytest.approx([0.1] * 10, abs=1e-16)


@pytest.mark.parametrize("convert", [dict, pd.Series])
def test_rates_are_aligned_by_label(convert):
    arrivals = ir.PoissonArrivals(convert({"done": 0.5, "open": 2.0}))
    assert rates_by_state(arrivals, ARM.states).tolist() == [2, 0.5]
    assert repr(arrivals) == "PoissonArrivals({'done': 0.5, 'open': 2.0})"


@pytest.mark.parametrize(
    ("batches", "message"),
    [
        ([(0.3, {0: 1})], r"sum to 0.3, not 1; add the empty batch \(0.7, {}\)"),
        ([(0.7, {}), (0.7, {0: 1})], "sum to 1.4, not 1; lower some"),
        ([], "sum to 0, not 1"),
        ([(1, {}), (-0.1, {0: 1})], "probability of batch 2 is -0.1"),
        ([(np.nan, {})], "probability of batch 1 is nan"),
        ([("1", {})], "probability of batch 1 is '1'"),
        ([(1, {"open": -1})], "count of state 'open' in batch 1 is -1"),
        ([(1, {"open": 0.5})], "count of state 'open' in batch 1 is 0.5"),
        ([(1, {"open": 10**30})], "count of state 'open' in batch 1 .* at most"),
        ([({0: 1}, 1)], "batch 1 is .* must be a pair"),
        ((1, {0: 1}), "batch 1 is 1; it must be a pair"),
        ({0: 1}, "must be a list of"),
        (None, "batches is None"),
    ],
)
def test_bad_batches(batches, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.BatchArrivals(batches)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"open": -0.3}, "arrival rate in state 'open' is -0.3"),
        ({"open": np.inf}, "arrival rate in state 'open' is inf"),
        ({"open": None}, "arrival rate in state 'open' is None"),
        ({0: 1e308, 1: 1e308}, "too large to add up"),
        (pd.Series([1, 2], ["open", "open"]), "repeats the label 'open'"),
        ([0.3], "must be a mapping"),
    ],
)
def test_bad_rates(rates, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.PoissonArrivals(rates)


@pytest.mark.parametrize("discount", [0, 0.9, 1])
@pytest.mark.parametrize(
    ("arm", "arrivals", "message"),
    [
        (ARM, ir.PoissonArrivals({"opem": 1}), "unknown arrival state 'opem'"),
        (ARM, ir.BatchArrivals([(1, {0: 1})]), "unknown arrival state 0; use one of 'open'"),
        (ARM, {"open": 0.3}, "must be a BatchArrivals or a PoissonArrivals"),
        (ir.ContinuousArm([[0]], [1]), ir.BatchArrivals([(1, {})]), "give Poisson arrivals"),
        (ir.SemiMarkovArm([[1]], [1], durations=[1]), ir.BatchArrivals([(1, {})]), "no periods"),
    ],
)
def test_arrivals_that_do_not_suit_the_arm(arm, arrivals, discount, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.gittins_index(arm, discount, arrivals=arrivals)
