"""Plots of a priority table: the index, or the level, against a job's age."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from indexrule.models.plotting import PALETTE, literal
from indexrule.models.policies.by_age import AgeCurve, AgePolicy, every_curve
from indexrule.report.answer import Plot
from indexrule.runtime.arrays import Ints

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

OTHERS = "(others)"
_MOST_CURVES = 8
_WIDEST_LINEAR_RANGE = 30
_MOST_NAMED_LEVELS = 8


def gives_way(curve: AgeCurve) -> float | None:
    """Return the age at which a job first ranks below a new one of its class, if any job did."""
    lower = curve.ages[(curve.values < curve.values[0]) & (curve.ages < curve.largest)]
    return float(lower[0]) if len(lower) else None


def shown_curves(policy: AgePolicy, counts: Ints) -> list[int]:
    """Return the curves that some job used: ranges in their order, names by their first index."""
    used = np.flatnonzero(counts).tolist()
    if policy.edges is not None:
        return used
    curves = every_curve(policy)
    return sorted(used, key=lambda at: -curves[at].values[0])


def curve_plot(policy: AgePolicy, counts: Ints, unit: str) -> Plot:
    """Return the plot of the commonest classes; ``counts`` has the jobs on each of its curves."""
    used = shown_curves(policy, counts)
    commonest = sorted(used, key=lambda at: -counts[at])[:_MOST_CURVES]
    names = [*policy.curves, OTHERS if policy.curves else "all jobs"]
    curves = [(names[at], every_curve(policy)[at]) for at in used if at in commonest]
    what = literal(policy.by or "", 24)
    if len(used) > len(curves):
        what += f" ({len(curves)} commonest of {len(used):,})"

    def draw(ax: "Axes") -> None:
        if policy.levels:
            _draw_levels(ax, policy, curves)
            ax.set_ylabel(what)
        else:
            _draw_indices(ax, policy, curves, what)
        scale = _set_ages(ax, [curve for _, curve in curves])
        ax.set_xlabel(f"age: service had so far ({literal(unit)}{scale})")
        ax.set_title(_message(curves), loc="left")

    return draw


def _draw_indices(
    ax: "Axes", policy: AgePolicy, curves: list[tuple[str, AgeCurve]], what: str
) -> None:
    from matplotlib import colormaps

    ordered = colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
    lines = []
    for place, (_, curve) in enumerate(curves):
        seen = curve.ages < curve.largest
        colour = PALETTE[place] if policy.edges is None else ordered[place]
        edges = np.append(curve.ages[seen], curve.largest)
        lines.append(ax.stairs(curve.values[seen], edges, baseline=None, color=colour, lw=1.6))
    ax.set_yscale("log")
    ax.set_ylabel("index (log scale)")
    ax.grid(alpha=0.3)
    if policy.curves:
        _legend(ax, lines, [literal(name, 22) for name, _ in curves], what)


def _draw_levels(ax: "Axes", policy: AgePolicy, curves: list[tuple[str, AgeCurve]]) -> None:
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    lowest = max(int(policy.level(curve.values).max()) for _, curve in curves)
    colours = colormaps["viridis"](np.linspace(0.9, 0.1, lowest))
    for row, (_, curve) in enumerate(curves):
        seen = curve.ages < curve.largest
        widths = np.diff(curve.ages[seen], append=curve.largest)
        shades = colours[policy.level(curve.values[seen]) - 1]
        ax.barh(row, widths, 0.7, curve.ages[seen], color=shades)
    ax.set_yticks(range(len(curves)), [literal(name) for name, _ in curves])
    ax.set_ylim(len(curves) - 0.5, -0.5)
    named = np.unique(np.linspace(1, lowest, _MOST_NAMED_LEVELS).round().astype(int))
    patches = [Patch(color=colours[level - 1]) for level in named]
    ax.legend(
        patches,
        [str(level) for level in named],
        title="level (1 goes first)",
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=4,
        frameon=False,
        fontsize=9,
    )
    ax.figure.set_figheight(2.2 + 0.3 * len(curves))  # type: ignore[union-attr]


def _legend(ax: "Axes", handles: Sequence["Artist"], labels: list[str], title: str) -> None:
    wide = ax.figure.bbox.width > 6 * ax.figure.dpi
    # A legend drops a label that starts with an underscore.
    ax.figure.legend(
        handles,
        [f" {label}" for label in labels],
        title=title,
        loc="outside right center" if wide else "outside lower center",
        ncols=1 if wide else 2,
        frameon=False,
        fontsize=9 if wide else 7,
    )


def _set_ages(ax: "Axes", curves: list[AgeCurve]) -> str:
    """Use a log scale, linear near 0, where the curves change early in a long life."""
    largest = max(curve.largest for curve in curves)
    early = min(min(curve.ages[:5][-1] or largest, curve.largest) for curve in curves)
    scale = ""
    if largest > _WIDEST_LINEAR_RANGE * early:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(early)), linscale=0.5)
        scale = ", log scale"
    ax.xaxis.set_major_formatter("{x:,.6g}")
    ax.set_xlim(0, largest)
    return scale


def _message(curves: list[tuple[str, AgeCurve]]) -> str:
    firsts = [float(curve.values[0]) for _, curve in curves]
    if firsts.count(max(firsts)) == 1 < len(curves):
        return f"Among new jobs, “{literal(curves[firsts.index(max(firsts))][0])}” goes first"
    falls = [age for _, curve in curves if (age := gives_way(curve)) is not None]
    if falls:
        return f"A job first gives way to a new one at age {min(falls):,.4g}"
    return "A job never gives way to a new one" + " of its class" * (len(curves) > 1)
