"""The shortcuts for large files, each against the plain way."""

import random

import numpy as np
import pyarrow as pa
import pytest

from indexrule.io.tables.arrow_columns import TextCells
from indexrule.io.tables.cells import as_text
from indexrule.io.tables.formats import splitting
from indexrule.io.tables.grids import labels_of
from indexrule.io.tables.parse.durations import as_seconds
from indexrule.io.tables.parse.times import parse_times

TEXTS = ["", "a", " a", "b\t", "'=1", "é", "12345678", "012345678", "112345678", "7", "x y"]


def in_pieces(texts, size):
    pieces = [texts[at : at + size] for at in range(0, len(texts), size)]
    return TextCells(pa.chunked_array(pieces, pa.large_string()))


@pytest.mark.parametrize("seed", range(40))
def test_a_file_read_in_parts_is_split_as_the_csv_module_splits_it(seed, monkeypatch):
    draw = random.Random(seed)
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(draw.randint(2, 7)))
    cells = ["a", "", "12", "\ufeffb", *['"x\ny\n\nz"', '"p,""q"""'] * (seed % 2)]
    widths = [3, *draw.choices([3, 3, 3, 3, 2, 4], k=40)]
    text = "h,i,j\n1" + "".join(
        ",".join(draw.choices(cells[:3], k=1) if not at else draw.choices(cells, k=width)) + "\n"
        for at, width in enumerate(widths)
    )
    plain = splitting.split_rows(text.encode(), 6, ",", 3, 3)
    parted = splitting._split_with_arrow(text.encode(), 6, ",", 3, 3)
    assert [each.tolist() for each in parted.columns] == [each.tolist() for each in plain.columns]
    assert (parted.widths.tolist(), parted.broken) == (plain.widths.tolist(), plain.broken)


@pytest.mark.parametrize("seed", range(20))
def test_rows_taken_from_pieces_are_those_of_an_array(seed):
    rng = np.random.default_rng(seed)
    plain = rng.choice(np.array(TEXTS, dtype=object), 50)
    cells = in_pieces(plain.tolist(), rng.integers(1, 20))
    for rows in (rng.random(50) < 0.5, np.sort(rng.integers(9, size=9)), rng.integers(-5, 5, 7)):
        cells, plain = cells[rows], plain[rows]
        assert (cells[-1], cells[1:4].tolist()) == (plain[-1], plain[1:4].tolist())
        if seed % 2:
            assert cells.tolist() == plain.tolist()
    assert cells.tolist() == plain.tolist()
    assert cells[np.arange(0)].tolist() == []


@pytest.mark.parametrize("seed", range(30))
def test_quick_filters_miss_nothing(seed):
    texts = random.Random(seed).choices(TEXTS, k=seed % 6 + 1)
    cells = in_pieces(texts, 2)
    codes, names = labels_of(cells)
    assert [names[code] for code in codes] == list(map(as_text, texts))
    assert cells.may_repeat()[[texts.count(text) > 1 for text in texts]].all()
    assert cells.holds("y") == ("x y" in texts)
    for wanted in map(as_text, TEXTS):
        assert cells.could_equal(wanted)[[as_text(text) == wanted for text in texts]].all()


def test_times_are_read_in_blocks():
    ticks = np.random.default_rng(0).integers(-(10**14), 10**15, 70_000)
    texts = ticks.astype("M8[us]").astype(str).tolist()
    stamps = parse_times(
        [in_pieces(texts, 9000), in_pieces(texts[::-1], 700)], [None] * 2, None, {}
    )
    assert np.array_equal(stamps.seconds, [ticks // 10**6, ticks[::-1] // 10**6])
    assert np.array_equal(stamps.fractions[0], ticks % 10**6 / 1e6)


def test_the_shortcut_for_sacct_times():
    assert [as_seconds(text) for text in ("00:00:07", "2-03:04:05", "00:00:60")] == [
        7,
        183845,
        None,
    ]
