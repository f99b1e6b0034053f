"""What is said about where the time of a process goes. Every answer for a log begins with it."""

from collections.abc import Iterator, Sequence
from typing import Any

from indexrule.fitting.logs.process import TABLES, ProcessSummary, WorkerTime
from indexrule.models.notes import Caveat
from indexrule.models.text.units import counted, duration, percent
from indexrule.report.answer import Answer, Cell, OutputTable, Section
from indexrule.report.answers.held_out import set_aside_notes
from indexrule.report.plots.process import MOST_STEPS, process_map, time_bar

_TOP_ROWS = 5
_SHORT_TABLE = 12  # kinds of step that the terminal lists without --verbose
_LONGEST_NAME = 40
_NOTABLE = 0.02  # the share of the elapsed time from which a loop is named in the advice
_MEANINGS = {
    "service": "the case was being worked on",
    "queue": "its worker was busy with other steps",
    "outside": "it waited for something else",
    "wait": "it waited, for a worker or for something else",
}
_SPENT = {
    "service": "being worked on",
    "queue": "in a worker's queue",
    "outside": "waiting for something other than a worker",
    "wait": "waiting",
}


def answer(process: ProcessSummary) -> Answer:
    """Return the answer for a log whose orders of work were not compared."""
    elapsed = duration(process.elapsed, process.in_seconds)
    advice, notes = f"A case takes {elapsed} on average. {what_matters(process)}", []
    if not process.measured:
        advice = (
            "The log has one timestamp a step, so it cannot show whether another order of work "
            f"would help. {advice}"
        )
        notes.append(
            Caveat(
                "To rank the steps, give service_times= a table of step and mean time. If the log "
                "does have two times a step, name their columns with start= and end=."
            )
        )
    return Answer(
        title=f"Where does the time go in {process.name or 'the log'}?",
        advice=advice.rstrip(),
        sections=[*opening_sections(process), *cause_sections(process, detail=False)],
        notes=[*process.notes, *notes, *process_notes(process)],
        data={"cases": process.cases, **process_json(process)},
        csv=_table(process, "steps"),
        columns=process.columns,
    )


def named(name: str) -> str:
    """Return a step's or a worker's name for a sentence: in quotes, and not too long."""
    return repr(name if len(name) <= _LONGEST_NAME else f"{name[:18]}...{name[-18:]}")


def what_matters(process: ProcessSummary) -> str:
    """Return at most two sentences on what takes the time: a queue or a delay, and rework."""
    return " ".join(filter(None, [_largest_wait(process), _largest_loop(process)]))


def _largest_wait(process: ProcessSummary) -> str:
    shares = process.time_shares
    if shares and shares["service"] > max(shares["queue"], shares["outside"]):
        step = max(process.steps, key=lambda each: (each.service or 0) * each.done)
        return (
            f"The work itself takes {percent(shares['service'])} of the elapsed time, most of all "
            f"at {named(step.step)}."
        )
    if shares and shares["queue"] > shares["outside"]:
        worker = max(process.workers, key=lambda each: each.queue_share or 0)
        return (
            f"Cases spend {percent(shares['queue'])} of their time in a queue, most of all for "
            f"{named(worker.worker)}, who is busy {percent(worker.load or 0)} of the time."
        )
    if not process.handovers or not (top := process.handovers[0]).share:
        return ""
    between = f"from {named(top.source)} to {named(top.target)}"
    if top.source == top.target:
        between = f"from one {named(top.source)} to the next"
    size = f"{duration(top.delay, process.in_seconds)} each time, {percent(top.share)} of all time"
    if shares:
        return (
            f"Cases spend {percent(shares['outside'])} of their time waiting for something other "
            f"than a worker, most of all {between} ({size})."
        )
    return f"The most time passes {between} ({size})."


def _largest_loop(process: ProcessSummary) -> str:
    if not process.loops or (top := process.loops[0]).share < _NOTABLE:
        return ""
    loop = f"going back from {named(top.source)} to {named(top.target)}"
    if top.source == top.target:
        loop = f"repeating {named(top.source)}"
    total, share = percent(sum(each.share for each in process.loops)), percent(top.share)
    if share == total:
        return f"Rework, {loop}, takes {total} of the time."
    return f"Rework takes {total} of the time, most of all {loop} ({share})."


def opening_sections(process: ProcessSummary, *, detail: bool = False) -> list[Section]:
    """Return the bar of where the time goes, if that is known, and the map."""
    return [*_time_section(process, detail), _map_section(process, detail)]


def _time_section(process: ProcessSummary, detail: bool) -> Iterator[Section]:
    if not process.measured or not process.elapsed:
        return
    shares = process.time_shares or {
        "service": service_share(process),
        "wait": max(1 - service_share(process), 0),
    }
    rows: list[list[Cell]] = [
        [part, round(100 * share, 1), _time(process, share * process.elapsed), _MEANINGS[part]]
        for part, share in shares.items()
    ]
    elapsed, largest = (
        duration(process.elapsed, process.in_seconds),
        max(shares, key=shares.__getitem__),
    )
    table = OutputTable(
        f"Where the time goes: a case takes {elapsed}", ["part", "%", "time", "meaning"], rows
    )
    title = f"A case spends {percent(shares[largest])} of its time {_SPENT[largest]}"
    caption = "Another order of work can shorten only the time in a worker's queue."
    yield Section(table, time_bar(shares, title), caption, detail)


