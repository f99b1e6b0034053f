"""Redraw the README's picture: ``python docs/draw_comparison.py``."""

from pathlib import Path

from matplotlib.figure import Figure

import indexrule as ir
from indexrule.report.plots.patience import patience_plot

DOCS = Path(__file__).resolve().parent

trace = DOCS.parent / "examples" / "ci_jobs.csv"
result = ir.compare_on_trace(trace, system="workers", servers=2, load=0.9, by="kind")
figure = Figure(figsize=(8, 3.8), layout="constrained")
axes = figure.subplots()
axes.spines[["top", "right"]].set_visible(False)
patience_plot(result)(axes)
axes.set_ylabel("99th percentile, as a share")
figure.savefig(DOCS / "comparison.png", dpi=110, metadata={"Software": None})
