"""``indexrule examples``: copy the example files out of the package."""

from pathlib import Path
from typing import Annotated

import typer

from indexrule.cli.progress import notice
from indexrule.models.errors import ModelError
from indexrule.report.render.cells import inert


def examples(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to put them; made if it is missing.")
    ] = Path("examples"),
) -> None:
    """Copy the example models, logs and traces into a folder.

    Files that are already there are left as they are.
    """
    if folder.exists() and not folder.is_dir():
        raise ModelError(f"{str(folder)!r} is a file; name a folder")
    sources = sorted(path for path in _source().iterdir() if path.is_file())
    folder.mkdir(parents=True, exist_ok=True)
    for source in sources:
        target = folder / source.name
        if _copy_if_absent(source, target):
            typer.echo(inert(str(target)))
        else:
            notice(f"Kept {str(target)!r}, which was already there.")


def _source() -> Path:
    """Find the examples: inside an installed package, or beside ``src`` in a checkout."""
    package = Path(__file__).resolve().parents[2]
    installed = package / "examples"
    return installed if installed.is_dir() else package.parents[1] / "examples"


def _copy_if_absent(source: Path, target: Path) -> bool:
    content = source.read_bytes()
    try:
        with target.open("xb") as file:
            file.write(content)
    except FileExistsError:
        return False
    except BaseException:
        target.unlink(missing_ok=True)
        raise
    return True
