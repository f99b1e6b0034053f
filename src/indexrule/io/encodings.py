"""Finding the encoding of a text file."""

import codecs
import re

from indexrule.models.errors import ModelError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What Windows, and so Excel, saves text in around the world.
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030"]
_SAMPLE = 2**16
_WESTERN_ODDS = (
    1.25  # a few accents among plain letters fit many pages, and cp1252 is the usual one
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
    data = data.rstrip(b"\x1a")  # the end-of-file mark of DOS, which `copy` still appends
    if b"\0" in data:
        raise _undecodable(data, data.index(b"\0"), name, known or "utf-8")
    return data, notes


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
    # Each foreign label once: numbers, dates and repeats would only drown the evidence. None of
    # these separators is the second byte of a character in any of the pages.
    cells = re.split(rb'[,;"\t\r\n]', near)
    whole = cells[at > _SAMPLE : -1 if at + _SAMPLE < len(data) else None] or cells
    sample = b" ".join(dict.fromkeys(cell for cell in whole if not cell.isascii()))
    found = detect_all(
        sample, ignore_threshold=True, include_encodings=_CODE_PAGES, compat_names=False
    )
    scores = {each["encoding"]: each["confidence"] for each in found if each["encoding"]}
    odds = 1 if re.search(rb"[\x80-\xff]{3}", sample) else _WESTERN_ODDS
    scores["cp1252"] = odds * scores.get("cp1252", 0)
    likeliest = sorted(scores, key=scores.__getitem__, reverse=True)
    return next((page for page in likeliest if _decodes(data, page)), None)


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
