import itertools
import random

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from indexrule.report.plots.figures import NARROW, WIDE
from indexrule.report.plots.process import process_map
from indexrule.workflows.log import summarize_log
from tests.fitting.logs.drawn_logs import log_of


def texts_of(summary, layout):
    figure = Figure(figsize=(layout.width, 4), layout="constrained")
    ax = figure.add_subplot()
    process_map(summary)(ax)
    ax.set_title("")
    FigureCanvasAgg(figure).draw()
    return figure, {text: text.get_window_extent() for text in ax.texts}


@pytest.mark.parametrize("layout", [WIDE, NARROW])
def test_no_text_covers_another_at_25_steps(layout):
    rng, names = (
        random.Random(0),
        [f"Check the $papers$ of the customer, part {k}" for k in range(25)],
    )
    cases = []
    for case in range(60):
        at, path = 0, []
        while at < len(names):
            path.append((names[at], rng.uniform(1, 900)))
            at = max(at + rng.choice([1, 1, 1, 1, 2, 4, 0, -2]), 0)
        cases.append((case, path))
    figure, boxes = texts_of(summarize_log(log_of(*cases)), layout)
    assert sum("Check the" in text.get_text() for text in boxes) == 25
    assert not [
        pair for pair in itertools.combinations(boxes, 2) if boxes[pair[0]].overlaps(boxes[pair[1]])
    ]
    assert all(box.x0 >= 0 and box.x1 <= figure.bbox.x1 for box in boxes.values())


def test_steps_stand_in_the_order_of_their_flows_and_rare_ones_apart():
    usual = [(100 * k, [(step, 5) for step in "zyxwvu"]) for k in range(20)]
    _, boxes = texts_of(summarize_log(log_of(*usual, (0, [("z", 1), ("a", 1), ("y", 1)]))), WIDE)
    downward = [text.get_text() for text in sorted(boxes, key=lambda text: -boxes[text].y0)]
    assert [text for text in downward if text.isalpha()] == [*"zyxwvu", "end", "a"]


def test_a_step_of_costly_rework_or_a_usual_start_keeps_its_flows():
    usual = [(step, 50) for step in "zyxwvu"]
    cases = [(1000 * k, usual) for k in range(17)]
    cases += [(1000 * k + 1, [("b", 1), *usual]) for k in range(3)]
    cases += [(0, [*usual[:4], ("a", 1), *usual[1:]])] * 2
    _, boxes = texts_of(summarize_log(log_of(*cases)), WIDE)
    downward = [text.get_text() for text in sorted(boxes, key=lambda text: -boxes[text].y0)]
    assert {"a", "b"} < set(downward[: downward.index("end")])
