import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexrule.fitting.significance import (
    _counts_on_arrival,
    estimate_saving,
    luck_of_order,
    stretch_starts,
)


def test_stretches_begin_where_the_queue_has_cleared():
    arrivals = np.arange(300.0)
    jam = np.where((arrivals >= 100) & (arrivals < 200), 200 - arrivals, 0.0)
    starts = stretch_starts(arrivals, [(0 * jam, 0 * jam + 0.5), (jam, jam + 0.5)])
    assert len(starts) >= 18
    assert not ((starts > 101) & (starts < 200)).any()


def test_luck_bounds_what_random_orders_do_to_a_batch():
    rng = np.random.default_rng(0)
    sizes = rng.exponential(size=400)
    totals = np.array([np.cumsum(rng.permutation(sizes)).sum() for _ in range(2000)])
    changes = abs(totals[:1000] / totals[1000:] - 1)
    luck = luck_of_order(np.zeros(400), np.cumsum(sizes) - sizes, sizes, np.array([0]))
    assert np.quantile(changes, 0.95) < luck < 3 * np.quantile(changes, 0.95)


costs = st.floats(1e-3, 1e3)


@given(st.lists(st.tuples(costs, costs), min_size=1, max_size=30), st.floats(1e-6, 1e6))
def test_the_interval_holds_the_estimate_in_any_unit(stretches, unit):
    baseline, rival = np.array(stretches).T
    saving, chance = estimate_saving(baseline, rival, baseline / 2, 0.5, 0.05)
    scaled, _ = estimate_saving(baseline * unit, rival * unit, baseline * unit / 2, 0.5, 0.05)
    assert saving.share == pytest.approx(1 - rival.sum() / baseline.sum(), abs=1e-6)
    assert saving.low <= saving.share <= saving.high <= 1
    assert scaled.low == pytest.approx(saving.low, rel=1e-6, abs=1e-9)
    assert (saving.low > 0) == (chance <= 0.025) or abs(chance - 0.025) < 1e-3


@pytest.mark.parametrize("longest", [0, 3, 40, 1000])
def test_the_items_that_an_arrival_finds_are_counted_as_defined(longest):
    rng = np.random.default_rng(longest)
    for count in (1, 2, 9, 200):
        arrivals = rng.integers(3, size=count).cumsum().astype(float)
        stays = rng.integers(longest + 1, size=count).astype(float)
        found = [((arrivals + stays)[:at] > arrivals[at]).sum() for at in range(count)]
        assert _counts_on_arrival(arrivals, (stays, 1.0)).tolist() == found
