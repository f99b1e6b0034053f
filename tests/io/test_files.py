import bz2
import gzip
import lzma
import os
import threading
import tracemalloc
from pathlib import Path

import pytest

from indexrule import ModelError
from indexrule.io.encodings import to_utf8
from indexrule.io.files import atomic_write, read_bytes, read_chunks

TEXT = b"".join(b"%d,%d\n" % (k, k * k) for k in range(3000))
PACKERS = [gzip.compress, bz2.compress, lzma.compress]


@pytest.mark.parametrize("compress", [bytes, *PACKERS])
def test_the_content_decides_how_a_file_is_unpacked(saved, compress):
    assert read_bytes(saved(compress(TEXT), "wrong.gz")) == TEXT


@pytest.mark.parametrize("compress", PACKERS)
def test_a_truncated_archive_is_refused(saved, compress):
    with pytest.raises(ModelError, match=r"t.gz is a compressed file that is cut short; download"):
        read_bytes(saved(compress(TEXT)[:-40], "t.gz"))


def test_a_damaged_archive_is_refused(saved):
    packed = bytearray(gzip.compress(TEXT))
    packed[-6] ^= 1
    with pytest.raises(ModelError, match=r"t.csv is a compressed file that is damaged"):
        read_bytes(saved(bytes(packed)))


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_the_limit_is_on_the_unpacked_size(saved, compress):
    path = saved(compress(TEXT))
    assert read_bytes(path, max_file_size=len(TEXT)) == TEXT
    with pytest.raises(ModelError, match=rf"t.csv .* {len(TEXT):,} bytes.*max_file_size="):
        read_bytes(path, max_file_size=len(TEXT) - 1)


def test_a_huge_file_is_refused_unread(saved):
    path = saved("")
    os.truncate(path, 2**30 + 1)
    with pytest.raises(ModelError, match="has 1,073,741,825 bytes, and the limit is 1,073,741,824"):
        read_bytes(path)


def test_a_file_that_unpacks_past_the_limit_does_not_fill_memory_first(saved):
    path = saved(gzip.compress(b"0" * 2**20) * 260)
    tracemalloc.start()
    try:
        with pytest.raises(ModelError, match="when unpacked"):
            read_bytes(path, max_file_size=2**28)
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


def test_a_very_compressible_file_within_the_limit_is_read_whole(saved, monkeypatch):
    monkeypatch.setattr("indexrule.io.files._TRUSTED_SIZE", 1)
    text = b"".join(b"%d" % k * 2**19 for k in range(7))
    assert read_bytes(saved(gzip.compress(text))) == text


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "1"])
def test_a_bad_limit_is_refused(saved, limit):
    with pytest.raises(ModelError, match="positive number of bytes"):
        read_bytes(saved(TEXT), max_file_size=limit)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(ModelError, match=r"cannot read .*none.csv: no such file"):
        read_bytes(tmp_path / "none.csv")
    with pytest.raises(ModelError, match="cannot read"):
        read_bytes(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes")
def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[gzip.compress(TEXT)], daemon=True).start()
    assert read_bytes(pipe) == TEXT


def test_an_interrupted_write_leaves_the_old_file_and_no_other(saved):
    path = Path(saved("old"))

    def interrupted():
        with atomic_write(path) as file:
            file.write("new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert {each.name: each.read_text() for each in Path().iterdir()} == {"t.csv": "old"}


def test_a_write_follows_a_link_and_keeps_permissions(saved):
    path = Path(saved("old"))
    path.chmod(0o600)
    Path("link").symlink_to(path)
    with atomic_write("link") as file:
        file.write("é\r\n")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == ("é\r\n".encode(), 0o600)


def test_a_write_to_a_missing_folder_says_so(tmp_path):
    with pytest.raises(ModelError, match="folder does not exist"), atomic_write(tmp_path / "a/b"):
        pass


def test_a_compressed_file_past_the_limit_is_refused_before_most_of_it_is_parsed(tmp_path):
    lines = b"".join(b"<event key='%d'/>\n" % number for number in range(50_000))
    (path := tmp_path / "log.gz").write_bytes(gzip.compress(lines, 1) * 20)
    handed_over = []
    with pytest.raises(ModelError, match="limit is 10,000,000 bytes"):
        handed_over.extend(map(len, read_chunks(path, max_file_size=10**7)))
    assert 0 < sum(handed_over) <= 2**21
    assert read_bytes(path, max_file_size=20 * len(lines)) == lines * 20


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_needs_no_guess(encoding):
    text = "step,cost\nPrüfung,1\n検査,2\n"
    assert to_utf8(text.encode(encoding), "t.csv") == (text.encode(), [])


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", "step\nPrüfung\nCafé\n"),
        (
            "cp1251",
            "\n".join(["шаг", "Проверка документов", "Регистрация заявки", "Выплата денег"]),
        ),
        ("cp932", "工程\n書類の確認をする\n申請を受け付ける\nお支払いの手続き\n"),
    ],
)
def test_a_code_page_is_guessed_aloud_unless_it_is_given(encoding, text):
    data, (note,) = to_utf8(text.encode(encoding), "t.csv")
    assert data.decode() == text
    assert f"read as {encoding}" in note
    assert "encoding=" in note
    assert to_utf8(text.encode(encoding), "t.csv", encoding) == (text.encode(), [])


@pytest.mark.parametrize("data", [b"a\nZo\xeb\n" + "éé\nüü".encode(), b"a\nb\0\nccccccccccccccc"])
def test_a_stray_byte_is_refused_with_its_line(data):
    with pytest.raises(ModelError, match=r"t.csv, line 2: the byte 0x.. is not utf-8.*encoding="):
        to_utf8(data, "t.csv")


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("gbk", ["登记", "审核", "付款"]),
        ("cp950", ["登記", "審核", "付款"]),
        ("cp949", ["접수", "심사", "지급"]),
        ("cp932", ["受付", "審査", "支払い"]),
        ("cp1251", ["Оплата"]),
        ("cp1250", ["příjem", "ověření", "výplata"]),
        ("cp1254", ["başvuru", "değerlendirme", "ödeme"]),
        ("cp1252", ["réception", "contrôle", "règlement"]),
    ],
)
def test_a_few_labels_among_many_numbers_show_the_code_page(encoding, labels):
    rows = (f"{row},{labels[row % len(labels)]},2024-01-31 10:00\n" for row in range(4000))
    text = "case,step,time\n" + "".join(rows)
    assert to_utf8(text.encode(encoding), "t.csv")[0] == text.encode()


def test_an_unknown_encoding_is_refused():
    with pytest.raises(ModelError, match="no encoding 'klingon'"):
        to_utf8(b"a", "t.csv", "klingon")


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        *(("cp1252", text) for text in ("naïve", "Créé", "à traiter", "Café Clôture", "Åtgärd")),
        *(("cp949", text) for text in ("완료", "배송", "검토")),
        ("cp1257", "Pārbaude Maksājums Saņemšana Apstiprināšana Pieteikuma reģistrēšana"),
    ],
)
def test_weak_evidence_goes_to_the_commoner_encoding(encoding, labels):
    text = f"case,step\n1,{labels}\n"
    assert to_utf8(text.encode(encoding), "t.csv")[0].decode() == text
