"""Small logs for the tests, and a plain view of what was read."""

import datetime as dt
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd

import indexrule as ir
from indexrule.models.notes import Caveat


def steps_of(log):
    cases, steps = np.array(log.cases)[log.case], np.array(log.steps)[log.step]
    return list(zip(*(each.tolist() for each in (cases, steps, log.start, log.end)), strict=True))


def mean_minutes(log):
    means = np.bincount(log.step, log.service) / np.bincount(log.step) / 60
    return dict(zip(log.steps, means.round(9).tolist(), strict=True))


def caveats(log):
    return " ".join(note for note in log.notes if isinstance(note, Caveat))


def stamp(second):
    return (dt.datetime(2024, 1, 31, 23, 59) + dt.timedelta(seconds=second)).isoformat()


def frame(header, rows):
    return pd.DataFrame([row.split(",") for row in rows], columns=header.split(","))


def events(rows, *more, **options):
    columns = ["case", "activity", "lifecycle", "timestamp", *more]
    return ir.read_event_log(
        pd.DataFrame([row.split() for row in rows], columns=columns), **options
    )


def element(tag, key, value):
    return f'<{tag} key="{key}" value={quoteattr(value)}/>'


def xes(rows, prologue=""):
    """Return XES for rows of case, activity, lifecycle and second; an event takes one line."""
    traces = {}
    for case, step, stage, second in rows:
        traces.setdefault(case, []).append(
            f"<event>{element('string', 'concept:name', step)}"
            f"{element('string', 'lifecycle:transition', stage)}"
            f"{element('date', 'time:timestamp', stamp(second))}</event>\n"
        )
    body = (
        f"<trace>{element('string', 'concept:name', case)}{''.join(lines)}</trace>"
        for case, lines in traces.items()
    )
    return f'<?xml version="1.0"?>{prologue}\n<log>{"".join(body)}</log>'
