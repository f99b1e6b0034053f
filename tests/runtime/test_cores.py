import threading

import pytest

from indexrule.runtime.cores import MANY_ROWS, map_on_cores, together


def test_results_keep_their_order_and_small_work_stays_on_this_thread(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    assert map_on_cores(lambda x: x * x, range(9)) == [x * x for x in range(9)]
    here, calls = threading.get_ident(), [threading.get_ident] * 2
    assert here not in together(*calls)
    assert together(*calls, rows=MANY_ROWS - 1) == [here, here]


def test_the_first_error_is_raised(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    with pytest.raises(ValueError, match="'a'"):
        map_on_cores(int, ["1", "a", "b"])
