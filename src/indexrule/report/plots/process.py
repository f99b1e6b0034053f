"""The map of a process, and the bar of where its time goes.

The map is one column of boxes, since that stays readable with many steps, long names or a narrow
screen. The main flows run on its left and the rework on its right. It is drawn in inches, with y
pointing down.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from indexrule.fitting.logs.process import Loop, ProcessSummary, StepTime
from indexrule.models.plotting import PALETTE, literal
from indexrule.models.text.units import counted, duration, percent
from indexrule.report.answer import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STEPS = 30
"""The map shows this many kinds of step: those with the largest shares of the time."""

COLOURS = {"service": PALETTE[0], "queue": PALETTE[1], "outside": "#b8b8b8", "wait": "#b8b8b8"}
_FLOW, _REWORK, _QUIET = "#3d4f5c", PALETTE[5], "#555555"
_PITCH, _BOX = 0.6, 0.42  # the distance between rows, and the height of a box
_FEW_STEPS = 5  # so many steps are never set apart as rare
_RARE_COUNT, _RARE_SHARE = 0.2, 0.02  # a rare step is below both: times done per case, and time
_USUAL_START = 0.1  # a step with which this share of the cases begin is not rare
_MAIN_FLOWS = 0.85  # the share of all moves that the arrows should cover
_MOST_LOOPS = 6
_LEAST_LOOP = 0.005  # as a share of the elapsed time


def time_bar(shares: Mapping[str, float], title: str) -> Plot:
    """Return a plot of one bar, split into these shares of the elapsed time."""

    def draw(ax: "Axes") -> None:
        left = 0.0
        for part, share in shares.items():
            label = f"{part} {percent(share)}"
            ax.barh(0, 100 * share, left=left, color=COLOURS[part], label=label)
            left += 100 * share
        ax.set(xlim=(0, 100), ylim=(-0.45, 0.45), yticks=[], xlabel="share of elapsed time (%)")
        ax.spines["left"].set_visible(False)
        ax.set_title(title)
        _legend(ax, 3)
        _figure(ax).set_figheight(1.6 if _figure(ax).get_figwidth() > 5 else 1.8)

    return draw


def process_map(process: ProcessSummary) -> Plot:
    """Return a plot of the steps with their times, the main flows and the rework."""
    return partial(_draw_map, process)


def _figure(ax: "Axes") -> Any:
    return ax.figure


def _legend(ax: "Axes", columns: int) -> None:
    spacing = {"columnspacing": 1.0, "handletextpad": 0.4, "handlelength": 1.2}
    _figure(ax).legend(
        loc="outside lower center", ncols=columns, frameon=False, fontsize=9, **spacing
    )


@dataclass(frozen=True)
class _Frame:
    """Where the boxes begin and end, across a map of this width."""

    width: float
    left: float
    right: float

    @property
    def wide(self) -> bool:
        return self.width > 5


def _draw_map(process: ProcessSummary, ax: "Axes") -> None:
    largest = sorted(process.steps, key=lambda step: (-step.share, -step.done))[:MOST_STEPS]
    rare = [step for step in largest[_FEW_STEPS:] if _is_rare(step, process)]
    main = {step.step for step in largest} - {step.step for step in rare}
    steps = [step for step in process.steps if step.step in main]
    moves = _moves(process, steps)
    order = _untangled(moves)
    steps, moves = [steps[place - 1] for place in order[1:-1]], moves[np.ix_(order, order)]

    width = _figure(ax).get_figwidth() - 0.1
    sides = (0.29, 0.79) if width > 5 else (0.16, 0.85)
    frame = _Frame(width, sides[0] * width, sides[1] * width)
    draw_step = partial(_draw_step, ax, most=largest[0].share, in_seconds=process.in_seconds)
    for row, text in ((0, f"start: {counted(process.cases, 'case')}"), (len(steps) + 1, "end")):
        _draw_end(ax, frame, row, text)
    for row, step in enumerate(steps, 1):
        draw_step(frame, row, step)
    _draw_flows(ax, frame, moves)
    rows = {step.step: row for row, step in enumerate(steps, 1)}
    loops = [each for each in process.loops if each.source in rows and each.target in rows]
    _draw_loops(ax, frame, rows, loops)

    last = len(steps) + 1.0
    if rare:
        ax.text(0, (last + 0.95) * _PITCH, "Minor steps, drawn without their flows", color=_QUIET)
        cells = _grid(frame, last + 1.5, len(rare))
        for step, cell in zip(rare, cells, strict=True):
            draw_step(*cell, step)
        last = cells[-1][1]
    height = last * _PITCH + _BOX + 0.04
    ax.set(xlim=(0, width), ylim=(height - _BOX / 2 - 0.02, -_BOX / 2 - 0.02))
    ax.set_axis_off()
    _figure(ax).set_figheight(height + (0.75 if frame.wide else 1.2))

    for part in _parts(largest[0]):
        ax.fill([], [], color=COLOURS[part], label=part)
    ax.plot([], [], color=_FLOW, linewidth=2.5, label="flow (count)")
    if loops:
        ax.plot([], [], color=_REWORK, linewidth=2.5, label="rework (share of time)")
    _legend(ax, 5 if frame.wide else 2)
    ax.set_title(
        f"The most time, {percent(largest[0].share)}, goes to “{literal(largest[0].step)}” and "
        "the wait for it"
    )


def _is_rare(step: StepTime, process: ProcessSummary) -> bool:
    """Say whether a step can be set apart. One that begins or ends costly rework cannot."""
    costly = (each for each in process.loops[:_MOST_LOOPS] if each.share >= _RARE_SHARE)
    if any(step.step in (each.source, each.target) for each in costly):
        return False
    seldom = step.done < _RARE_COUNT * process.cases and step.first < _USUAL_START * process.cases
    return seldom and step.share < _RARE_SHARE


def _grid(frame: _Frame, first_row: float, count: int) -> list[tuple[_Frame, float]]:
    """Return the frame and the row of each of some boxes that need no room for arrows."""
    if not frame.wide:
        return [(frame, first_row + 0.8 * cell) for cell in range(count)]
    half = frame.width / 2
    sides = (
        _Frame(frame.width, 0.02, half - 0.05),
        _Frame(frame.width, half + 0.05, 2 * half - 0.02),
    )
    return [(sides[cell % 2], first_row + 0.8 * (cell // 2)) for cell in range(count)]


def _moves(process: ProcessSummary, steps: Sequence[StepTime]) -> Any:
    """Return the counts of moves that are not rework, among the start, the steps and the end."""
    place = {step.step: place for place, step in enumerate(steps, 1)}
    moves = np.zeros((len(steps) + 2, len(steps) + 2), np.int64)
    moves[0, 1:-1], moves[1:-1, -1] = [each.first for each in steps], [each.last for each in steps]
    for sign, table in ((1, process.handovers), (-1, process.loops)):
        for each in table:
            if each.source in place and each.target in place:
                moves[place[each.source], place[each.target]] += sign * each.done
    return moves


def _untangled(moves: Any) -> list[int]:
    """Move one step at a time while that makes the flows shorter and fewer of them point up."""

    def tangle(order: list[int]) -> float:
        row = np.argsort(order)
        down = row - row[:, None]
        return float((moves * (np.sqrt(abs(down)) + 3 * (down < 0))).sum())

    order = list(range(len(moves)))
    for step in [*order[1:-1]] * 3:
        rest = [each for each in order if each != step]
        trials = ([*rest[:row], step, *rest[row:]] for row in range(1, len(rest)))
        order = min(order, *trials, key=tangle)
    return order


def _parts(step: StepTime) -> dict[str, float]:
    if step.service is None:
        return {"wait": step.wait}
    if step.queue is None or step.outside is None:
        return {"service": step.service, "wait": step.wait}
    return {"service": step.service, "queue": step.queue, "outside": step.outside}


def _draw_box(ax: "Axes", frame: _Frame, row: float, height: float, **style: Any) -> None:
    from matplotlib.patches import FancyBboxPatch

    corner = frame.left, row * _PITCH - height / 2
    shape = "round,pad=0,rounding_size=0.05"
    ax.add_patch(FancyBboxPatch(corner, frame.right - frame.left, height, shape, **style))


def _draw_end(ax: "Axes", frame: _Frame, row: int, text: str) -> None:
    _draw_box(ax, frame, row, _BOX - 0.08, color=_FLOW)
    middle = (frame.left + frame.right) / 2
    ax.text(middle, row * _PITCH, text, color="white", ha="center", va="center", size=9)


def _draw_step(
    ax: "Axes", frame: _Frame, row: float, step: StepTime, *, most: float, in_seconds: bool
) -> None:
    """Draw a step's name and mean times, and under them a bar of its share of all the time."""
    _draw_box(ax, frame, row, _BOX, facecolor="#f7f9fa", edgecolor="#9aa7b0", linewidth=0.7)
    y, left, right = row * _PITCH, frame.left + 0.07, frame.right - 0.07
    name = literal(step.step, 40 if frame.wide else 26)
    ax.text(left, y - 0.055, name, size=9 if frame.wide else 8.5, weight="bold")
    ax.text(right, y - 0.055, percent(step.share), size=9 if frame.wide else 8.5, ha="right")
    times = {"work": step.service, "wait": step.wait}
    facts = [f"{key} {duration(x, in_seconds)}" for key, x in times.items() if x is not None]
    line = " · ".join([f"{step.done:,} done", *facts])
    ax.text(left, y + 0.08, line, size=8 if frame.wide else 7.5, color=_QUIET)
    parts = _parts(step)
    if total := sum(parts.values()):
        for part, time in parts.items():
            length = (right - frame.left - 0.07) * time / total * step.share / most
            ax.barh(y + 0.155, length, 0.05, left, color=COLOURS[part], linewidth=0)
            left += length


