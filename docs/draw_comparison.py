"""Redraw the README's picture: ``python docs/draw_comparison.py``."""

from pathlib import Path

from matplotlib.figure import Figure

import indexrule as ir
from indexrule.report.answers.held_out import comparison_section

DOCS = Path(__file__).resolve().parent

comparison = ir.compare_on_trace(DOCS.parent / "examples" / "ci_jobs.csv", by="kind")
figure = Figure(figsize=(7, 2.8), layout="constrained")
axes = figure.subplots()
axes.spines[["top", "right"]].set_visible(False)
comparison_section(comparison, in_seconds=True).plot(axes)
figure.savefig(DOCS / "comparison.png", dpi=110, metadata={"Software": None})
