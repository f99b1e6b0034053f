"""The plot of policies side by side."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

from indexrule.models.plotting import PALETTE, literal
from indexrule.report.answer import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Marks: TypeAlias = Sequence[tuple[str, str]]

_MARKS = (("mean", "o"), ("95th percentile", "D"), ("99th percentile", "s"))
_PLAIN, _BOUND = "#4d4d4d", "#999999"
_WIDEST_LINEAR_RANGE = 30


def comparison_plot(
    policies: Mapping[str, Sequence[float]],
    *,
    recommended: str | None = None,
    unit: str = "",
    bounds: Collection[str] = (),
    what: str = "time in system",
) -> Plot:
    """Return a plot with a row for each policy, the least mean on top.

    Parameters
    ----------
    policies
        For each name, the mean and the 95th and 99th percentiles; or the mean and the 99th.
    recommended
        The name to pick out.
    unit
        The unit of time, in the plural.
    bounds
        Names of policies that cannot really be run. They are drawn faintly.
    what
        The time that was measured.
    """
    names = sorted(policies, key=lambda name: policies[name][0])
    marks = _MARKS if len(policies[names[0]]) == len(_MARKS) else _MARKS[::2]

    def draw(ax: "Axes") -> None:
        for row, name in enumerate(names):
            colour = PALETTE[1] if name == recommended else _BOUND if name in bounds else _PLAIN
            _draw_row(ax, row, policies[name], marks, colour)
        labels = [literal(name) + "\n(cannot be run)" * (name in bounds) for name in names]
        ax.set_yticks(range(len(names)), labels)
        ax.set_ylim(len(names) - 0.5, -0.5)
        for name, label in zip(names, ax.get_yticklabels(), strict=True):
            label.set_fontweight("bold" if name == recommended else "normal")
        scale = _set_scale(ax, [time for name in names for time in policies[name]])
        details = ", ".join(filter(None, [literal(unit), scale]))
        ax.set_xlabel(f"{what} ({details})" if details else what)
        ax.grid(axis="x", alpha=0.3)
        _add_legend(ax, marks)
        best = next((name for name in names if name not in bounds), names[0])
        title = f"Least mean {what}: {literal(best)}"
        if recommended not in (None, best):
            title = f"Recommended: {literal(recommended)}. {title}"
        ax.set_title(title)

    return draw


def _draw_row(ax: "Axes", row: int, times: Sequence[float], marks: _Marks, colour: str) -> None:
    ax.plot(times, [row] * len(times), color=colour, linewidth=1.2)
    for time, (name, marker) in zip(times, marks, strict=False):
        mean = name == "mean"
        face, size = (colour, 10) if mean else ("white", 6)
        ax.plot(time, row, marker, color=colour, mfc=face, ms=size, zorder=3 if mean else 4)


def _add_legend(ax: "Axes", marks: _Marks) -> None:
    for name, marker in marks:
        ax.plot([], [], marker, color=_PLAIN, mfc=None if name == "mean" else "white", label=name)
    spacing = {"columnspacing": 0.8, "handletextpad": 0.1}
    ax.figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9, **spacing)


def _set_scale(ax: "Axes", times: Sequence[float]) -> str:
    """Use a log scale, and say so, where the tails would squeeze the means into a corner."""
    from matplotlib.ticker import LogLocator

    finite = [time for time in times if math.isfinite(time)]
    if finite and max(finite) > _WIDEST_LINEAR_RANGE * min(finite) > 0:
        ax.set_xscale("log")
        few_decades = max(finite) < 300 * min(finite)
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if few_decades else (1,)))
        ax.xaxis.set_major_formatter("{x:,.12g}")
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        return "log scale"
    ax.set_xlim(left=0)
    return ""
