import csv
import io
import json
import math
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.io.reading import read_table
from indexrule.report.answer import Answer, OutputTable
from indexrule.report.answers.ranking import ranking_json, ranking_section
from indexrule.report.render.export import csv_pieces, to_json


def through_csv(table):
    return list(csv.reader(io.StringIO("".join(csv_pieces(table)), newline=""), strict=True))


def through_json(**data):
    return json.loads(
        to_json(Answer("", "Do it.", [], ["A note."], data)), parse_constant=pytest.fail
    )


def test_only_text_that_looks_like_a_formula_is_guarded():
    cells = ["=1+1", "+A1", "-2+3", "@x", "\t=1", "'=1", "-1", "it's", "a=b", -1.5, -2]
    rows = through_csv(OutputTable("", ["=head"], [[cell] for cell in cells]))
    guarded = ["'=head", "'=1+1", "'+A1", "'-2+3", "'@x", "'\t=1", "''=1"]
    assert [row[0] for row in rows] == [*guarded, "-1", "it's", "a=b", "-1.5", "-2"]


@given(st.lists(st.tuples(st.text('ab,"\r\n ;é'), st.floats(allow_nan=False)), max_size=5))
def test_csv_keeps_every_character_and_digit(rows):
    rows = [(f"x{text}", number) for text, number in rows]
    read = through_csv(OutputTable("", ["label", "value"], rows))
    assert [(text, float(number)) for text, number in read[1:]] == rows


def test_our_reader_takes_the_guard_off(tmp_path):
    labels = ["=1+1", "'=1+1", "-x", "@home", "'quoted", "-1", "<b>", "a,b"]
    table = OutputTable.from_columns("", {"state": labels, "index": range(len(labels))})
    path = tmp_path / "ranking.csv"
    path.write_text("".join(csv_pieces(table)), encoding="utf-8")
    assert read_table(path).text("state") == labels


def test_an_empty_table_keeps_its_header():
    assert through_csv(OutputTable("", ["a", "b"], [])) == [["a", "b"]]
    assert through_json(rows=OutputTable("", ["a", "b"], []))["rows"] == []


def test_a_long_table_loses_no_row_between_pieces():
    values = np.random.default_rng(0).random(45_000)
    rows = through_csv(OutputTable.from_columns("", {"value": values}))
    assert [float(x) for (x,) in rows[1:]] == values.tolist()


def test_json_is_strict_and_takes_numpy_values():
    found = through_json(a=np.array([math.inf, -math.inf, 0.1 + 0.2]), b={np.int64(1): np.True_})
    assert found == {
        "advice": "Do it.",
        "a": [sys.float_info.max, -sys.float_info.max, 0.1 + 0.2],
        "b": {"1": True},
        "notes": ["A note."],
    }


def test_the_ranking_is_best_first_with_labels_as_text():
    indices = ir.Indices([1 / 3, math.inf, 2], [7, ("press", "worn"), "=1+1"])
    extra = {"mean": [0.1, 0.2, None]}
    assert through_json(indices=ranking_json(indices, extra=extra))["indices"] == [
        {"state": "press:worn", "index": sys.float_info.max, "mean": 0.2},
        {"state": "=1+1", "index": 2, "mean": None},
        {"state": "7", "index": 1 / 3, "mean": 0.1},
    ]
    assert through_csv(ranking_section(indices, what="arm", extra=extra).table) == [
        ["rank", "arm", "index", "mean"],
        ["1", "press:worn", "inf", "0.2"],
        ["2", "'=1+1", "2.0", ""],
        ["3", "7", repr(1 / 3), "0.1"],
    ]
