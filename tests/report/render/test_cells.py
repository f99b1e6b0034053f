import math
import unicodedata

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexrule.report.answer import OutputTable
from indexrule.report.render.cells import excerpt, inert


def shown(cells, digits=6):
    return [
        row[0] for row in excerpt(OutputTable("", ["x"], [[x] for x in cells], digits), 99).rows
    ]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ([0.6289003, 0.5257661], ["0.628900", "0.525766"]),
        ([3.0, 1.2616822, -0.0], ["3.00000", "1.26168", "0.00000"]),
        ([2.0, 1.0, 0.1 + 0.2], ["2.0", "1.0", "0.3"]),
        ([1234567.8, 20000], ["1,234,568", "20,000"]),
        ([27.0, 1.23456789e-9, 1e300], ["27.000000", "1.23457e-09", "1e+300"]),
        ([math.inf, -math.inf, None, True], ["inf", "-inf", "", "yes"]),
        ([np.int64(1000), np.float32(0.5)], ["1,000", "0.5"]),
    ],
)
def test_numbers_line_up(cells, expected):
    assert shown(cells) == expected


@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=6))
def test_no_number_is_rounded_out_of_recognition(cells):
    for cell, text in zip(cells, shown(cells), strict=True):
        assert math.isclose(float(text.replace(",", "")), cell, rel_tol=0.0051)


@given(st.text(st.characters(codec=None)))
def test_inert_text_has_no_controls_and_can_be_written(text):
    assert all(unicodedata.category(x) != "Cc" for x in inert(text).encode().decode())
    assert not text.isprintable() or inert(text) == text


def test_columns_are_seen_as_rows():
    table = OutputTable.from_columns("", {"a": np.arange(3), "b": ["x", "y", "z"]})
    assert list(table.rows) == [(0, "x"), (1, "y"), (2, "z")]
    assert table.rows[-1] == (2, "z")
    assert type(table.rows[0][0]) is int
    with pytest.raises(ValueError, match="one length"):
        OutputTable.from_columns("", {"a": [1], "b": []})
