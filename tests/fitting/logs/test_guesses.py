import pytest

import indexrule as ir
from tests.fitting.logs.drawn_logs import log_of

# Each case has one step, so the index is 1 over its time.
LOG = log_of(*((10 * k, [("abc"[k % 3], 1)]) for k in range(30))).drop(columns="start")


@pytest.mark.parametrize(
    ("times", "sensitive"),
    [((1, 3, 9), ()), ((1, 2, 4), ()), ((1, 3, 5), ("b", "c")), ((2, 3, 4), ("a", "b", "c"))],
)
def test_steps_within_a_factor_of_two_can_change_places(times, sensitive):
    result = ir.compare_on_log(LOG, service_times=dict(zip("abc", times, strict=True)))
    assert result.sensitive_steps == sensitive
    assert ("does not survive" in ir.advice(result)) == bool(sensitive)


def test_no_saving_is_promised_however_well_the_replay_does(examples):
    times = {"pay": "5 min", "register": "8 min", "assess": "50 min", "query": "3 min"}
    result = ir.compare_on_log(examples / "claims_log.csv", service_times=times)
    assert result.share("index") < 0.9
    assert (result.basis, result.verdict, result.recommended) == ("guessed", "unclear", "fifo")
    assert "%" not in ir.advice(result)
