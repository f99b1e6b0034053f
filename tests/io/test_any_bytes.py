"""Whatever the bytes, a reader gives a result or a `ModelError`."""

import gzip
import io
import json
import os
import random
import zipfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

from indexrule import ModelError
from indexrule.io.documents.reading import is_document, read_document
from indexrule.io.reading import read_table
from indexrule.io.step_tables import read_step_table
from indexrule.io.tables.skipped_rows import Sieve

FIXTURES = Path(__file__).parents[1] / "fixtures"
ROUNDS = int(os.environ.get("INDEXRULE_FUZZ_ROUNDS", "30"))
PIECES = [
    *(bytes([byte]) for byte in b"\0\xff\xc3\"',;\t|\r\n :-./09eE[]{}<>\\#=TZ+%"),
    *(b"9" * 400, b"1e999", b"null", b"nan", b"\\ud800", b"[{", b"}]", b"1970", b"0000", b"Feb"),
    *("\ufeff\u0663\xb2\u2028".encode(), b"UNLIMITED", b"\xff\xff\xff\x7f"),
]
FRAME = pd.DataFrame(
    {
        "job": ["a", 'b "c"', "é", "d,e", None] * 5,
        "size": [1.5, 2, None, 1e3, 7] * 5,
        "took": pd.to_timedelta(range(25), "min"),
        "at": pd.date_range("2023-12-30", periods=25, freq="7h", tz="Europe/Paris"),
    }
)
TIMES = """clock;syslog;web;short;unix;limit
23:50;Dec 31 23:59:01;[10/Oct/2000:13:55:36 -0700];1/2/24 9:5:3 PM;1700000000;30:00
0:10:05;Jan  1 00:00:09;[11/Oct/2000:13:55:36 +0100];1/13/24 9:05;1700000100;1-00:00:00
1:00;Feb 29 10:00:00;[12/Oct/2000:13:55:36 -0700];2/2/24;1700000200;PT1H
2:00;Mar 01 10:00:00;[13/Oct/2000:13:55:36 -0700];2/3/24;0;1h 30m
"""
RECORDS = json.loads(FRAME.to_json(orient="records", date_format="iso"))


def zipped(members, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return buffer.getvalue()


TABLES = {
    "csv": lambda: FRAME.to_csv().encode(),
    "times": TIMES.encode,
    "code page": lambda: "step,n\nPrüfung,1\nGröße,2\n".encode("cp1252"),
    "utf-16": lambda: TIMES.encode("utf-16"),
    "json lines": lambda: "\n".join(map(json.dumps, RECORDS)).encode(),
    "nested json": lambda: json.dumps({"items": [{"a": [each]} for each in RECORDS[:4]]}).encode(),
    "parquet": lambda: FRAME.to_parquet(compression=None, store_schema=False),
    "gzip": lambda: gzip.compress(TIMES.encode(), mtime=0),
    "zip": lambda: zipped({"t.csv": TIMES}, zipfile.ZIP_DEFLATED),
    "lzma zip": lambda: zipped({"t.csv": TIMES}, zipfile.ZIP_LZMA),
    "xlsx": (FIXTURES / "cases" / "formats" / "floor_panic.xlsx").read_bytes,
}


def mutations(valid):
    """Yield the file cut off, with bytes changed, added or removed, or with random bytes."""
    draw = random.Random(0)
    for _ in range(ROUNDS):
        data = bytearray(valid)
        for _ in range(draw.choice([1, 1, 2, 5])):
            at, piece = draw.randrange(len(data) + 1), draw.choice(PIECES)
            data[at : at + draw.choice([0, len(piece), len(piece), 4])] = piece
        end = draw.randrange(len(data))
        yield draw.choice([data] * 6 + [data[:end], data[: end % 9] + draw.randbytes(end % 99)])


def read_every_way(path):
    with suppress(ModelError):
        table = read_table(path, expect=["size"], max_file_size=10**7)
        table.dated_columns()
        for at in range(len(table.columns)):
            assert len(table.text(at, blank=True)) == len(table)
            assert not (table.is_numeric(at) and table.holds_durations(at))
            for method in ("numbers", "durations", "moments"):
                with suppress(ModelError):
                    getattr(Sieve(table), method)(at)
        if len(table.columns) > 1:
            table.lenient(lambda each: each.moments(0, 1))


@pytest.mark.parametrize("kind", TABLES)
def test_tables(saved, kind):
    valid = TABLES[kind]()
    assert len(read_table(saved(valid)))
    for data in mutations(valid):
        read_every_way(saved(bytes(data)))


@pytest.mark.parametrize("kind", ["csv", "times"])
def test_tables_that_pyarrow_splits(saved, monkeypatch, kind):
    monkeypatch.setattr("indexrule.io.tables.formats.splitting._LARGE", 0)
    test_tables(saved, kind)


def test_the_sheet_inside_a_workbook(saved):
    with zipfile.ZipFile(io.BytesIO(TABLES["xlsx"]())) as book:
        members = {name: book.read(name) for name in book.namelist()}
    for data in mutations(members[sheet := "xl/worksheets/sheet1.xml"]):
        read_every_way(saved(zipped(members | {sheet: bytes(data)})))


def test_tables_of_steps(saved, examples):
    for data in mutations((examples / "workshop.csv").read_bytes()):
        with suppress(ModelError):
            assert read_step_table(saved(bytes(data))).network is not None


@pytest.mark.parametrize("name", ["network.toml", "controlled.toml", "markov_tax.json"])
def test_documents(saved, name):
    for data in mutations((FIXTURES / "v1" / name).read_bytes()):
        assert is_document(path := saved(bytes(data), name)) in (True, False)
        with suppress(ModelError):
            assert read_document(path)[0].format == 1
