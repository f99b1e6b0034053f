import re

import numpy as np
import pytest

import indexrule as ir
from indexrule.report import index_tables


@pytest.mark.parametrize("horizon", [None, 7])
def test_bernoulli_rows_are_tidy(run_cli, horizon):
    flags = ["--horizon", horizon] if horizon else []
    outcome = run_cli(
        "table", "bernoulli", "--pulls", 6, "--discount", 0.9, "--prior", 0.5, 2, *flags
    )
    assert list(outcome.rows[0]) == ["successes", "failures", "alpha", "beta", "index"]
    wins, losses, alpha, beta, index = np.array([list(r.values()) for r in outcome.rows], float).T
    assert list(zip(wins, losses, strict=True)) == [(s, f) for s in range(6) for f in range(6 - s)]
    assert np.array_equal([alpha, beta], [wins + 0.5, losses + 2])
    assert index == pytest.approx(ir.bernoulli_index(alpha, beta, 0.9, horizon=horizon), abs=1e-6)
    assert ("not proven optimal" in outcome.stderr) == bool(horizon)


def test_normal_rows(run_cli):
    rows = run_cli("table", "normal", "--pulls", 3, "--discount", 0.9, "--csv").rows
    assert [row["n"] for row in rows] == ["1", "2", "3"]
    assert float(rows[0]["index"]) == pytest.approx(0.746584, abs=1e-6)


def test_a_file_is_written_whole_or_not_at_all(run_cli, tmp_path, monkeypatch):
    path, arguments = tmp_path / "table.csv", ["table", "bernoulli", "--horizon", 3, "--pulls"]
    assert run_cli(*arguments, 4, "--output", path).stdout == ""
    whole = run_cli(*arguments, 4).stdout
    assert path.read_text() == whole

    def interrupted(part):
        yield "successes\n"
        raise KeyboardInterrupt

    monkeypatch.setattr(index_tables, "csv_pieces", interrupted)
    assert run_cli(*arguments, 9, "--output", path).code != 0
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == whole


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bernoulli --pulls 1000000 --discount 0.9", "past the limit.*--max-memory"),
        ("normal --pulls 1000000000 --discount 0.9", "past the limit.*--max-memory"),
        ("bernoulli --pulls 5 --discount 0.9999999", "past the limit.*--max-states"),
        ("bernoulli --pulls 5 --discount 0.9 --tol 1e-20", "--tol 1e-12"),
        ("bernoulli --pulls 5 --discount 1", "--horizon"),
        ("bernoulli --pulls 5 --discount 0.9 --prior 1 -1", "prior.* is -1"),
        ("bernoulli --pulls 5", "--discount"),
        ("normal --pulls 5", "--discount A, below 1"),
        ("normal --pulls 0 --discount 0.9", "pulls is 0"),
        ("normal --pulls 5 --horizon 9", "for a bernoulli table"),
    ],
)
def test_bad_input(run_cli, arguments, message):
    outcome = run_cli("table", *arguments.split())
    assert (outcome.code, outcome.stdout) == (2, "")
    assert re.search(message, outcome.stderr), outcome.stderr


def test_json_holds_the_rows_of_the_csv(run_cli):
    arguments = "table", "bernoulli", "--pulls", 3, "--discount", 0.9
    rows = run_cli(*arguments, "--json").json["table"]
    assert [{key: str(row[key]) for key in row} for row in rows] == run_cli(*arguments).rows


@pytest.mark.parametrize("flags", [["t.xlsx"], ["t.csv.gz"], ["t.JSON"], ["t.csv", "--json"]])
def test_no_table_is_written_under_another_formats_name(run_cli, tmp_path, flags):
    path = tmp_path / flags[0]
    outcome = run_cli(
        "table", "normal", "--pulls", 1, "--discount", 0.9, "--output", path, *flags[1:]
    )
    assert (outcome.code, "end the name in .csv" in outcome.stderr, path.exists()) == (
        2,
        True,
        False,
    )
