"""Plots as SVG for the page, without pyplot and without changing Matplotlib's settings."""

import base64
import io
import re
import textwrap
import unicodedata
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FixedLocator

from indexrule.report.answer import Plot

_POINTS_AN_INCH = 72
_RANDOM_ID = re.compile(r"""(?:(?<=id=")|(?<=#))[mphC][0-9a-f_]{10,}(?=[")])""")


@dataclass(frozen=True)
class Layout:
    """A figure's width in inches, and the characters that fit a line of its title and labels."""

    width: float
    title: int
    label: int


WIDE = Layout(7.8, title=72, label=44)
NARROW = Layout(4.0, title=38, label=20)


@dataclass(frozen=True)
class Picture:
    """A plot as a ``data:`` address, and its title for those who cannot see it."""

    address: str
    title: str


def picture(plot: Plot, layout: Layout) -> Picture:
    """Draw a plot. The same plot always gives the same bytes."""
    figure = Figure(figsize=(layout.width, 3.8), dpi=_POINTS_AN_INCH, layout="constrained")
    _Canvas(figure)
    ax = figure.add_subplot()
    plot(ax)
    title = ax.get_title("left") or ax.get_title()
    _fit(figure, ax, title, layout)
    text = io.StringIO()
    renderer = _renderer(figure, text)
    figure.draw(renderer)
    renderer.finalize()  # type: ignore[no-untyped-call]
    names: dict[str, str] = {}
    svg = _RANDOM_ID.sub(lambda x: names.setdefault(x[0], f"part{len(names)}"), text.getvalue())
    encoded = base64.b64encode(svg.encode()).decode()
    return Picture(f"data:image/svg+xml;base64,{encoded}", _unescaped(title))


def _fit(figure: Figure, ax: Axes, title: str, layout: Layout) -> None:
    """Wrap the text to the figure's width, and give each labelled row the height that it needs."""
    ax.set_title("")
    ax.set_title("", loc="left")
    figure.suptitle(_wrapped(title, layout.title), x=0.01, ha="left", fontweight="bold", size=11)
    ax.set_xlabel(_wrapped(ax.get_xlabel(), layout.title))
    ax.set_ylabel(_wrapped(ax.get_ylabel(), 36))
    ax.spines[["top", "right"]].set_visible(False)
    if isinstance(ax.yaxis.get_major_locator(), FixedLocator) and ax.yaxis_inverted():
        labels = [_wrapped(label.get_text(), layout.label) for label in ax.get_yticklabels()]
        ax.set_yticks(ax.get_yticks(), labels)
        lines = max((label.count("\n") + 1 for label in labels), default=1)
        figure.set_figheight(1.5 + len(labels) * (0.12 + 0.17 * lines))


def _unescaped(text: str) -> str:
    return text.replace(r"\$", "$")


def _wrapped(text: str, width: int) -> str:
    wide = sum(map(_is_wide, text))
    room = round(width * len(text) / (len(text) + wide)) if wide else width
    return textwrap.fill(_unescaped(text), room).replace("$", r"\$")


def _is_wide(character: str) -> bool:
    return unicodedata.east_asian_width(character) in "WF"


def _in_font(text: str, font: FontProperties) -> str:
    """Replace what Matplotlib's font lacks by a character of about the same width."""
    has = get_font(findfont(font)).get_char_index
    return "".join(x if has(ord(x)) else "W" if _is_wide(x) else "n" for x in text)


class _Renderer(RendererSVG):
    """Leaves scripts that Matplotlib's font lacks to the browser, rather than draw empty boxes."""

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> Any:
        measure: Any = super().get_text_width_height_descent
        return measure(_in_font(s, prop), prop, ismath)

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if _in_font(s, prop) == s:
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)  # type: ignore[no-untyped-call]
            return
        self.writer.element(  # type: ignore[no-untyped-call]
            "text",
            s,
            style=f"font: {prop.get_weight()} {prop.get_size_in_points():g}px sans-serif",
            transform=f"translate({x:g} {y:g}) rotate({-angle:g})",
        )


class _Canvas(FigureCanvasBase):
    """Makes the layout measure text as `_Renderer` will draw it."""

    def get_renderer(self) -> _Renderer:
        return _renderer(self.figure, io.StringIO())


def _renderer(figure: Figure, text: io.StringIO) -> _Renderer:
    width, height = figure.get_size_inches() * _POINTS_AN_INCH
    bare = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    return _Renderer(width, height, text, metadata=bare)  # type: ignore[no-untyped-call]
