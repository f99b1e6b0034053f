"""SciPy's random variables and labelled DataFrames give what the older forms give."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import indexrule as ir

TWO_HUMPS = stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=9, b=10)])


def arm(durations):
    return ir.SemiMarkovArm([[0, 1], [1, 0]], [1, 2], durations=durations, states=["a", "b"])


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"t": [3, 1]}, index=["b", "a"]),
        pd.DataFrame({"t": [1, 3]}),
        pd.DataFrame({"a": [1, 1], "b": [3, 3]}),
        pd.DataFrame({"b": [2, 3, 4], "a": [0, 1, 2]}, index=list("xyz")),
        pd.DataFrame([[2, 4], [0, 2]], index=["b", "a"]),
    ],
)
def test_a_frame_of_durations_is_matched_by_its_labels(frame):
    assert [duration.mean for duration in arm(frame).durations] == pytest.approx([1, 3])


@pytest.mark.parametrize(
    ("durations", "message"),
    [
        (pd.DataFrame({"a": [1, 1], "c": [3, 3]}), "no entry for 'b'"),
        (pd.DataFrame({"t": [3, 1]}, index=["x", "a"]), "no entry for 'b'"),
        (pd.DataFrame(np.ones((2, 2)), list("ab"), list("ab")), "cannot depend on the next state"),
        (stats.Normal(mu=1, sigma=1), "can be negative"),
        (stats.Uniform, "call it with its parameters"),
        (stats.Uniform(a=[0, 1], b=2), "one distribution"),
    ],
)
def test_durations_that_are_in_doubt_are_refused(durations, message):
    with pytest.raises(ir.ModelError, match=message):
        arm(durations)


@pytest.mark.parametrize(
    ("new", "old"),
    [
        (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        (stats.truncate(stats.Normal(), 0), stats.halfnorm()),
        *(
            [(stats.Binomial(n=10, p=0.3), stats.binom(10, 0.3))]
            if hasattr(stats, "Binomial")
            else []
        ),
    ],
)
def test_a_random_variable_is_its_frozen_distribution(new, old):
    for result in (
        lambda law: ir.gittins_index(arm([1, law]), 0.9).values,
        lambda law: ir.queue_performance(ir.QueueNetwork([0.1], law)).cost,
        lambda law: ir.reservation_value(law, 0.1),
    ):
        assert result(new) == pytest.approx(result(old), rel=1e-9)
    assert ir.job_index(new)([0, 1.5]) == pytest.approx(ir.job_index(old)([0, 1.5]), rel=1e-4)


def test_check_values_of_mixtures():
    normals = stats.Mixture([stats.Normal(mu=0, sigma=1), stats.Normal(mu=3, sigma=1)])
    assert ir.reservation_value(stats.Normal(mu=10, sigma=2), 0.5) == pytest.approx(10.689734928)
    assert ir.reservation_value(normals, 0.5) == pytest.approx(2.108287451, abs=1e-9)
    index = pickle.loads(pickle.dumps(ir.job_index(TWO_HUMPS)))
    assert index([0, 5, 9.5]) == pytest.approx([2 / 3, 1 / 4.5, 4], rel=1e-5)


@given(st.lists(st.integers(0, 9), min_size=2, max_size=8).filter(any), st.integers(0, 5))
@example([1, 0, 0, 0, 0, 0, 0, 0, 0, 1], 0)
@example([3, 3, 3, 0, 0, 0, 0, 0, 0, 0, 0, 2, 2, 2], 0)
def test_a_density_that_jumps_at_round_numbers_has_its_exact_moments(counts, first):
    edges, chances = first + np.arange(len(counts) + 1), np.array(counts) / sum(counts)
    middles = edges[:-1] + 0.5
    service = ir.QueueNetwork([0.01], stats.rv_histogram((counts, edges))()).services[0]
    assert service.mean == pytest.approx(chances @ middles, rel=1e-11)
    assert service.second_moment == pytest.approx(chances @ middles**2 + 1 / 12, rel=1e-11)


def test_a_mixture_is_simulated_with_its_own_moments():
    network = ir.QueueNetwork([0.1], TWO_HUMPS)
    low, high = ir.simulate_queue(network, services=20_000, seed=1).cost_interval
    assert low < 0.1**2 * (5**2 + 4.5**2 + 1 / 12) / (2 * 0.5) < high  # Pollaczek and Khinchine


@pytest.mark.parametrize("third", [0.3333333, 0.333333, 0.3333])
def test_rounded_rows_are_not_taken_for_a_transposed_matrix(third):
    with pytest.raises(ir.ModelError, match="normalize=True"):
        ir.MarkovArm([[third] * 3] * 3, [1, 0, 0])
