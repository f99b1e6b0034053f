import json

import numpy as np
import pytest

from indexrule import ModelError
from indexrule.io.reading import read_table
from indexrule.io.tables.skipped_rows import Sieve
from indexrule.models.notes import Caveat

ROWS = 40
GOOD = {
    "numbers": lambda k: f"{k}.5",
    "durations": lambda k: f"{k}500ms",
    "times": lambda k: f"2024-01-31 10:00:{k:02}",
}


def lines(changed, good=GOOD["numbers"], rows=ROWS):
    return "n,value\n" + "".join(changed.get(k, f"{k},{good(k)}") + "\n" for k in range(rows))


@pytest.mark.parametrize("at", [0, 17, ROWS - 1])
@pytest.mark.parametrize(
    ("method", "cell"),
    [
        *(("numbers", cell) for cell in ("oops", "1e999", "#DIV/0!", '"0,5"')),
        *(("durations", cell) for cell in ("oops", "12", "UNLIMITED")),
        *(("times", cell) for cell in ("oops", "12", "2024-02-30 10:00", "2024-01-31 25:00")),
        *(("times", cell) for cell in ("10:00:00", "2024-01-31 10:00Z", "1970-01-01 00:00:00")),
    ],
)
def test_one_bad_cell_is_set_aside_and_named(saved, either_size, method, cell, at):
    sieve = Sieve(read_table(saved(lines({at: f"{at},{cell}"}, GOOD[method]))))
    values = np.ravel(getattr(sieve, method)("value")[slice(None) if method == "numbers" else 0])
    others = np.delete(np.arange(ROWS), at)
    assert np.flatnonzero(sieve.kept).tolist() == others.tolist()
    assert np.isnan(values[at])
    np.testing.assert_allclose(np.diff(values[others]), np.diff(others))
    (note,) = sieve.notes
    assert isinstance(note, Caveat)
    assert f"row {at + 2}: {cell.strip(chr(34))!r} in column 'value'" in note
    assert sieve.reasons.total() == 1


def test_past_one_row_in_twenty_the_file_is_refused(saved, either_size):
    sieve = Sieve(read_table(saved(lines({3: "3,x", 5: "5,6,7", 9: "9,y"}))))
    with pytest.raises(ModelError, match=r"row 5: 'x' .* \(3 of 40 rows are bad, too many"):
        sieve.numbers("value")
    with pytest.raises(ModelError, match=r"row 5: 'x' .* with no unit$"):
        Sieve(read_table(saved(lines({3: "3,x"}, rows=19)))).numbers("value")


def test_a_bad_cell_in_a_row_that_is_already_set_aside_does_not_count(saved):
    sieve = Sieve(read_table(saved(lines({1: "1,x"}, rows=3))))
    sieve.set_aside(np.arange(3) == 1, "a step")
    np.testing.assert_array_equal(sieve.numbers("value"), [0.5, np.nan, 2.5])
    assert (sieve.notes, sieve.reasons) == ([], {"a step": 1})


def test_a_column_of_the_wrong_thing_is_refused_at_its_first_row(saved, either_size):
    table = read_table(saved(lines({}, lambda k: f"id{k:x}{k:o}{k:b}z{k:x}", rows=3000)))
    for method in GOOD:
        with pytest.raises(ModelError, match="row 2: 'id000z0'"):
            getattr(Sieve(table), method)("value")


JSON_LINES = [json.dumps({"n": k, "value": "é"}, ensure_ascii=False) for k in range(ROWS)]


@pytest.mark.parametrize(
    ("content", "lost", "reason", "place"),
    [
        (lines({7: "7,1,5"}), 7, "more cells than the header", "row 9"),
        (lines({7: '7,"1'}), 7, "a quote that is not closed", "row 9"),
        (lines({7: '7,"1', 20: '"20",1'}), 7, "a quote that is not closed", "row 9"),
        (lines({39: "3"}).strip(), 39, "a cut-off last line", "row 41"),
        (lines({39: '"39","1'}).strip(), 39, "a quote that is not closed", "row 41"),
        ("\n".join(JSON_LINES).encode()[:-3], 39, "a line that is not JSON", "line 40"),
        (
            "\n".join(JSON_LINES).replace('7, "value": "é"}', "7,", 1),
            7,
            "a line that is not JSON",
            "line 8",
        ),
    ],
    ids=range(7),
)
def test_a_broken_line_is_set_aside_and_named(saved, either_size, content, lost, reason, place):
    table = read_table(saved(content))
    assert table.numbers("n").tolist() == [k for k in range(ROWS) if k != lost]
    assert Sieve(table).reasons == {reason: 1}
    (note,) = table.notes
    assert isinstance(note, Caveat)
    assert note.startswith(f"t.csv, {place} ")
    with pytest.raises(ModelError, match=f"t.csv, {place} "):
        read_table("t.csv", every_row=True)


def test_lengths_of_time_are_told_from_numbers_and_labels(saved, either_size):
    text = "a,b,c,d\n30:00,30,30m,2024-01-01\n00:30:00,UNLIMITED,small,\nUNLIMITED,,1h,\n"
    table = read_table(saved(text + "1-00:00:00,5,,\n1h30m,5,,\n250ms,5,,\n"))
    assert [table.holds_durations(name) for name in "abcd"] == [True, False, False, False]
    seconds, known = table.durations("a", minutes_first=True, unlimited=np.inf)
    assert (seconds.tolist(), known) == ([1800, 1800, np.inf, 86400, 5400, 0.25], True)
    assert (table.is_numeric("b"), table.is_numeric("b", unlimited=True)) == (False, True)
    assert table.durations("b", blank=0, unlimited=-1)[0].tolist() == [30, -1, 0, 5, 5, 5]
