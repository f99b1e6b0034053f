"""The options that commands share, so that each has one name and one meaning."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

OUTPUTS = "indexrule.outputs"
"""Where in the context's ``meta`` the files to be written are listed, by parameter name."""

_SIZE = re.compile(r"(\d{1,30}(?:\.\d*)?(?:e\+?\d{1,2})?) *(?:([kmgt])(i?))?b?", re.IGNORECASE)


def output_option(flag: str, help: str, metavar: str = "FILE") -> Any:
    """Return an option that names a file to write. The path is checked before the work starts."""

    def record(ctx: typer.Context, param: typer.CallbackParam, value: Path | None) -> Path | None:
        if value is not None:
            ctx.meta.setdefault(OUTPUTS, {})[param.name] = Path(value).expanduser()
        return value

    return typer.Option(flag, help=help, metavar=metavar, callback=record, readable=False)


def column_option(flag: str, help: str) -> Any:
    """Return an option that names a column of the input."""
    return typer.Option(flag, metavar="COL", help=help)


def parse_size(text: str) -> int:
    """Return the bytes in ``1000000``, ``500MB`` or ``8 GiB``."""
    found = _SIZE.fullmatch(str(text).strip())
    if not found:
        raise typer.BadParameter(f"{text!r} is not a size; write bytes, or 500MB, or 8GiB")
    number, prefix, binary = found.groups()
    power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
    return int(float(number) * (1024 if binary else 1000) ** power)


def _size_option(flag: str, help: str) -> Any:
    return typer.Option(flag, help=help, metavar="SIZE", parser=parse_size)


Json = Annotated[bool, typer.Option("--json", help="Print the whole result as JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print the main table, whole, as CSV.")]
Report = Annotated[
    Path | None, output_option("--report", "Also write one HTML page, with plots.", "FILE.html")
]
Save = Annotated[Path | None, output_option("--save", "Store the policy, for 'indexrule next'.")]

Discount = Annotated[
    float | None,
    typer.Option(
        "--discount", metavar="A", help="What a reward is worth one period later, from 0 to 1."
    ),
]
DiscountRate = Annotated[
    float | None,
    typer.Option("--discount-rate", metavar="D", help="The discount as a rate: A = exp(-D)."),
]
Normalize = Annotated[
    bool, typer.Option("--normalize", help="Scale each row of probabilities to sum to 1.")
]
Seed = Annotated[int, typer.Option("--seed", metavar="N", help="Seed of the random numbers.")]

DateOrder = Annotated[
    str | None,
    typer.Option(
        "--date-order",
        metavar="dmy|mdy|ymd",
        help="How to read 03/04/2024, if the file leaves it open.",
    ),
]
Decimal = Annotated[
    str | None,
    typer.Option(
        "--decimal",
        metavar="MARK",
        help="The decimal mark, '.' or ',', if the file leaves it open.",
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="The text encoding, such as cp1252, if need be."
    ),
]
Sheet = Annotated[
    str | None,
    typer.Option("--sheet", metavar="NAME", help="The workbook's sheet, by name or number."),
]

MaxFileSize = Annotated[
    int | None, _size_option("--max-file-size", "Limit on a file once decompressed, such as 4GB.")
]
MaxMemory = Annotated[
    int | None, _size_option("--max-memory", "Limit on the calculation's memory, such as 16GB.")
]
MaxStates = Annotated[
    int | None, typer.Option("--max-states", metavar="N", help="Limit on the number of states.")
]
