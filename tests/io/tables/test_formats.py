import datetime as dt
import gzip
import io
import json
import struct
import subprocess
import sys
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from indexrule import ModelError
from indexrule.io.documents.reading import is_document
from indexrule.io.reading import read_table
from indexrule.io.tables.formats.parquet_pages import page_sizes

CSV = "job,size\na,1\nb,2\n"
RECORDS = [{"job": "a", "size": 1}, {"job": "b", "size": 2}]


def parquet(columns, **options):
    pq.write_table(pa.table(columns), buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(rows, number_format=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell in book.active["B"][1:] if number_format else ():
        cell.number_format = number_format
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_parquet_columns_keep_their_meaning(saved):
    noon = dt.datetime(2024, 3, 30, 11, tzinfo=dt.UTC)
    columns = {
        "at": pa.array([noon, None, noon + dt.timedelta(1)], pa.timestamp("ms", "Europe/Berlin")),
        "india": pa.array([noon] * 3, pa.timestamp("ns", "+05:30")),
        "day": [dt.date(2024, 1, 1), dt.date(2024, 1, 3), None],
        "clock": [dt.time(9), dt.time(10, 30), None],
        "took": pa.array([1500, None, 250], pa.duration("ms")),
        "class": pa.array(["b", None, "a"]).dictionary_encode(),
        "price": pa.array([Decimal("0.10"), Decimal("1234.56"), None], pa.decimal128(10, 2)),
        "id": [2**60 + 1, None, 2**60 + 2],
        "small": pa.array([1, 2, 255], pa.uint8()),
        "single": pa.array([0.5, None, 2], pa.float32()),
        "done": [True, None, False],
        "nothing": pa.nulls(3),
        "raw": [b"\xff\x00", None, b"a"],
        "usage": [{"tokens": {"out": 5}, "parts": [1]}, None, {"tokens": {"out": 7}, "parts": []}],
        "tags": [["x"], [], None],
    }
    table = read_table(saved(parquet(columns, row_group_size=2)))
    assert table.columns == (*list(columns)[:-2], "usage.tokens.out")
    moments = table.moments("at", "india")
    np.testing.assert_array_equal(moments.values[0], [0, np.nan, 86400])
    np.testing.assert_array_equal(moments.local(0) % 86400 / 3600, [12, np.nan, 13])
    assert (moments.origin, moments.local(1)[0] % 86400 / 3600) == (noon.timestamp(), 16.5)
    np.testing.assert_array_equal(table.times("clock")[0][0], [0, 49.5 * 3600, np.nan])
    assert table.durations("took", blank=-1)[0].tolist() == [1.5, -1, 0.25]
    numbers = {"price": [0.1, 1234.56, -1], "small": [1, 2, 255], "single": [0.5, -1, 2]}
    for name, values in (numbers | {"usage.tokens.out": [5, -1, 7]}).items():
        assert table.numbers(name, blank=-1).tolist() == values
    texts = {
        "class": ["b", "", "a"],
        "id": [str(2**60 + 1), "", str(2**60 + 2)],
        "done": ["True", "", "False"],
        "nothing": ["", "", ""],
        "raw": ["ff00", "", "61"],
    }
    assert {name: table.text(name, blank=True) for name in texts} == texts
    with pytest.raises(ModelError, match="row 3: column 'price' is blank"):
        table.numbers("price")


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "zstd", "data_page_version": "2.0", "write_page_checksum": True},
        {"compression": "none", "use_deprecated_int96_timestamps": True, "store_schema": False},
        {"use_dictionary": False, "column_encoding": {"job": "DELTA_BYTE_ARRAY"}},
        {"row_group_size": 700, "data_page_size": 500, "dictionary_pagesize_limit": 500},
    ],
)
def test_parquet_is_the_same_however_it_was_written(saved, options):
    jobs, at = [f"job {k % 900}" for k in range(2000)], np.arange(2000).astype("M8[s]")
    table = read_table(saved(data := parquet({"job": jobs, "at": at}, **options)))
    assert (table.text("job"), table.times("at")[0][0].tolist()) == (jobs, list(range(2000)))
    chunk = pq.read_metadata(io.BytesIO(data)).row_group(0).column(0)
    pages = list(page_sizes(data, 4, 4 + chunk.total_compressed_size))
    assert 0 < chunk.total_uncompressed_size - sum(pages) < 100 * len(pages)  # their headers


