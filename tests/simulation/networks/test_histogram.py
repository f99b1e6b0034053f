import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexrule.simulation.networks.histogram import Histogram

times = st.lists(st.sampled_from([0.0, -0.0, 1.0]) | st.floats(1e-200, 1e200), max_size=60)


@given(times, times.filter(len), st.sampled_from([1, 50, 95, 99, 100]))
def test_percentiles_of_merged_histograms_are_within_a_bin(some, more, percent):
    merged = Histogram.of(np.array(some)) + Histogram.of(np.array(more))
    exact = np.percentile(some + more, percent, method="inverted_cdf")
    assert merged.percentile(percent) == pytest.approx(exact, rel=1 / 256, abs=0)
    assert merged.counts.sum() == len(some + more)


def test_a_time_that_many_jobs_share_comes_back_as_it_is():
    assert Histogram.of(np.array([0, 1.75, 1.75, 1.75, 9])).percentile(50) == 1.75
