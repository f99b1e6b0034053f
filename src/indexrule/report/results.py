"""The advice and the page for any result."""

from importlib import import_module
from pathlib import Path

from indexrule.io.files import FilePath
from indexrule.models.errors import ModelError
from indexrule.report.answer import Answer

_ANSWERS = {
    "ArmSolution": "arms",
    "NetworkSolution": "network",
    "TraceComparison": "traces.comparison",
    "LogComparison": "logs.comparison",
    "ProcessSummary": "logs.process",
    "Comparison": "held_out",
    "TrialRanking": "trial",
    "DesignComparison": "design",
    "PolicyExport": "export",
    "WorkList": "work_list",
}
"""For each class of result, the module of `answers` whose ``answer`` describes it.

Both are named, and not imported, so that one kind of result does not load the code of the others.
"""


def answer_for(result: object) -> Answer:
    """Return all that is said about a result: its advice, tables, notes and JSON."""
    for kind in type(result).__mro__:
        if kind.__module__.startswith("indexrule.") and kind.__name__ in _ANSWERS:
            module = import_module(f"indexrule.report.answers.{_ANSWERS[kind.__name__]}")
            found: Answer = module.answer(result)
            return found
    raise ModelError(
        f"result is of the type {type(result).__name__}; give the result of solve, "
        "compare_on_trace, compare_on_log, summarize_log, rank_trial, compare_designs, "
        "rank_waiting or export_policy"
    )


def advice(result: object) -> str:
    """Return what to do and why, in a few sentences: the ``"advice"`` of a command's JSON.

    Parameters
    ----------
    result
        What `solve`, `compare_on_trace`, `compare_on_log`, `rank_trial`, `compare_designs` or
        `rank_waiting` returned.

    Examples
    --------
    >>> import pandas as pd
    >>> policy = ir.Indices([3, 1], states=["new", "worn"])
    >>> waiting = pd.DataFrame({"item": ["lathe", "press"], "state": ["worn", "new"]})
    >>> ir.advice(ir.rank_waiting(policy, waiting))
    "Serve 'press' next, in state 'new'."
    """
    return answer_for(result).advice


def save_report(result: object, path: FilePath) -> None:
    """Write a result as one HTML page, with its advice, plots, tables and notes.

    The page needs no other file, no script and no network. It is written whole or not at all.

    Parameters
    ----------
    result
        As for `advice`.
    path
        The file to write.

    Examples
    --------
    >>> ir.save_report(ir.solve("machines.toml"), "machines.html")
    """
    from indexrule.report.render.page import write_page

    write_page(answer_for(result), Path(path))