def test_parquet_with_no_rows_has_its_columns(saved):
    table = read_table(saved(parquet({"a": pa.array([], "string"), "b": pa.array([], "int8")})))
    assert (table.text("a"), table.numbers("b").tolist()) == ([], [])


def varint(number):
    number *= 2
    return bytes([number & 127 | 128, number >> 7 & 127 | 128, number >> 14])


def with_small_footer(data):
    """Make the footer state a size of 8,192 bytes for a column of about a million."""
    footer = pq.read_metadata(io.BytesIO(data))
    begin, size = len(data) - 8 - footer.serialized_size, footer.row_group(0).total_byte_size
    assert varint(size) in data[begin:]
    return data[:begin] + data[begin:].replace(varint(size), varint(8192))


@pytest.mark.parametrize(
    "make",
    [
        lambda: parquet({"a": np.zeros(10**5, np.int8)}),
        lambda: parquet({"a": ["x" * 1000] * 1000}),
        lambda: parquet({"a": ["x" * 10**6]}, compression="zstd"),
        lambda: with_small_footer(parquet({"a": ["x" * 10**6]}, compression="zstd")),
        lambda: parquet(
            {"a": ["x" * 1000] * 1000}, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"
        ),
        lambda: zipped({"t.csv": "a\n" * 10**6}),
        lambda: zipped({"t.csv.gz": gzip.compress(b"a\n" * 10**6)}),
    ],
    ids=["rows", "dictionary", "page", "wrong footer", "shared prefixes", "zip", "gzip in zip"],
)
def test_a_small_file_that_unpacks_past_the_limit_is_refused(saved, make):
    data = make()
    assert len(data) < 20_000
    with pytest.raises(ModelError, match="when unpacked, and the limit is 500,000 .*max_file_size"):
        read_table(saved(data), max_file_size=500_000)


METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]


@pytest.mark.parametrize("method", METHODS)
def test_a_zip_that_understates_its_size_is_refused(saved, method):
    data = zipped({"t.csv": (content := CSV + "c,3\n" * 10**4)}, method)
    assert len(read_table(saved(data))) == 10_002
    with pytest.raises(ModelError, match="damaged workbook or zip archive"):
        read_table(saved(data.replace(struct.pack("<I", len(content)), struct.pack("<I", 17))))


@pytest.mark.parametrize(
    "content",
    [
        lambda: CSV.encode("utf-16"),
        lambda: gzip.compress(CSV.encode()),
        lambda: json.dumps({"jobs": RECORDS}),
        lambda: parquet({"job": ["a", "b"], "size": [1, 2]}),
        lambda: workbook([["job", "size"], ["a", 1], ["b", 2]]),
    ],
)
def test_a_zip_of_one_table_in_any_format(saved, content):
    extras = dict.fromkeys(["out/", "__MACOSX/out/._t", "out/.DS_Store", "README.txt"], "")
    table = read_table(saved(zipped(extras | {"out/t": content()}), "t.zip"))
    assert (table.text("job"), table.numbers("size").tolist()) == (["a", "b"], [1, 2])
    assert table.where(0).startswith("t.zip, file 'out/t', ")


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"a.csv": CSV, "b.csv": CSV}, r"of 2 files \('a.csv', 'b.csv'\); unpack it"),
        ({}, "no file in it"),
        ({"a.zip": zipped({"a.csv": CSV})}, "inside another"),
        ({"mimetype": "", "content.xml": ""}, "an OpenDocument file"),
    ],
)
def test_other_zips_are_explained(saved, members, message):
    with pytest.raises(ModelError, match=message):
        read_table(saved(zipped(members)))


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"total_count": 2, "workflow_runs": RECORDS}, indent=2),
        json.dumps({"apiVersion": "v1", "items": RECORDS, "kind": "List"}),
        json.dumps({"data": {"users": [{"id": 1}] * 3, "runs": {"nodes": RECORDS}}}),
        json.dumps({"runs": RECORDS[:1]}) + json.dumps({"runs": RECORDS[1:]}),
        json.dumps([{"runs": RECORDS[:1]}, {"runs": RECORDS[1:]}, {"runs": []}]),
        "\n".join(json.dumps(each | {"steps": [{"size": 9}] * 3}) for each in RECORDS),
    ],
)
def test_records_are_found_inside_json(saved, text):
    table = read_table(path := saved(text, "t.json"), expect=["size"])
    assert (table.text("job"), table.numbers("size").tolist()) == (["a", "b"], [1, 2])
    assert not is_document(path)