def _main_flows(moves: Any) -> list[tuple[int, int]]:
    """Return the commonest way into and out of each step, and the commonest of all, in order."""
    flows = {(int(moves[:, row].argmax()), row) for row in range(1, len(moves))}
    flows |= {(row, int(moves[row].argmax())) for row in range(len(moves) - 1)}
    ranked = np.argsort(-moves, axis=None, kind="stable")
    needed = int(np.searchsorted(moves.ravel()[ranked].cumsum(), _MAIN_FLOWS * moves.sum())) + 1
    flows |= {divmod(int(at), len(moves)) for at in ranked[: min(needed, max(len(moves) + 4, 14))]}
    return sorted((each for each in flows if moves[each]), key=lambda each: (-moves[each], each))


def _draw_flows(ax: "Axes", frame: _Frame, moves: Any) -> None:
    flows, labels = _main_flows(moves), _Labels(ax, _FLOW)
    longest = max(abs(target - source) for source, target in flows)
    for source, target in flows:
        weight, count = moves[source, target] / moves.max(), f"{moves[source, target]:,}"
        if target == source + 1:
            x, y = (frame.left + frame.right) / 2, source * _PITCH + _BOX / 2
            points = [(x, y + part * (_PITCH - _BOX)) for part in (0, 0.3, 0.6, 1)]
            _draw_arrow(ax, points, _FLOW, weight)
            ax.text(x + 0.12, y + 0.125, count, size=7.5, color=_FLOW)
            continue
        reach = -(frame.left - 0.2 * frame.wide) * (abs(target - source) / max(longest, 4)) ** 0.7
        apex = _draw_arc(ax, frame.left, reach, (source, target), _FLOW, weight)
        if frame.wide and weight >= 0.02:
            labels.add(apex, count)


