import gzip
import re
import shlex

import pandas as pd
import pytest
from scipy import stats

import indexrule as ir

COUNTS = {"A": (2, 1), "B": (2, 2), "C": (1, 1)}


def subjects(header, good, bad):
    outcomes = [(arm, x) for arm, (s, f) in COUNTS.items() for x in [good] * s + [bad] * f]
    return header + "\n" + "".join(f"{k},{arm},{x}\n" for k, (arm, x) in enumerate(outcomes))


@pytest.fixture
def trial(run_cli, tmp_path):
    def invoke(text, *flags):
        (path := tmp_path / "results.csv").write_text(text, "utf-8")
        return run_cli("trial", path, *flags)

    return invoke


def counts(outcome):
    return {x["state"]: (x["successes"], x["failures"]) for x in outcome.json["indices"]}


def test_the_known_indices_are_printed(trial):
    shown = trial("arm,wins,losses\nA,2,1\nB,2,2\nC,1,1\n", "--discount", 0.5).stdout
    assert shown.startswith("Try 'A' next.")
    assert re.search(r"A +0\.628900 +0\.6.*C +0\.535869.*B +0\.525766", shown, re.S)
    assert "Columns used: arm 'arm'; successes 'wins'; failures 'losses'." in shown


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("arm,successes,failures\nA,2,1\nB,2,2\nC,1,1\n", ""),
        ("Variant;Views;Clicks\r\nA;3;2\r\nB;4;2\r\nC;2;1\r\nTotal;9;5\r\n", ""),
        ("arm,failures,trials\nA,1,3\nB,2,4\nC,1,2\n", ""),
        ("arm,successes,failures,n\nA,2,1,3\nB,2,2,4\nC,1,1,2\n", ""),
        ("x,y,z\nA,2,3\nB,2,4\nC,1,2\n", "--arm x --successes y --trials z"),
        ("arm,wins,losses\nA,1,1\nB,2,2\nC,1,1\nA,1,0\n", "--repeats"),
        ("arm,wins,n,site\nA,2,3,x\nB,2,4,y\nC,1,2,x\nA,5,5,z\n", "--where site=x --where site=Y"),
        (subjects("id,arm,outcome", 1, 0), ""),
        (subjects("user,group,converted", "TRUE", "False"), ""),
        (subjects("id,arm,status", "Success", "failure"), ""),
        (subjects("id,arm,status", "0.0", "1.0"), "--success 0"),
        (subjects("id,arm,response", "partial", "none"), "--success partial"),
        (subjects("who,arm,test", "+", "-"), "--outcome test --success + --subject who"),
        (subjects("id,arm,outcome", 1, 0) + "20,A,\n21,B,NA\n", ""),
    ],
)
def test_every_layout_gives_the_same_counts(trial, text, flags):
    assert counts(trial(text, "--discount", 0.5, "--json", *flags.split())) == COUNTS


def test_what_was_assumed_or_left_out_is_said(trial):
    outcome = trial("arm,outcome\nA,1\nA,0\nB,\n", "--discount", 0.5, "--json")
    assert counts(outcome) == {"A": (1, 1), "B": (0, 0)}
    notes = " ".join(outcome.json["notes"])
    assert "'1' as success and '0' as failure; if that is wrong, give --success" in notes
    assert "Left out 1 of 3 rows" in notes
    assert "Each row counts as a new subject" in notes


def test_arms_that_may_be_one_are_pointed_out(trial):
    answer = trial("arm,won\nDrug A,1\nB,1\ndrugA,0\n", "--discount", 0.5, "--json").json
    assert any("'Drug A', 'drugA' as separate arms" in note for note in answer["notes"])


def test_no_success_yet(trial):
    outcome = trial("arm,status\nA,1\nB,1\n", "--horizon", 9, "--success", 0, "--json")
    assert counts(outcome) == {"A": (0, 1), "B": (0, 1)}
    assert outcome.json["advice"].startswith("Try any of 'A', 'B' next")


def test_prior_horizon_and_interval(trial):
    answer = trial("arm,wins,n\nA,2,3\n", "--horizon", 30, "--prior", 0.5, 2, "--json").json
    (arm,) = answer["indices"]
    assert arm["index"] == pytest.approx(ir.bernoulli_index(2.5, 3, 1, horizon=30), abs=1e-6)
    assert arm["mean"] == 2.5 / 5.5
    assert arm["mean_interval"] == pytest.approx(stats.beta(2.5, 3).interval(0.95))
    assert (answer["prior"], answer["discount"], answer["horizon"]) == ([0.5, 2], 1, 30)