def test_a_list_of_one_object_is_that_object_and_a_longer_one_is_not_blank(saved):
    pods = [{"name": "p", "containers": [{"ran": 5}] * count} for count in (1, 0, 2)]
    table = read_table(saved(json.dumps({"items": pods})))
    assert table.columns == ("name", "containers.ran")
    assert table.text("containers.ran", blank=True) == ["5", "", "(several values)"]


@pytest.mark.parametrize("name", ["ocel1.jsonocel", "ocel2.json"])
def test_ocel_is_not_a_model_file(cases, name):
    assert not is_document(cases / "logs" / name)


@pytest.mark.parametrize(
    ("name", "column", "values"),
    [
        ("overflow.xlsx", "size", [5, 5, 5]),
        ("floor_panic.xlsx", "duration", [5, 5, 5]),
        ("floor_panic.xlsx", "note", [3e6, -5, 1e20]),
        ("duration_over_a_day.xlsx", "duration", [90, 43200, 108000]),
    ],
)
def test_workbooks_with_cells_that_fit_no_date(cases, name, column, values):
    assert read_table(cases / "formats" / name).durations(column)[0].tolist() == values


@pytest.mark.parametrize("number_format", ["h:mm:ss", "[h]:mm:ss", "mm:ss"])
def test_a_workbook_stores_a_length_of_time_as_days(saved, number_format):
    days = [1.25, 1, 0.5, 31.5, 59.5, 61.75, 200]
    table = read_table(saved(workbook([["a", "b"], *([1, day] for day in days)], number_format)))
    assert table.durations("b")[0].tolist() == [86400 * day for day in days]


def test_a_panic_in_calamine_is_a_message(saved, monkeypatch):
    class Panicking:
        def from_filelike(self):
            raise BaseException("index out of bounds")

    monkeypatch.setattr("python_calamine.CalamineWorkbook", Panicking)
    with pytest.raises(ModelError, match=r"damaged workbook \(index out of bounds\)"):
        read_table(saved(workbook([["a"], [1]])))


def test_every_column_is_listed_when_one_is_missing(cases):
    with pytest.raises(ModelError, match="'wall_s'"):
        read_table(cases / "traces" / "wide_table.csv").require(["size"])


def test_parquet_and_large_csv_load_neither_pandas_nor_numba(saved):
    frame = pd.DataFrame({"a": "x", "b": 0.5, "c": pd.date_range("2024", periods=50_000, freq="s")})
    paths = saved(frame.to_csv() + "1,2\n"), saved(frame.to_parquet(), "t.parquet")
    code = (
        "import sys; from indexrule.io.reading import read_table\n"
        f"for t in map(read_table, {paths}): t.labels('a'), t.numbers('b', blank=0), t.times('c')\n"
        "print({'pandas', 'numba'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
