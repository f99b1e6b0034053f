"""The plot of successes against power, with a point for each rule of a trial."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from indexrule.models.plotting import PALETTE
from indexrule.report.answer import Plot
from indexrule.simulation.trials.outcome import TrialSimulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def designs_plot(trials: Iterable[TrialSimulation], title: str, wanted_power: float) -> Plot:
    """Return the plot. Its bars reach two standard errors to each side."""

    def draw(ax: "Axes") -> None:
        for trial, colour, mark in zip(trials, PALETTE, "oDs^", strict=False):
            ax.errorbar(
                100 * trial.power,
                trial.successes,
                xerr=200 * trial.power_error,
                yerr=2 * trial.successes_error,
                fmt=mark,
                markersize=8,
                color=colour,
                clip_on=False,
                label=trial.rule,
            )
        line = f"{wanted_power:.0%} power"
        ax.axvline(100 * wanted_power, color="#999999", linestyle=":", label=line)
        ax.set(xlabel="power (%)", ylabel="mean successes in a trial", xlim=(0, 100))
        ax.margins(y=0.12)
        ax.set_title(title, loc="left")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        ax.spines[["top", "right"]].set_visible(False)

    return draw
