"""The mean against the 99th percentile, as the patience of the index rule grows."""

from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.fitting.comparison import BASELINE, measured, tail, text_of
from indexrule.fitting.traces.comparing import TraceComparison, patience_curve, study_of
from indexrule.models.plotting import PALETTE, literal
from indexrule.models.text.units import duration
from indexrule.report.answer import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "s^vDPX<>ph"
_COLOURS = PALETTE[:6]  # without yellow, which is faint on white
_NARROW_INCHES = 6
_WIDEST_LINEAR_RANGE = 3
_LABEL_OFFSETS = 0.16 * np.array([(np.cos(x), np.sin(x)) for x in np.arange(16) * np.pi / 8])


def shares_of_fifo(result: TraceComparison) -> dict[str, tuple[float, float]]:
    """Return each policy's mean and 99th percentile, as shares of first-come-first-served."""
    points = {
        key: (measured(each, result.measure), tail(each, result.measure))
        for key, each in result.outcomes.items()
    }
    mean, p99 = points[BASELINE]
    return {key: (x / mean, y / p99) for key, (x, y) in points.items()} if mean and p99 else {}


def patience_plot(result: TraceComparison) -> Plot:
    """Return the plot. The jobs are replayed for it only when it is first drawn."""
    curve = cache(lambda: patience_curve(result))
    study, fifo = study_of(result), result.outcomes[BASELINE]

    def draw(ax: "Axes") -> None:
        patiences, means, tails = curve()
        means, tails = means / measured(fifo, result.measure), tails / tail(fifo, result.measure)
        ax.axhline(1, color="0.8", lw=0.8)
        line = [1, *means], [1, *tails]  # with no patience at all, the rule is first come first
        ax.plot(*line, ".-", color=PALETTE[0], label=" index rule, as the patience grows")
        for place, (key, point) in enumerate(shares_of_fifo(result).items()):
            text = text_of(result, key)
            colour = "0.4" if text.needs else _COLOURS[place % len(_COLOURS)]
            ax.plot(
                *point,
                "o" if key == "index" else _MARKERS[place % len(_MARKERS)],
                color=colour,
                mfc="none" if text.needs else colour,
                ms=9 if key == "index" else 7,
                label=f" {literal(text.title, 30)}{' (a bound)' * bool(text.needs)}",
            )
        low, high = ax.dataLim.intervaly
        if high > _WIDEST_LINEAR_RANGE * low > 0:
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(
                lambda x, _: f"{x:g}" if f"{x:e}"[0] in "235" and high < 100 * low else ""
            )
        ax.margins(0.1)
        for at in (len(means) // 2, len(means) // 4):
            label = f"patience\n{duration(patiences[at], study.in_seconds)}"
            _label_point(ax, label, (means[at], tails[at]))
        ax.set_xlabel(f"mean {result.measure}, as a share of first-come-first-served")
        ax.set_ylabel("99th percentile, as a share of first-come-first-served")
        ax.set_title("Lower and further left is better; the patience sets the balance", loc="left")
        wide = ax.figure.bbox.width > _NARROW_INCHES * ax.figure.dpi
        where: Any = "outside right center" if wide else "outside lower center"
        ax.figure.legend(
            loc=where, ncols=1 if wide else 2, frameon=False, fontsize=8 if wide else 6
        )

    return draw


def _label_point(ax: "Axes", text: str, point: tuple[float, float]) -> None:
    """Label a point, on the side that is furthest from all that is drawn and from the frame."""
    ax.autoscale_view()
    to_frame = ax.transScale + ax.transLimits  # in which the frame is the unit square
    drawn = [np.array([each.get_position()]) for each in ax.texts]
    for line in ax.lines[1:]:  # the first is the faint level of first-come-first-served
        corners = to_frame.transform(line.get_xydata())
        drawn += [corners, *(np.linspace(*pair, 12) for pair in pairwise(corners))]
    places = to_frame.transform(point) + _LABEL_OFFSETS
    apart = np.linalg.norm(places[:, None] - np.concatenate(drawn), axis=2).min(axis=1)
    place = places[np.minimum(apart, np.minimum(places, 1 - places).min(axis=1)).argmax()]
    ax.annotate(
        text,
        point,
        tuple(place),
        textcoords="axes fraction",
        arrowprops={"arrowstyle": "-", "color": "0.6", "lw": 0.6, "shrinkB": 4},
        color=PALETTE[0],
        fontsize=8,
        ha="center",
        va="center",
    )
