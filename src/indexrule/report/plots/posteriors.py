"""What is known of each arm's chance of success, beside its index."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaincinv

from indexrule.models.indices import Indices
from indexrule.models.plotting import MOST_BARS, PALETTE, literal
from indexrule.report.answer import OutputTable, Section
from indexrule.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def posterior_intervals(alpha: Floats, beta: Floats) -> Floats:
    """Return the central 95% interval of each Beta distribution, as a row (low, high)."""
    ends = betaincinv(alpha[:, None], beta[:, None], [0.025, 0.975])
    # SciPy gives up on parameters so large that the interval is a point.
    return np.where(np.isnan(ends), (alpha / (alpha + beta))[:, None], ends)


def posterior_section(indices: Indices, means: Floats, intervals: Floats) -> Section:
    """Return the table and plot of each arm's mean and interval, in the order of the ranking."""
    order = indices.ranking
    shown = order[:MOST_BARS]

    def plot(ax: "Axes") -> None:
        rows = np.arange(len(shown))
        ax.hlines(rows, *intervals[shown].T, color=PALETTE[0], label="95% interval")
        ax.plot(means[shown], rows, "o", color=PALETTE[0], label="mean")
        ax.plot(indices.values[shown], rows, "D", color=PALETTE[1], label="index")
        ax.set_yticks(rows, [literal(indices.states[arm]) for arm in shown])
        ax.set_ylim(len(shown) - 0.4, -0.6)
        ax.set(xlabel="chance of success", ylabel="arm")
        ax.set_title("An arm's index is its mean, plus the worth of learning more", loc="left")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        ax.spines[["top", "right"]].set_visible(False)

    columns = {"arm": indices.order, "mean": means[order]}
    columns |= {"95% low": intervals[order, 0], "95% high": intervals[order, 1]}
    caption = "The wider an arm's interval, the further its index stands above its mean."
    return Section(OutputTable.from_columns("Chance of success", columns, digits=3), plot, caption)
