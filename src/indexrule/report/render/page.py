"""An answer as one HTML page that needs no other file, no script and no network."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from indexrule import __version__
from indexrule.io.files import atomic_write
from indexrule.report.answer import Answer, Section
from indexrule.report.plots.figures import NARROW, WIDE, picture
from indexrule.report.render.cells import excerpt, inert

_MOST_ROWS = 1000
_OPEN_ROWS = 25


def to_html(answer: Answer) -> str:
    """Return the page: the advice, each section's plot and table, and then the assumptions."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = files("indexrule.report.render").joinpath("page.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(
        title=inert(answer.title),
        advice=inert(answer.advice),
        sections=[_section(section, answer) for section in answer.sections],
        notes=[inert(note) for note in (answer.columns_used, *answer.notes) if note],
        open_rows=_OPEN_ROWS,
        version=__version__,
    )


def write_page(answer: Answer, path: Path) -> None:
    """Write the page, whole or not at all."""
    page = to_html(answer)
    with atomic_write(path) as file:
        file.write(page)


def _section(section: Section, answer: Answer) -> dict[str, Any]:
    # A phone gets a drawing of its own: the wide one, shrunk to fit, could not be read.
    pictures = [picture(section.plot, layout) for layout in (WIDE, NARROW)] if section.plot else []
    return {
        "table": excerpt(section.table, _MOST_ROWS),
        "in_csv": section.table is answer.csv_table,
        "caption": inert(section.caption),
        "pictures": pictures,
    }
