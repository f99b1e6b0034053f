import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import indexrule as ir
from indexrule.report.plots.patience import patience_plot
from indexrule.report.results import answer_for


def drawn(plot):
    figure = Figure(figsize=(7.8, 3.8), layout="constrained")
    plot(ax := figure.add_subplot())
    FigureCanvasAgg(figure).draw()
    return ax


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ci_jobs.csv", {"system": "workers", "by": "kind", "servers": 2}),
        ("ci_jobs.csv", {"by": "kind"}),
        ("cluster_jobs.swf", {"system": "cluster", "by": "auto"}),
        ("llm_requests.csv", {"system": "llm"}),
    ],
)
def test_labels_stay_inside_the_frame_and_cover_no_point(examples, name, options):
    ax = drawn(patience_plot(ir.compare_on_trace(examples / name, **options)))
    first, second = (Text.get_window_extent(text) for text in ax.texts)
    points = [xy for line in ax.lines[1:] for xy in ax.transData.transform(line.get_xydata())]
    assert not first.overlaps(second)
    for box in (first, second):
        assert all(ax.bbox.contains(*corner) for corner in box.corners())
        assert not any(box.contains(*point) for point in points)


def test_a_cluster_is_plotted_by_the_wait_on_which_it_is_judged(examples):
    result = ir.compare_on_trace(examples / "cluster_jobs.swf", system="cluster", by="auto")
    ax = drawn(answer_for(result).sections[0].plot)
    assert ax.get_xlabel().startswith("wait (")
    means = [line.get_xdata()[0] for line in ax.lines if len(line.get_xdata()) == 2]
    waits = sorted(each.wait for each in result.outcomes.values())
    assert [x / means[0] for x in means] == pytest.approx([x / waits[0] for x in waits])
