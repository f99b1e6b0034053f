"""Finding the encoding of a text file."""

import codecs
import math
import re
from itertools import pairwise

from indexrule.models.errors import ModelError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What Windows, and so Excel, saves text in around the world, with how likely a file is to be in
# each. A few accents among plain letters fit many of them equally well.
_CODE_PAGES = {
    "cp1252": 1.0,  # Western European
    **dict.fromkeys(("cp1251", "cp932", "cp949"), 0.8),
    **dict.fromkeys(("cp1250", "gb18030", "cp950"), 0.6),
    **dict.fromkeys(("cp1253", "cp1254", "cp1255", "cp1256", "cp874"), 0.45),
    **dict.fromkeys(("cp1257", "cp1258"), 0.35),  # Baltic and Vietnamese
}
_SAMPLE = 2**16
_FEW_LETTERS = 3  # with more letters outside ASCII, how likely a page is counts for less
_WEAK = 0.02  # chardet's confidence means little below this
# The bytes of each East Asian encoding's symbols and everyday characters.
_EVERYDAY = {
    "cp949": rb"[\xa1-\xa4\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc5].|\xc6[\x40-\x7e]",
    "cp932": rb"[\x81-\x98].",
}
_SIMPLE_ENDINGS = (0, 1, 4, 8, 16, 17, 21)  # of a Korean syllable: none, k, n, l, m, p and ng
_ALPHABETS = r"\u0370-\u06ff\u0e00-\u0e7f"  # Greek, Cyrillic, Hebrew, Arabic and Thai
_MISSPELT = re.compile(
    rf"[A-Za-z][{_ALPHABETS}]|[{_ALPHABETS}][A-Za-z]"  # two alphabets in one word
    rf"|\b[{_ALPHABETS}] [a-z]"
    r"|[a-z][\u3400-\ud7af][a-z]"
    r"|[\xc0-\u024f]{3}"  # no language in Latin letters has so many accents together
    r"|[\xa1-\xa9\xab-\xaf\xb1\xb3\xb6\xb8\xb9\xbb-\xbf\xd7\xf7\u02c6-\u02dd](?<=\w.)\w"
    r"|[\xd0\xdd\xde\xf0\xfd\xfe]"  # Icelandic, but far more often Turkish or Baltic misread
)


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that the first bytes prove: by a mark, or by the zeros of UTF-16."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2].count(0), head[1:512:2].count(0)
    if max(even, odd) > min(len(head), 512) / 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def check_encoding(encoding: str) -> str:
    """Return the name of a text encoding that Python knows, or raise `ModelError`."""
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise ModelError(
            f"there is no encoding {encoding!r}; give encoding= a name such as utf-8 or cp1252"
        ) from None
    return encoding


def to_utf8(data: bytes, name: str, encoding: str | None = None) -> tuple[bytes, list[str]]:
    """Return text as UTF-8 with no byte-order mark, and a note if its encoding was a guess.

    A byte-order mark decides, then `encoding`, then UTF-8 if the bytes are valid as that. What
    remains is a legacy code page, which nothing in a file names. A wrong guess at one misspells
    labels and changes no number, so the guess is made, and reported.
    """
    given = None if encoding is None else check_encoding(encoding)
    known = marked_encoding(data) or given
    notes = []
    if known or not data.isascii():
        try:
            text = data.decode(known or "utf-8")
        except UnicodeError as error:
            at = getattr(error, "start", 0)
            if _ends_inside_character(data, error, known):
                return to_utf8(data[:at] + "\ufffd".encode(), name)
            guess = None if known or b"\0" in data else _guess_code_page(data, at)
            if guess is None:
                raise _undecodable(data, at, name, known or "utf-8") from None
            text = data.decode(guess)
            word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text[max(at - 20, 0) :])
            notes.append(
                f"{name} is not UTF-8 and was read as {guess}; if {word and word[0]!r} is "
                "misspelt, give encoding= the right one."
            )
        data = text.lstrip("\ufeff").encode(errors="replace")
    data = data.rstrip(b"\x1a\0")  # the end-of-file mark of DOS, and the zeros that a crash leaves
    if b"\0" in data:
        raise _undecodable(data, data.index(b"\0"), name, known or "utf-8")
    return data, notes


def _ends_inside_character(data: bytes, error: UnicodeError, known: str | None) -> bool:
    """Say whether this is UTF-8 that was cut off, and not a code page's last letter."""
    if not isinstance(error, UnicodeDecodeError) or error.reason != "unexpected end of data":
        return False
    return known is None and not data[: error.start].isascii()


def _undecodable(data: bytes, at: int, name: str, encoding: str) -> ModelError:
    line = data.count(b"\n", 0, at) + 1
    return ModelError(
        f"{name}, line {line}: the byte 0x{data[at]:02x} is not {encoding.removesuffix('-sig')} "
        f"text; if this is a text file, save it as UTF-8 or name its encoding with encoding="
    )


def _guess_code_page(data: bytes, at: int) -> str | None:
    """Return the likeliest code page that decodes `data`, whose first byte not UTF-8 is `at`."""
    from chardet import detect_all

    near = data[max(at - _SAMPLE, 0) : at + _SAMPLE]
    text = near.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", text)) > 2 * text.count("\ufffd"):
        return None  # UTF-8 with a damaged byte, which any code page would garble throughout
    # Each foreign label once: numbers, dates and repeats would only hide the evidence. None of
    # these separators is the second byte of a character in any of the pages.
    cells = re.split(rb'[,;"\t\r\n]', near)
    whole = cells[at > _SAMPLE : -1 if at + _SAMPLE < len(data) else None] or cells
    sample = b" ".join(dict.fromkeys(cell for cell in whole if not cell.isascii()))
    found = detect_all(
        sample, ignore_threshold=True, include_encodings=list(_CODE_PAGES), compat_names=False
    )
    confidence = {str(each["encoding"]): each["confidence"] for each in found}
    confidence["cp950"] = max(confidence.get("cp950", 0), confidence.get("big5hkscs", 0))
    # Chinese that also reads as everyday Korean throughout is rare, though chardet may prefer it.
    confidence["cp949"] = max(confidence.get("cp949", 0), confidence.get("gb18030", 0))
    weight = min(1, _FEW_LETTERS / max(sum(byte > 127 for byte in sample[:2000]), 1))

    def score(page: str) -> float:
        spelling = math.exp(-8 * _share_of_oddities(sample[:2000], page))
        return float(_CODE_PAGES[page] ** weight) * (confidence.get(page, 0) + _WEAK) * spelling

    likeliest = sorted(_CODE_PAGES, key=score, reverse=True)
    return next((page for page in likeliest if _decodes(data, page)), None)


def _share_of_oddities(sample: bytes, page: str) -> float:
    """Return how often, for each letter outside ASCII, this reading has what real words do not."""
    text = sample.decode(page, errors="ignore")
    letters = re.findall(r"[^\x00-\x7f]", text)
    odd: float = len(_MISSPELT.findall(text))
    odd += sum(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(text))
    if everyday := _EVERYDAY.get(page):
        odd += sum(not re.fullmatch(everyday, each.encode(page, "replace")) for each in letters)
        syllables = (ord(each) - 0xAC00 for each in letters if "\uac00" <= each <= "\ud7a3")
        odd += sum(syllable % 28 not in _SIMPLE_ENDINGS for syllable in syllables) / 3
    return odd / max(len(letters), 1)


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