def _draw_loops(ax: "Axes", frame: _Frame, rows: Mapping[str, int], loops: Sequence[Loop]) -> None:
    shown = [each for each in loops[:_MOST_LOOPS] if each.share >= _LEAST_LOOP] or loops[:1]
    spans = [abs(rows[each.target] - rows[each.source]) for each in shown]
    labels, room = _Labels(ax, _REWORK), frame.width - frame.right - 0.2
    for loop, span in zip(shown, spans, strict=True):
        reach = room * (0.55 + 0.45 * span / max(*spans, 3)) if span else 0.2
        weight = 0.6 * loop.share / loops[0].share if loop.share else 0.1
        ends = rows[loop.source], rows[loop.target]
        x, y = _draw_arc(ax, frame.right, reach, ends, _REWORK, weight)
        labels.add((x + 0.2 * (not span), y), percent(loop.share))


def _draw_arc(
    ax: "Axes", side: float, reach: float, rows: tuple[int, int], colour: str, weight: float
) -> tuple[float, float]:
    """Draw an arrow from the lower half of one box to the upper half of another, out to the side.

    Returns the point where it is furthest out.
    """
    leaves, enters = rows[0] * _PITCH + 0.1, rows[1] * _PITCH - 0.1
    out = side + reach * 4 / 3  # a cubic curve gets three quarters of the way to its controls
    _draw_arrow(ax, [(side, leaves), (out, leaves), (out, enters), (side, enters)], colour, weight)
    return side + reach, (leaves + enters) / 2


def _draw_arrow(
    ax: "Axes", points: Sequence[tuple[float, float]], colour: str, weight: float
) -> None:
    from matplotlib.colors import to_rgb
    from matplotlib.patches import FancyArrowPatch
    from matplotlib.path import Path

    strength = min(0.3 + 1.1 * weight**0.5, 1)  # rare moves are paler, and lie under the others
    arrow = FancyArrowPatch(
        path=Path(points, [Path.MOVETO, *[Path.CURVE4] * 3]),
        arrowstyle="-|>",
        mutation_scale=8,
        linewidth=0.6 + 2.6 * weight**0.7,
        color=tuple(1 - strength * (1 - part) for part in to_rgb(colour)),
        joinstyle="miter",
        zorder=1 + weight,
        clip_on=False,
    )
    ax.add_patch(arrow)


class _Labels:
    """Figures on arrows. One that would cover an earlier, more important one is left out."""

    def __init__(self, ax: "Axes", colour: str) -> None:
        self._ax, self._colour = ax, colour
        self._taken: list[tuple[float, float]] = []

    def add(self, point: tuple[float, float], text: str) -> None:
        if any(abs(point[0] - x) < 0.45 and abs(point[1] - y) < 0.17 for x, y in self._taken):
            return
        self._taken.append(point)
        ground = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        self._ax.text(
            *point, text, size=7.5, color=self._colour, ha="center", va="center", bbox=ground
        )