def test_only_the_discounted_rule_is_called_optimal(run_cli, examples):
    discounted = run_cli("trial", examples / "trial.csv", "--discount", 0.99, "--json").json
    assert discounted["optimal"]
    assert discounted["next"]["state"] == "high dose"
    assert "'standard' has the higher mean" in discounted["advice"]
    finite = run_cli("trial", examples / "trial.csv", "--horizon", 50, "--json").json
    assert not finite["optimal"]
    assert any("not proven optimal" in note for note in finite["notes"])


def test_labels_stay_text_in_the_report_and_the_csv(trial, tmp_path):
    text, page = "arm,wins,losses\n<b>$x$,2,1\n=1+1,0,0\nNA,0,9\n", tmp_path / "page.html"
    outcome = trial(text, "--discount", 0.5, "--csv", "--report", page)
    assert [row["arm"] for row in outcome.rows] == ["<b>$x$", "'=1+1", "NA"]
    html = page.read_text("utf-8")
    assert "&lt;b&gt;$x$" in html
    assert "<b>$x$" not in html
    assert trial(outcome.stdout, "--discount", 0.5, "--csv").stdout == outcome.stdout


def test_a_compressed_file_and_a_workbook(run_cli, examples, tmp_path):
    plain = examples / "trial.csv"
    (tmp_path / "t.gz").write_bytes(gzip.compress(plain.read_bytes()))
    pd.read_csv(plain).to_excel(tmp_path / "t.xlsx", index=False)
    paths = plain, tmp_path / "t.gz", tmp_path / "t.xlsx"
    first, *others = (run_cli("trial", path, "--horizon", 9, "--csv").rows for path in paths)
    assert others == [first, first]


@pytest.mark.realdata
def test_the_colon_trial(run_cli, data):
    command = "trial", data / "colon-trial/colon.csv", "--discount", 0.99
    assert "--where etype=VALUE" in run_cli(*command).stderr
    assert "--success" in run_cli(*command, "--where", "etype=1").stderr
    outcome = run_cli(*command, "--where", "etype=1", "--success", 0, "--json")
    patients = pd.read_csv(command[1]).query("etype == 1")
    expected = pd.crosstab(patients.rx, patients.status)
    assert counts(outcome) == {arm: tuple(row) for arm, row in expected.iterrows()}
    assert outcome.json["next"]["state"] == "Lev+5FU"


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("arm,wins,n\nA,5,3\n", "", "row 2: '5' in column 'wins' is more successes than the 3"),
        ("arm,wins,losses,n\nA,1,1,3\n", "", "'3' in column 'n' is not the 2 successes and"),
        ("arm,wins,losses\nA,-1,3\n", "", "'-1' in column 'wins' is not a count"),
        ("arm,wins,losses\nA,1,0.5\n", "", "without the prior"),
        ("arm,wins,losses\nA,1,\n", "", "column 'losses' is blank"),
        ("arm,wins,losses\n,1,1\n", "", "column 'arm' is blank"),
        ("arm,wins,losses\n", "", "no rows"),
        ("arm,wins,losses\nA,1,1\nA,2,1\n", "", "row 3: 'A'.*counted twice.*--repeats"),
        ("arm,alpha,beta\nA,1,1\n", "", "needs two of the columns.*--successes"),
        ("x,wins,losses\nA,1,1\n", "", "--arm"),
        ("arm,wins,n\nA,1,1\n", "--successes n --trials n", "different columns"),
        ("arm,wins,n\nA,1,1\n", "--trials n --success 1", "one kind only"),
        ("arm,wins,n\nA,1,1\n", "--prior 0 1", r"prior\[0\] is 0; it must be positive"),
        ("arm,wins,n\nA,1,1\n", "--discount 1", "no horizon.*--horizon"),
        ("arm,wins,n\nA,1,1\n", "--horizon 0", "horizon is 0"),
        ("arm,wins,n\nA,1,1\n", "--tol 1e-20", "past the limit"),
        ("arm,wins,n\nA,1,1\n", "--where arm", "COLUMN=VALUE"),
        ("arm,wins,n\nA,1,1\n", "--where arm=Z", "never 'Z'"),
        ("arm,wins,n\nA,1,1\n", "--where site=Z", "no column 'site'"),
        ("arm,wins,n\nA,1,1\nB,1,2\n", "--where arm=A --where n=2", "no row where"),
        ("arm,status\nA,1\nB,0\nC,\n", "", r"which of its values \('1', '0'\).*--success"),
        ("arm,outcome\nA,1\nB,2\n", "", "does not say which"),
        ("arm,status\nA,1\nB,0\n", "--success yes", "never 'yes'"),
        ("id,arm,week,won\n1,A,4,1\n1,A,8,1\n", "", "more than once.*--where week=VALUE"),
    ],
)
def test_bad_input(trial, text, flags, message):
    outcome = trial(text, "--discount", 0.9, *flags.split())
    assert (outcome.code, outcome.stdout) == (2, "")
    assert re.search(message, outcome.stderr), outcome.stderr


