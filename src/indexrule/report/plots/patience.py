"""The mean against the 99th percentile, as the patience of the index rule grows."""

from functools import cache
from typing import TYPE_CHECKING

from indexrule.fitting.comparison import BASELINE, measured, tail, text_of
from indexrule.fitting.traces.comparing import TraceComparison, patience_curve, study_of
from indexrule.models.plotting import PALETTE, literal
from indexrule.report.answer import Plot
from indexrule.report.units import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "s^vDPX<>ph"
_NARROW_INCHES = 6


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
        ax.plot(means, tails, ".-", color=PALETTE[0], label="index rule, as the patience grows")
        for at in (len(means) // 4, len(means) // 2):
            text = duration(patiences[at], study.in_seconds)
            place = {"xytext": (4, -11), "textcoords": "offset points"}
            ax.annotate(text, (means[at], tails[at]), color=PALETTE[0], fontsize=8, **place)
        for place, (key, point) in enumerate(shares_of_fifo(result).items()):
            text, colour = text_of(result, key), PALETTE[place % len(PALETTE)]
            ax.plot(
                *point,
                "o" if key == "index" else _MARKERS[place % len(_MARKERS)],
                color=colour,
                mfc="none" if text.needs else colour,
                ms=9 if key == "index" else 7,
                label=f" {literal(text.title, 30)}{' (a bound)' * bool(text.needs)}",
            )
        ax.set_xlabel(f"mean {result.measure}, as a share of first-come-first-served")
        ax.set_ylabel("99th percentile, as a share of first-come-first-served")
        ax.set_title("Lower and further left is better; the patience sets the balance", loc="left")
        wide = ax.figure.bbox.width > _NARROW_INCHES * ax.figure.dpi
        where = "outside right center" if wide else "outside lower center"
        ax.figure.legend(
            loc=where, ncols=1 if wide else 2, frameon=False, fontsize=8 if wide else 6
        )

    return draw
