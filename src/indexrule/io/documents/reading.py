"""Reading TOML and JSON documents strictly, and saying where a mistake in one is.

A running scheduler reads its policy with this module, so it must not import NumPy.
"""

import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import accumulate
from pathlib import Path
from typing import Any

from indexrule.io.encodings import marked_encoding, to_utf8
from indexrule.io.files import MAX_NESTING, FilePath, read_bytes, read_chunks
from indexrule.models.errors import ModelError

FORMAT = 1
"""The version that a file is written in, unless its content needs a later one."""

# Each closing quote is optional, so that one left open is not scanned again from every later one.
_STRINGS_AND_COMMENTS = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}"""
    r"""|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_LONG_DOTTED_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{MAX_NESTING}}}")
_TOML_START = re.compile(r"^[ \t]*(?:format|kind)[ \t]*=", re.MULTILINE)
_JSON_TOKEN = re.compile(r'"((?:[^"\\]++|\\.)*+)"?(\s*:)?|[\[\]{}]')
_JSON_RECORDS = re.compile(r'\[\s*\{|"ocel:')
_JSON_LINES = re.compile(r"\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\{")
_TOML_LINE = re.compile(r"\(at line (\d+), column \d+\)")
_TOML_REPEAT = re.compile(r"Cannot (overwrite|declare|redefine|mutate)|Duplicate")
_TOML_MISTAKES = {
    r"\d\s*/\s*\d": "write a fraction as a decimal, or give counts and set normalize = true",
    r"[=\[,]\s*-?\.\d|\d\.(?!\d)": "a decimal point needs a digit on each side",
    r"=\s*-?\d+,\d": "write decimals with a point",
    "[\u201c\u201d\u2018\u2019]": "use straight quotes",
    "\xa0": "type the no-break space again as a plain one",
    r"(?:^|[{,])\s*[\w-]*(?:[^\x00-\x7f]|\w[ :/]+\w)[^={,]*=": (
        "put quotes around a key that has more than ASCII letters, digits, - and _"
    ),
    r"\{[^}]*$": "a table in braces must be on one line",
    r"[=\[,]\s*(?!true|false)[^\W\d][\w -]*(?:[\],}]|$)": "put quotes around text",
}
_COMPRESSED = (".gz", ".bz2", ".xz")
_TABLES = (
    *(".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".zip"),
    *(".xes", ".mxml", ".jsonl", ".ndjson", ".jsonocel"),
)
# The bytes that parsing, checking and building take for each of these marks, about.
_BYTES_PER_MARK = {b",": 70, b":": 130, b"=": 200, b"[": 150, b"{": 400}
_LITTLE_MEMORY = 2**27  # far below the default limit, whose check imports NumPy

BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
"""A key that TOML writes without quotes."""


class Document(dict[str, Any]):
    """The keys of a file other than ``format``, whose value is the attribute `format`."""

    format: int = FORMAT

    def require_format(self, version: int, what: str) -> None:
        """Refuse a file that declares an earlier format than the one that introduced `what`."""
        if self.format < version:
            raise ModelError(
                f"{what} needs format {version}, but the file has format {self.format}; "
                f"set format = {version}"
            )


@contextmanager
def within(where: object) -> Iterator[None]:
    """Put a file's name, or a place in it, before the message of any `ModelError` in the block."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{where}: {error}") from None


def place(keys: Sequence[str | int]) -> str:
    """Return a path into a document as ``arms.press.transitions[0][2]``."""
    steps = (
        f"[{key}]" if isinstance(key, int) else f".{key if BARE_KEY.fullmatch(key) else repr(key)}"
        for key in keys
    )
    return "".join(steps).removeprefix(".")


def suffix(path: FilePath) -> str:
    """Return a file's extension in lower case, passing over that of a compression."""
    name = Path(os.fspath(path).lower())
    return (name.with_suffix("") if name.suffix in _COMPRESSED else name).suffix


def check_name(path: FilePath) -> None:
    """Refuse to write a document under a name that promises another format."""
    if (ending := Path(path).suffix.lower()) in (*_TABLES, *_COMPRESSED):
        raise ModelError(
            f"cannot write {os.fspath(path)}: the file is TOML or JSON, not {ending}; "
            "give it a name that ends in .toml or .json"
        )


def is_document(path: FilePath, *, max_file_size: float | None = None) -> bool:
    """Tell a model file from a table or a log: by its name, or failing that by how it begins."""
    ending = suffix(path)
    if ending == ".toml" or ending in _TABLES:
        return ending == ".toml"
    if not Path(path).expanduser().is_file():  # a pipe can be read only once
        return ending == ".json"
    with closing(read_chunks(path, max_file_size=max_file_size)) as chunks:
        head = next(chunks, b"")
    text = head.decode(marked_encoding(head) or "utf-8", errors="replace").lstrip()
    if not text.startswith("{"):
        if ending == ".json":
            return not text.startswith("[")  # a list of records is a table
        return _TOML_START.search(text.replace("\r", "\n")) is not None
    if _JSON_LINES.match(text):
        return False
    keys = _outer_keys(text)
    if "format" in keys or "arms" in keys:
        return True
    if "apiVersion" in keys or _JSON_RECORDS.search(text):  # Kubernetes has a key "kind" too
        return False
    return ending == ".json" or "kind" in keys


def _outer_keys(text: str) -> set[str]:
    """Return the keys of the outermost object in JSON text, which may be cut short."""
    keys, depth = set(), 0
    for token in _JSON_TOKEN.finditer(text):
        if token[1] is None:
            depth += 1 if token[0] in "[{" else -1
        elif token[2] and depth == 1:
            keys.add(token[1])
    return keys


def read_document(
    path: FilePath,
    *,
    latest: int = FORMAT,
    encoding: str | None = None,
    max_file_size: float | None = None,
    max_memory: float | None = None,
) -> tuple[Document, list[str]]:
    """Return the content of a TOML or JSON file of a format from 1 to `latest`, and any notes."""
    name = os.fspath(path)
    data, notes = to_utf8(read_bytes(path, max_file_size=max_file_size), name, encoding)
    marks = sum(size * data.count(mark) for mark, size in _BYTES_PER_MARK.items())
    if (needed := 3 * len(data) + marks) > _LITTLE_MEMORY or max_memory is not None:
        from indexrule.models.checks import check_memory

        check_memory(needed, f"reading {name}", max_memory)
    text = re.sub(r"\r+\n?", "\n", data.decode())
    del data
    with within(name):
        if not (first := text.lstrip()[:1]):
            raise ModelError(f"the file is empty; it must start with format = {FORMAT}")
        _check_nesting(text)
        is_toml = first != "{" and (suffix(path) != ".json" or _TOML_START.search(text))
        if suffix(path) in _TABLES and is_toml and not _TOML_START.search(text):
            raise ModelError("this is a table, where a TOML or JSON file is needed")
        document = Document(_parse_toml(text) if is_toml else _parse_json(text))
        document.format = _checked_format(document.pop("format", None), latest)
    return document, notes


def _check_nesting(text: str) -> None:
    """Refuse before parsing: both parsers recurse, and a dotted key takes quadratic time."""
    bare = _STRINGS_AND_COMMENTS.sub("", text)
    steps = {"[": 1, "{": 1, "]": -1, "}": -1}
    depth = max(accumulate(map(steps.__getitem__, re.sub(r"[^\[\]{}]+", "", bare))), default=0)
    if depth > MAX_NESTING:
        raise ModelError(
            f"lists and tables are nested {depth:,} deep, past the limit of {MAX_NESTING}; "
            "look for a bracket that was not closed"
        )
    if _LONG_DOTTED_KEY.search(bare):
        raise ModelError(f"a key has more parts than the limit of {MAX_NESTING}; shorten it")


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        reason = str(error)
    except ValueError:
        raise ModelError("a whole number has thousands of digits; shorten it") from None
    found = _TOML_LINE.search(reason)
    lines = text.split("\n") if found else text.rstrip().split("\n")
    number = int(found[1]) if found else len(lines)
    line = lines[number - 1].strip()
    where = f"line {number}, {line[:80]!r},"
    if _TOML_REPEAT.match(reason):
        raise ModelError(f"{where} repeats a key; give each key once")
    bare = _STRINGS_AND_COMMENTS.sub("''", line[:200])
    fixes = (fix for mistake, fix in _TOML_MISTAKES.items() if re.search(mistake, bare))
    fix = next((f"; {fix}" for fix in fixes), "")
    raise ModelError(f"{where} is not valid TOML: {reason[0].lower()}{reason[1:]}{fix}")


class _Repeating(dict[str, Any]):
    """A JSON object that gave the key `repeated` twice. Its place is known only afterwards."""

    repeated: str


def _parse_json(text: str) -> dict[str, Any]:
    any_repeated = False

    def as_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        nonlocal any_repeated
        if len(table := dict(pairs)) == len(pairs):
            return table
        any_repeated, marked = True, _Repeating(table)
        marked.repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        return marked

    try:
        document = json.loads(text, object_pairs_hook=as_object)
    except json.JSONDecodeError as error:
        near = text[max(error.pos - error.colno + 1, error.pos - 40) : error.pos + 40]
        near = near.partition("\n")[0].strip()
        raise ModelError(
            f"line {error.lineno}, {near!r}, is not valid JSON: "
            f"{error.msg[0].lower()}{error.msg[1:].removesuffix(' at')} at column {error.colno}"
        ) from None
    except ValueError:
        raise ModelError("a whole number has thousands of digits; shorten it") from None
    if not isinstance(document, dict):
        raise ModelError(f'the file must be one JSON object, starting {{"format": {FORMAT}')
    if any_repeated:
        raise ModelError(f"the key {place(next(_repeats(document)))} is repeated; give it once")
    return document


def _repeats(value: Any, *keys: str | int) -> Iterator[tuple[str | int, ...]]:
    if isinstance(value, _Repeating):
        yield (*keys, value.repeated)
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _repeats(item, *keys, key)


def whole(value: object) -> object:
    """Return 3.0 as 3, since some programs write every number of a JSON file with a point."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _checked_format(version: object, latest: int) -> int:
    if version is None:
        raise ModelError(f"the key format is missing; start the file with format = {FORMAT}")
    version = whole(version)
    known = " or ".join(map(str, range(1, latest + 1)))
    if type(version) is int and version > latest:
        raise ModelError(
            f"the file has format {version}, and this release reads only format {known}; "
            "upgrade indexrule"
        )
    if type(version) is not int or version < 1:
        raise ModelError(f"format is {version!r:.40}; it must be the whole number {known}")
    return version
