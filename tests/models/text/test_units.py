import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexrule.models.text.units import duration, durations, percent, percent_range

SECONDS = {"days": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "µs": 1e-6}


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(2466.7, "41.1 min"), (90, "90 s"), (0, "0 s"), (0.0123, "12.3 ms"), (1093824, "12.7 days")],
)
def test_a_duration_has_the_unit_that_a_person_would_use(seconds, text):
    assert duration(seconds) == text


@given(st.floats(1e-7, 1e10))
def test_a_duration_can_be_read_back(seconds):
    number, unit = duration(seconds).split()
    assert float(number.replace(",", "")) * SECONDS[unit] == pytest.approx(seconds, rel=5e-3)


def test_times_that_are_compared_share_a_unit_unless_they_are_far_apart():
    assert durations(9000, 5400) == ["2.5 h", "1.5 h"]
    assert durations(9000, 5) == ["2.5 h", "5 s"]
    assert durations(9000, 5400, in_seconds=False, unit="tokens") == [
        "9,000",
        "5,400 tokens",
    ]


def test_a_share_never_rounds_to_all_or_nothing():
    assert [percent(x) for x in (0.456, 0.004, 0.996, -1e-9)] == ["46%", "0.4%", "99.6%", "0.0%"]
    assert percent_range(0.331, 0.334) == "33.1% to 33.4%"
    assert percent_range(0.56, 1.0) == "56% or more"
    assert percent_range(-0.11, 1.0) == "-11% to 100%"
