"""Plots of a priority table: the index, or the level, against a job's age."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from indexrule.fitting.traces.pausing.study import OTHERS
from indexrule.models.plotting import PALETTE, literal
from indexrule.models.policies.by_age import AgeCurve, AgePolicy, class_columns, every_curve
from indexrule.report.answer import Plot
from indexrule.runtime.arrays import Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Named: TypeAlias = list[tuple[str, AgeCurve]]

_NARROW_INCHES = 6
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
    what = literal(", ".join(class_columns(policy)), 24)
    if len(used) > len(curves):
        what += f" ({len(curves)} commonest of {len(used):,})"

    def draw(ax: "Axes") -> None:
        ax.set_title(_message(curves), loc="left")
        if policy.levels:
            _draw_levels(ax, policy, curves)
            ax.set_ylabel(what)
            ax.set_xlabel(f"age: service had so far ({literal(unit)}{_set_ages(ax, curves)})")
        else:
            _draw_panels(ax, policy, curves, literal(unit), what)

    return draw


def _draw_panels(ax: "Axes", policy: AgePolicy, curves: _Named, unit: str, what: str) -> None:
    """Give each class a panel of its own, with the other classes in grey behind it."""
    figure: Any = ax.figure
    wide = figure.get_figwidth() > _NARROW_INCHES
    columns = min(len(curves), 4 if wide else 2)
    rows = -(-len(curves) // columns)
    grid = ax.get_subplotspec().subgridspec(rows, columns)  # type: ignore[union-attr]
    ax.set_visible(False)
    for place, (name, curve) in enumerate(curves):
        panel = figure.add_subplot(grid[divmod(place, columns)])
        for _, other in curves:
            _draw_curve(panel, other, "0.85", 0.8)
        _draw_curve(panel, curve, PALETTE[0], 1.6)
        panel.set_yscale("log" if policy.patience is None else "linear")
        scale = _set_ages(panel, curves)
        panel.spines[["top", "right"]].set_visible(False)
        if len(curves) > 1:
            panel.set_title(literal(name, 22), fontsize=9, loc="left")
            panel.minorticks_off()
            panel.tick_params(labelsize=8, labelleft=place % columns == 0)
            panel.xaxis.get_major_locator().set_params(**{"numticks" if scale else "nbins": 4})
    value = "index (log scale)" if policy.patience is None else "head start"
    by = f"\na panel for each class of {what}" * (len(curves) > 1)
    figure.supxlabel(f"age: service had so far ({unit}{scale}){by}", fontsize=10 if wide else 7)
    figure.supylabel(value, fontsize=10)
    figure.set_figheight(max(3.2, 1.2 + 1.5 * rows))


def _draw_curve(ax: "Axes", curve: AgeCurve, colour: str, width: float) -> None:
    seen = curve.ages < curve.largest
    edges = np.append(curve.ages[seen], curve.largest)
    values = curve.values[seen]
    ax.step(edges, np.append(values, values[-1]), where="post", color=colour, lw=width)


def _draw_levels(ax: "Axes", policy: AgePolicy, curves: _Named) -> None:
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


def _set_ages(ax: "Axes", named: _Named) -> str:
    """Use a log scale, linear near 0, where the curves change early in a long life."""
    curves = [curve for _, curve in named]
    largest = max(curve.largest for curve in curves)
    early = min(min(curve.ages[:5][-1] or largest, curve.largest) for curve in curves)
    scale = ""
    if largest > _WIDEST_LINEAR_RANGE * early:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(early)), linscale=0.5)
        scale = ", log scale"
    ax.xaxis.set_major_formatter("{x:,.6g}")
    ax.set_xlim(0, largest)
    return scale


def _message(curves: _Named) -> str:
    firsts = [float(curve.values[0]) for _, curve in curves]
    if firsts.count(max(firsts)) == 1 < len(curves):
        return f"Among new jobs, “{literal(curves[firsts.index(max(firsts))][0])}” goes first"
    falls = [age for _, curve in curves if (age := gives_way(curve)) is not None]
    if falls:
        return f"A job first gives way to a new one at age {min(falls):,.4g}"
    return "A job never gives way to a new one" + " of its class" * (len(curves) > 1)
