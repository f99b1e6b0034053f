"""The options that commands share, so that each has one name and one meaning."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from indexrule.io.columns import Column

OUTPUTS = "indexrule.outputs"
"""Where in the context's ``meta`` the files to be written are listed, by parameter name."""

_SIZE = re.compile(r"(\d{1,30}(?:\.\d*)?(?:e\+?\d{1,2})?) *(?:([kmgt])(i?))?b?", re.IGNORECASE)


def output_option(flag: str, help: str, metavar: str = "FILE", *, document: bool = False) -> Any:
    """Return an option that names a file to write. The path is checked before the work starts.

    A `document` is a model or a policy, whose name must not suggest another format.
    """

    def record(ctx: typer.Context, param: typer.CallbackParam, value: Path | None) -> Path | None:
        if value is not None:
            ctx.meta.setdefault(OUTPUTS, {})[param.name] = Path(value).expanduser(), document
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


def option(kind: Any, flag: str, metavar: str, help: str) -> Any:
    """Return the type of an option that takes a value, for a group of options."""
    return Annotated[kind | None, typer.Option(flag, metavar=metavar, help=help, readable=False)]


def switch(flag: str, help: str) -> Any:
    """Return the type of an option that takes no value, for a group of options."""
    return Annotated[bool | None, typer.Option(flag, help=help)]


def column_options(columns: Iterable[Column], prefix: str = "The") -> dict[str, Any]:
    """Return the group of options that name these columns."""
    return {
        column.keyword: option(
            list[str] if column.repeated else str,
            f"--{column.keyword.replace('_', '-')}",
            "COL",
            f"{prefix} column of {column.meaning}, such as '{column.example}'."
            + " May be repeated." * column.repeated,
        )
        for column in columns
    }


def with_options(*groups: Mapping[str, Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add groups of options to a command, which takes those that were given as ``**options``.

    A group maps each keyword to its type. An option that is left out is not passed on, so the
    default is always that of the Python call.
    """
    added = {name: kind for group in groups for name, kind in group.items()}

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(command)
        def run(**given: Any) -> Any:
            return command(**{k: v for k, v in given.items() if k not in added or v is not None})

        own = [x for x in inspect.signature(command).parameters.values() if x.kind != x.VAR_KEYWORD]
        own += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in added.items()
        ]
        run.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
        return run

    return decorate


Json = Annotated[bool, typer.Option("--json", help="Print the whole result as JSON.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print all rows of the main table as CSV.")]
Report = Annotated[
    Path | None,
    output_option("--report", "Also write an HTML page with plots, such as report.html.", "FILE"),
]
Save = Annotated[
    Path | None,
    output_option("--save", "Write the policy to a file, such as policy.toml.", document=True),
]

Discount = Annotated[
    float | None,
    typer.Option(
        "--discount",
        metavar="A",
        help="What a reward of 1 is worth if it comes one period later. From 0 to 1, such as 0.9.",
    ),
]
DiscountRate = Annotated[
    float | None,
    typer.Option(
        "--discount-rate",
        metavar="D",
        help="The discount as a rate per unit of time, such as 0.05. The factor is exp(-D).",
    ),
]
Seed = Annotated[
    int | None,
    typer.Option("--seed", metavar="N", help="Seed of the random numbers, such as 7. Default: 0."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Simulate on the Dask cluster with this scheduler, such as tcp://localhost:8786.",
    ),
]
Holdout = Annotated[
    float | None,
    typer.Option(
        "--holdout",
        metavar="SHARE",
        help="The share of the data to test on, such as 0.3. The latest part is used. "
        "Default: 0.5.",
    ),
]

DateOrder = Annotated[
    str | None,
    typer.Option(
        "--date-order",
        metavar="dmy|mdy|ymd",
        help="The order of day, month and year in a date like 03/04/2024, such as dmy.",
    ),
]
Decimal = Annotated[
    str | None,
    typer.Option(
        "--decimal",
        metavar="MARK",
        help="The decimal mark, such as ','. Needed only if the file does not show it.",
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        metavar="NAME",
        help="The text encoding, such as cp1252. Needed only if it is detected wrongly.",
    ),
]
Sheet = Annotated[
    str | None,
    typer.Option(
        "--sheet", metavar="NAME", help="The sheet of a workbook, by name or number, such as 2."
    ),
]

MaxFileSize = Annotated[
    int | None,
    _size_option("--max-file-size", "Largest file to read, after decompression, such as 4GB."),
]
MaxMemory = Annotated[
    int | None, _size_option("--max-memory", "Most memory for the calculation, such as 16GB.")
]
MaxStates = Annotated[
    int | None,
    typer.Option("--max-states", metavar="N", help="Most states to compute, such as 5000000."),
]

OUTPUT = {
    "json": Json,
    "csv": Csv,
    "report": Report,
    "verbose": switch("--verbose", "Show every table and every note."),
}
DISCOUNT = {"discount": Discount, "discount_rate": DiscountRate}
READING = {"encoding": Encoding, "decimal": Decimal, "sheet": Sheet, "max_file_size": MaxFileSize}
DATES = {"date_order": DateOrder}