def service_share(process: ProcessSummary) -> float:
    """Return the share of the elapsed time in which cases were worked on."""
    work = sum((step.service or 0) * step.done for step in process.steps)
    return work / (process.elapsed * process.cases) if work else 0.0


def _map_section(process: ProcessSummary, detail: bool) -> Section:
    parts = ["service", "queue", "outside"] if process.time_shares else ["service", "wait"]
    parts = parts if process.measured else ["wait"]
    following = _usually_next(process)
    rows: list[list[Cell]] = [
        [
            step.step,
            step.done,
            *(_time(process, getattr(step, part)) for part in parts),
            round(100 * step.share, 1),
            *([] if process.measured else [following[step.step]]),
        ]
        for step in process.steps
    ]
    caption = (
        "Each box has a step's mean times, and its share of all elapsed time as a figure and a "
        "bar. The main flows are on the left, and the most costly rework is on the right."
    )
    if not process.measured:
        caption += " A step's wait is the whole time since the previous step, its work included."
    if len(process.steps) > MOST_STEPS:
        caption += f" The map has the {MOST_STEPS} steps that take the most time."
    columns = ["step", "done", *parts, "% of time", *([] if process.measured else ["usually next"])]
    table = OutputTable("The steps and their mean times", columns, rows)
    long = process.measured and len(rows) > _SHORT_TABLE
    return Section(table, process_map(process), caption, detail or long)


def _usually_next(process: ProcessSummary) -> dict[str, str]:
    best = {step.step: (step.last / step.done, "the case ends") for step in process.steps}
    for each in process.handovers:
        if each.chance > best[each.source][0]:
            best[each.source] = each.chance, each.target
    return {step: f"{target} ({percent(chance)})" for step, (chance, target) in best.items()}


def cause_sections(process: ProcessSummary, *, detail: bool) -> Iterator[Section]:
    """Yield the longest delays, the most costly rework and the busiest workers."""
    if handovers := [each for each in process.handovers if each.share]:
        delay = "outside delay" if process.time_shares else "delay"
        yield _top_section(
            f"Hand-overs with the most {delay}",
            ["from", "to", "done", f"mean {delay}", "% of time"],
            [_move_row(process, each, each.delay) for each in handovers[:_TOP_ROWS]],
            "The time between two steps. A reminder, a deadline or an earlier start may cut it.",
            detail,
        )
    if process.loops:
        yield _top_section(
            "Most costly rework",
            ["from", "back to", "done", "mean loop time", "% of time"],
            [_move_row(process, each, each.time) for each in process.loops[:_TOP_ROWS]],
            "A loop lasts from the end of a step until the same case has done that step again.",
            detail,
        )
    if process.time_shares:
        yield _top_section(
            f"Busiest of {counted(len(process.workers), 'worker')}",
            ["worker", "steps", "worked", "busy (%)", "queue (% of time)"],
            [_worker_row(process, each) for each in process.workers[:_TOP_ROWS]],
            "Those who worked longest. Busy is a share of the time from their first step to their "
            "last, or of the working hours in it if those were given.",
            False,
        )


def _top_section(
    title: str, columns: Sequence[str], rows: list[list[Cell]], caption: str, detail: bool
) -> Section:
    return Section(OutputTable(title, columns, rows), None, caption, detail)


def _move_row(process: ProcessSummary, move: Any, time: float) -> list[Cell]:
    return [move.source, move.target, move.done, _time(process, time), round(100 * move.share, 1)]


def _worker_row(process: ProcessSummary, worker: WorkerTime) -> list[Cell]:
    shares = (round(100 * (share or 0), 1) for share in (worker.load, worker.queue_share))
    return [worker.worker, worker.done, _time(process, worker.busy or 0), *shares]


def _time(process: ProcessSummary, time: float) -> Cell:
    """Return a time with its own unit, since one table may hold both seconds and weeks."""
    return duration(time) if process.in_seconds else time


def process_notes(process: ProcessSummary) -> Iterator[str]:
    """Yield what the split of the time assumes, and the rows that were not used."""
    if process.time_shares:
        yield (
            "A wait counts as queue while the step's own worker was busy with other steps, and as "
            "outside for the rest: nights, a customer's reply, or work that the log does not hold."
        )
    if any(loop.source == loop.target for loop in process.loops):
        yield (
            "A step that follows itself counts as rework. It may also be one piece of work that "
            "was done in several sittings."
        )
    yield from set_aside_notes(process.set_aside)


def _table(process: ProcessSummary, name: str) -> OutputTable:
    return OutputTable("", TABLES[name]._fields, getattr(process, name))


def process_json(process: ProcessSummary) -> dict[str, Any]:
    """Return the keys that ``--json`` prints for every log, with times in the log's unit."""
    return {
        "time_shares": process.time_shares and dict(process.time_shares),
        "process": {"elapsed": process.elapsed, **{name: _table(process, name) for name in TABLES}},
        "steps": sum(step.done for step in process.steps),
        "unit": "seconds" if process.in_seconds else None,
        "set_aside": dict(process.set_aside),
    }