def test_a_discount_or_a_horizon_is_needed(trial):
    assert re.search("--discount.*--horizon", trial("arm,wins,n\nA,1,1\n").stderr)


def test_a_saved_ranking_orders_a_list_of_arms(run_cli, examples, tmp_path):
    results, policy = examples / "trial.csv", tmp_path / "policy.toml"
    assert run_cli("trial", results, "--discount", 0.99, "--save", policy).code == 0
    rows = run_cli("next", policy, results, "--csv").rows
    assert [row["state"] for row in rows] == ["high dose", "standard", "combination"]


@pytest.mark.parametrize(
    ("command", "indices"),
    [
        ("success_misspelt.csv --success No", {"A": 0.872254, "B": 0.800056}),
        ("success_absent.csv --outcome relapse --success ''", {"A": 0.657890, "B": 0.500129}),
        ("blank_outcomes.csv --blank 0", {"B": 0.800056, "A": 0.456138}),
        ("blank_count.csv --blank 0", {"A": 0.845196, "B": 0.516320}),
        ("arm_priors.csv", {"B": 0.864884, "A": 0.175037}),
        ("total_first.csv", {"B": 0.600999, "A": 0.434159}),
        ("continuous_subjects.csv", {"B": 6.734839, "A": 5.806348}),
        ("continuous_arms.csv", {"B": 6.734839, "A": 5.806348}),
        ("continuous_arms.csv --lower-is-better", {"B": 3.765161, "A": 5.193652}),
    ],
)
def test_files_that_are_easy_to_misread(run_cli, cases, command, indices):
    name, *flags = shlex.split(command)
    answer = run_cli("trial", cases / "models" / name, "--discount", 0.9, "--json", *flags).json
    assert {x["state"]: x["index"] for x in answer["indices"]} == pytest.approx(indices, abs=2e-6)
    assert answer["advice"].startswith(f"Try {next(iter(indices))!r} next.")
    assert answer["columns"]["arm"] == "arm"


@pytest.mark.parametrize(
    ("command", "warning"),
    [
        ("success_misspelt.csv --success N", "'N' never occurs.*only 'No'"),
        ("success_absent.csv --outcome relapse --success N", "'N' never occurs.*--success \"\""),
        ("blank_outcomes.csv", "Left out 4 of 7 rows.*--blank 0"),
        ("blank_count.csv", "'failures' is blank.*--blank 0"),
        ("arm_priors.csv --prior 1 1", "own priors were not used"),
        ("total_first.csv", "Left out 'Total'"),
    ],
)
def test_a_doubt_is_shown_without_asking_for_all_notes(run_cli, cases, command, warning):
    name, *flags = command.split()
    outcome = run_cli("trial", cases / "models" / name, "--discount", 0.9, *flags)
    assert re.search(warning, outcome.stdout + outcome.stderr)


def test_a_block_with_a_control_and_a_floor(trial):
    text = "arm,wins,losses\n0,0,0\n1,1,1\n2,8,0\n3,0,29\n"
    flags = "--discount", 0.99, "--block", 2, "--control", 2, "--min-share", 0.1
    answer = trial(text, *flags, "--json").json
    expected = {"0": 0.4875, "1": 0.1625, "2": 0.25, "3": 0.1}
    assert (answer["probabilities"], answer["exact"]) == (pytest.approx(expected), True)
    assert answer["advice"].startswith("Randomise the next block of 2 subjects: 49% to '0', 25%")
    rows = trial(text, *flags, "--csv").rows
    assert {x["arm"]: float(x["probability"]) for x in rows} == pytest.approx(expected)
