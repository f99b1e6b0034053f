"""What is known of each arm of a trial, beside its index; and its share of the next block."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from indexrule.models.plotting import MOST_BARS, PALETTE, literal
from indexrule.report.answer import OutputTable, Plot, Section
from indexrule.runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENDS = np.array([0.025, 0.975])


def beta_intervals(alpha: Floats, beta: Floats) -> Floats:
    """Return the central 95% interval of each Beta distribution, as a row (low, high)."""
    ends = betaincinv(alpha[:, None], beta[:, None], _ENDS)
    # SciPy gives up on parameters so large that the interval is a point.
    return np.where(np.isnan(ends), (alpha / (alpha + beta))[:, None], ends)


def student_intervals(results: Any) -> Floats:
    """Return the 95% interval of each measured arm's mean; NaN with fewer than two outcomes."""
    n = np.maximum(results.n, 2)[:, None]
    return np.asarray(results.mean[:, None] + results.sd[:, None] / n**0.5 * stdtrit(n - 1, _ENDS))


def posterior_section(
    arms: Sequence[str], indices: Any, means: Any, intervals: Any, unit: str
) -> Section:
    """Return the table and plot of each arm's mean and interval. A missing one is None."""

    def plot(ax: "Axes") -> None:
        index, mean, ends = (x[:MOST_BARS].astype(float) for x in (indices, means, intervals))
        rows = _list_arms(ax, arms)
        ax.hlines(rows, *ends.T, color=PALETTE[0], label="95% interval")
        ax.plot(mean, rows, "o", color=PALETTE[0], label="mean")
        ax.plot(index, rows, "D", color=PALETTE[1], label="index")
        ax.set_xlabel(unit)
        ax.set_title("An index is the mean, moved by the value of learning more", loc="left")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    columns = {"arm": arms, "mean": means, "95% low": intervals[:, 0], "95% high": intervals[:, 1]}
    caption = "The wider an arm's interval, the further its index is from its mean."
    return Section(OutputTable.from_columns(unit.capitalize(), columns, digits=3), plot, caption)


def shares_plot(arms: Sequence[str], shares: Sequence[float], errors: Sequence[float]) -> Plot:
    """Return the bars of the arms' probabilities, which come largest first."""

    def plot(ax: "Axes") -> None:
        widths, spread = 100 * np.array([shares, errors])[:, :MOST_BARS]
        margins = 2 * spread if spread.any() else None
        bars = ax.barh(_list_arms(ax, arms), widths, xerr=margins, color=PALETTE[0])
        ax.bar_label(bars, [f"{width:.1f}%" for width in widths], padding=4)
        ax.set(xlabel="probability for each subject (%)", xlim=(0, 1.15 * widths.max()))
        verb = "ties for" if shares[0] == shares[1] else "gets"
        ax.set_title(f"“{literal(arms[0])}” {verb} the largest share of the next block", loc="left")

    return plot


def _list_arms(ax: "Axes", arms: Sequence[str]) -> Any:
    """Put the first arms down the side, and return their rows."""
    rows = np.arange(min(len(arms), MOST_BARS))
    ax.set_yticks(rows, [literal(arm) for arm in arms[:MOST_BARS]])
    ax.set(ylim=(len(rows) - 0.4, -0.6), ylabel="arm")
    ax.spines[["top", "right"]].set_visible(False)
    return rows
