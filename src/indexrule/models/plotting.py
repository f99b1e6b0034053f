"""The bar chart of a ranking, and the look that all plots share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.models.text.spelt_labels import spell
from indexrule.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000")
"""Okabe and Ito's colours, which stay apart under the common kinds of colour blindness."""

MOST_BARS = 20


def literal(text: object, width: int = 40) -> str:
    """Return a user's label as one short line that Matplotlib will not read as mathematics."""
    line = "".join(char if char.isprintable() else " " for char in spell(text))
    if len(line) > width:  # long labels often differ only at the end, so both ends stay
        line = line[: width - width // 3 - 1] + "…" + line[-(width // 3) :]
    return line.replace("$", r"\$")


def new_axes() -> "Axes":
    """Return the axes of a new pyplot figure, for a user who gave none."""
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def draw_ranking(
    order: Sequence[Any],
    values: Floats,
    ax: "Axes",
    *,
    what: str = "state",
    unit: str = "per unit of time",
) -> "Axes":
    """Draw the largest indices as bars, given the labels and their values, best first."""
    labels, values = [literal(label) for label in order[:MOST_BARS]], values[:MOST_BARS]
    reach = 1.15 * (np.abs(values[np.isfinite(values)]).max(initial=0) or 1)
    colours = [PALETTE[1], *[PALETTE[0]] * (len(labels) - 1)]
    bars = ax.barh(np.arange(len(labels)), np.clip(values, -reach, reach), color=colours)
    ax.bar_label(bars, [f"{value:.4g}".replace("inf", "∞") for value in values], padding=3)
    ax.set_yticks(np.arange(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.margins(x=0.18)
    ax.set_xlabel(f"index ({unit})")
    ax.set_ylabel(what + (f" (top {len(labels)} of {len(order):,})" * (len(order) > MOST_BARS)))
    ax.set_title(f"“{labels[0]}” goes first", loc="left")
    ax.spines[["top", "right"]].set_visible(False)
    return ax
