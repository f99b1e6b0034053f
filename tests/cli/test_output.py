import sys

import pytest

import indexrule as ir
from indexrule.cli.error_hints import using_flags, with_flags
from indexrule.cli.output import emit
from indexrule.cli.progress import progress_bar
from indexrule.models.notes import Caveat
from indexrule.report.answer import Answer
from indexrule.report.answers.ranking import ranking_section


def answer_for(labels, advice="Serve it."):
    indices = ir.Indices([len(labels) - k + 0.5 for k in range(len(labels))], labels)
    return Answer("Which?", advice, [ranking_section(indices)], [Caveat("One server.")], {})


@pytest.fixture
def terminal(capsys, monkeypatch):
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda _: True)
    monkeypatch.setenv("COLUMNS", "40")
    monkeypatch.setenv("TERM", "xterm")


def test_the_table_lines_up_and_labels_stay_text(capsys):
    emit(answer_for(["[red]", "審査", "\x1b[2J", "a\nb"]))
    assert capsys.readouterr().out.splitlines() == [
        "Serve it.",
        "",
        "Ranking",
        "  rank  state    index",
        "     1  [red]      4.5",
        "     2  審査       3.5",
        r"     3  \x1b[2J    2.5",
        r"     4  a\nb       1.5",
        "",
        "Notes",
        "  - One server.",
    ]


def test_a_long_table_is_cut_and_csv_has_it_all(capsys):
    answer = answer_for([f"{'x' * 200} {k}" for k in range(1020)])
    emit(answer)
    text = capsys.readouterr().out
    assert "... and 1,000 more rows; --csv prints them all" in text
    assert "x 19 " in text
    assert max(map(len, text.splitlines())) < 80
    emit(answer, csv=True)
    out, err = capsys.readouterr()
    assert (len(out.splitlines()), err) == (1021, "Note: One server.\n")


def test_csv_is_exact_in_a_pipe(capsys):
    emit(answer_for(["\x1b[2J"]), csv=True)
    assert capsys.readouterr().out == "rank,state,index\n1,\x1b[2J,1.5\n"


@pytest.mark.parametrize("form", [{}, {"csv": True}, {"json": True}])
def test_nothing_drives_a_terminal(terminal, capsys, form):
    emit(answer_for(["\x1b[2J\x9b\u202e"], advice="Serve \x1b[2J."), **form)
    assert capsys.readouterr().out.replace("\n", "").isprintable()


def test_prose_is_wrapped_on_a_terminal(terminal, capsys):
    emit(answer_for(["a"], advice="word " * 30))
    assert max(map(len, capsys.readouterr().out.splitlines())) == 39


def test_a_bar_is_drawn_on_a_terminal(terminal, capsys):
    with progress_bar("Building") as progress:
        progress(3, 4)
    out, err = capsys.readouterr()
    assert (out, "Building" in err, "75%" in err) == ("", True, True)


def test_no_bar_is_drawn_in_a_log(capsys):
    with progress_bar("Building") as progress:
        progress(3, 4)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("correct it, or pass normalize=True", "correct it, or pass --normalize"),
        ("raise it with max_memory=.", "raise it with --max-memory."),
        ("such as seed=0.5, or seed=1.", "such as --seed 0.5, or --seed 1."),
        ("pass decimal='comma' or decimal=','", "pass --decimal comma or --decimal ','"),
        ("the row's 'seed=1' isn't; use seed=", "the row's 'seed=1' isn't; use --seed"),
        ("cannot read seed=1.csv; use seed=", "cannot read seed=1.csv; use --seed"),
        ("pass executor=pool", "pass executor=pool"),
    ],
)
def test_keywords_become_flags(message, expected):
    names = ["normalize", "max_memory", "seed", "decimal"]
    with using_flags({x: "--" + x.replace("_", "-") for x in names}, ["runs/seed=1.csv"]):
        assert with_flags(message) == expected
    assert with_flags(message) == message
