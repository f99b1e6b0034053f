"""The plots of a network: what each policy costs, and who waits under it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from indexrule.models.plotting import MOST_BARS, PALETTE, literal
from indexrule.models.text.units import rounded
from indexrule.report.answer import Plot
from indexrule.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cost_plot(
    costs: Mapping[str, tuple[float, tuple[float, float] | None]], ours: str, per: str
) -> Plot:
    """Return a bar for each policy's cost, with its interval unless it is exact."""
    names = sorted(costs, key=lambda name: costs[name][0])

    def draw(ax: "Axes") -> None:
        for row, name in enumerate(names):
            cost, interval = costs[name]
            ax.barh(row, cost, color=PALETTE[1] if name == ours else PALETTE[0])
            if interval:
                ax.plot(interval, [row, row], "|-", color="black")
            end = interval[1] if interval else cost
            ax.annotate(
                rounded(cost, 4), (end, row), xytext=(4, 0), textcoords="offset points", va="center"
            )
        ax.set_yticks(range(len(names)), names)
        ax.set_ylim(len(names) - 0.4, -0.6)
        ax.margins(x=0.18)
        ax.set_xlim(left=0)
        ax.set_xlabel(f"waiting cost {per} (whiskers: 95% interval)")
        exact_and_least = costs[ours][1] is None  # whatever a simulation's noise suggests
        ax.set_title(f"Least waiting cost: {ours if exact_and_least else names[0]}")

    return draw


def waits_plot(
    steps: Sequence[str], waits: Mapping[str, Floats], slowed: Sequence[str], unit: str | None
) -> Plot:
    """Return each step's mean wait under two policies; of many steps, those that wait longest."""
    longest = np.nan_to_num(np.array(list(waits.values()))).max(axis=0)
    shown = np.sort(np.argsort(-longest, kind="stable")[:MOST_BARS])

    def draw(ax: "Axes") -> None:
        rows = np.arange(len(shown))
        for shift, colour, name in zip((-0.2, 0.2), (PALETTE[1], PALETTE[0]), waits, strict=True):
            ax.barh(rows + shift, waits[name][shown], 0.4, color=colour, label=name)
        ax.set_yticks(rows, [literal(steps[k]) for k in shown])
        ax.set_ylim(len(shown) - 0.4, -0.6)
        ax.set_xlim(left=0)
        units = unit or "in the model's unit of time"
        ax.set_xlabel(f"mean wait before the step ({units})")
        some_only = len(shown) < len(steps)
        ax.set_ylabel(f"step ({len(shown)} longest waits)" if some_only else "step")
        ax.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
        ax.set_title(
            f"The wait grows most at “{literal(slowed[0])}”"
            if slowed
            else "No step clearly waits longer"
        )

    return draw
