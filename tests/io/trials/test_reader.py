import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.models.notes import Caveat


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (path := tmp_path / "results.csv").write_text(text, "utf-8")
        return ir.read_trial(path, **options)

    return from_text


def counts(results):
    return dict(
        zip(results.arms, zip(results.successes, results.failures, strict=True), strict=True)
    )


def caveats(results):
    return " ".join(note for note in results.notes if isinstance(note, Caveat))


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize(
    "total", ["Total,3,5", "ALL ARMS,3,5", "Gesamt,3,5", ",3,5", "Grand total:,4,9", "Total,,"]
)
def test_a_row_of_totals_is_left_out_wherever_it_stands(read, place, total):
    rows = ["A,1,3", "B,2,2"]
    rows.insert(place, total)
    results = read("\n".join(["arm,wins,losses", *rows]))
    assert counts(results) == {"A": (1, 3), "B": (2, 2)}
    assert "Left out" in caveats(results)


@pytest.mark.parametrize(
    ("text", "arms", "said"),
    [
        ("control,3,5\nA,1,3\nB,2,2", 3, "Ranked 'control'"),
        ("Total,1,1\nA,1,3\nB,2,2", 3, "Ranked 'Total'"),
        ("all in one,1,3\nB,1,3", 2, ""),
        ("A,0,0\nB,0,0\nall,0,0", 3, ""),
        ("A,1,3\nB,1,3", 2, ""),
    ],
)
def test_an_arm_that_only_resembles_a_total_is_kept(read, text, arms, said):
    results = read(f"arm,wins,losses\n{text}")
    assert (len(results.arms), caveats(results)[: len(said) or None]) == (arms, said)


def test_subtotals_and_the_totals_of_other_shapes(read):
    text = "arm,wins,n\nA,1,2\nB,0,1\nSubtotal,1,3\nA,5,9\nB,2,4\nSubtotal,7,13\nTotal,8,16"
    assert counts(read(text, repeats=True)) == {"A": (6, 5), "B": (2, 3)}
    assert read("arm,n,mean,sd\nOverall,8,5,2\nA,5,5.5,1\nB,3,4,2").arms == ("A", "B")
    for total in ("Total,,2", ",Total,2"):
        results = read(f"id,arm,outcome\n1,A,1\n{total}\n2,A,0\n3,B,1")
        assert counts(results) == {"A": (1, 1), "B": (1, 0)}


def test_blanks_are_pending_unless_they_are_said_to_be_a_value(read):
    text = "arm,clicked\nA,yes\nA,\nB,\nB,pending"
    assert "blank=0" in caveats(read(text))
    assert (
        counts(read(text, blank=0)) == counts(read(text, blank="no")) == {"A": (1, 1), "B": (0, 1)}
    )
    assert counts(read("arm,died\nA,Y\nA,\nB,", success="N", blank="N")) == {
        "A": (1, 1),
        "B": (1, 0),
    }
    money = "arm,revenue\nA,9.5\nA,\nA,2.5\nB,4"
    assert "blank=0" in caveats(read(money))
    assert (read(money).mean[0], read(money, blank=0).mean[0]) == (6, 4)
    frame = pd.DataFrame({"arm": ["A", "B"], "wins": [2, 1], "losses": [None, 2]})
    assert counts(ir.read_trial(frame, blank=0)) == {"A": (2, 0), "B": (1, 2)}
    assert not caveats(read("arm,won\n" + "A,1\nB,0\n" * 5 + "A,"))


def test_priors_are_read_from_a_row_per_subject_too(read):
    results = read("arm,won,Alpha prior,Beta prior\nA,1,2,8\nA,0,,\nB,1,0.5,0.5")
    assert (results.prior_alpha.tolist(), results.prior_beta.tolist()) == ([2, 0.5], [8, 0.5])


def test_a_row_can_stand_for_many_subjects(read):
    assert counts(read("arm,outcome,Freq\nA,1,30\nA,0,70\nB,1,5")) == {"A": (30, 70), "B": (5, 0)}


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("arm,clicks,conversions,views\nA,5,1,9", {}, "'clicks' (to use it, give successes=)"),
        ("arm,clicks,conversions,views\nA,5,1,9", {"successes": "clicks"}, ""),
        ("arm,wins,n,prior mean,cost\nA,5,9,0.1,2", {}, "'prior mean', 'cost'"),
        ("arm,n,mean,sd,prior_alpha\nA,5,9,1,2", {}, "'prior_alpha'"),
        ("arm,outcome,n\nA,1,30\nA,0,70\nA,0,5", {}, "'n' (to use it, give count=)"),
        ("arm,converted,revenue\nA,1,30\nA,0,0", {}, "'revenue' (to use it, give measurement=)"),
        ("arm,outcome\nA,1\nA,0\nB,9", {}, "If these are codes"),
        ("arm,wins,n,colour\nA,5,9,red", {}, ""),
    ],
)
def test_a_column_that_may_matter_is_named(read, text, options, said):
    found = caveats(read(text, **options))
    assert said in found
    assert bool(said) == bool(found)


@given(st.lists(st.tuples(st.sampled_from("ABC"), st.integers(-99, 99)), min_size=1, max_size=12))
def test_measurements_are_summarised_as_pandas_does(rows):
    frame = pd.DataFrame(rows, columns=["arm", "weight"]).eval("weight = weight / 4 + 1e6")
    expected = frame.groupby("arm", sort=False).weight.agg(["size", "mean", "std"]).to_numpy()
    halves = frame.groupby(["arm", frame.index % 2], sort=False).weight
    summary = halves.agg(n="size", mean="mean", sd="std").reset_index("arm")
    results = ir.read_trial(frame, measurement="weight")
    for each in (results, ir.read_trial(summary, repeats=True), ir.read_trial(results.to_frame())):
        np.testing.assert_allclose(np.column_stack([each.n, each.mean, each.sd]), expected, 1e-8)


def test_python_values_choose_rows_and_successes():
    text = "arm,week,status\nA,4,1\nA,12,0\nB,12,1\nB,8,0"
    results = ir.read_trial(pd.read_csv(io.StringIO(text)), where={"week": [8, 12]}, success=0)
    assert counts(results) == {"A": (1, 0), "B": (1, 1)}
    assert dict(results.columns) == {"arm": "arm", "outcome": "status"}


def test_a_decimal_comma(read):
    assert read("arm;outcome\nA;1,5\nA;2,5\nB;4").mean.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("arm,wins,n,prior_alpha\nA,1,2,3", {}, "no column 'prior beta'"),
        ("arm,wins,n,prior_alpha,prior_beta\nA,1,2,0,1", {}, "row 2.*not positive"),
        ("arm,wins,n,prior_alpha,prior_beta\nA,1,2,,1", {}, "row 2.*has no prior"),
        ("arm,won,prior_alpha,prior_beta\nA,1,2,1\nA,1,3,1", {}, "row 3.*differs"),
        ("arm,wins,n\nA,,2", {"blank": "no"}, "give blank=0"),
        ("arm,n,mean,sd\nA,5,1,-1", {}, "row 2.*negative"),
        ("arm,n,mean,sd\nA,5,1,", {}, "row 2.*'sd' is blank"),
        ("arm,n,mean,se\nA,5,1,1", {}, "'n', 'mean' and 'sd'"),
        ("arm,outcome\nA,1.5\nA,2.5\nB,<0.1\nB,3", {}, "row 4: '<0.1'"),
        ("arm,status\nA,0\nA,1\nB,2", {}, "success= VALUE, or name the column with measurement="),
        ("arm,score\nA,1", {"measurement": "score", "success": 1}, "one kind only"),
        ("arm,wins,n\n" + "".join(f"{k},1,2\n" for k in range(40)) + "x,1,2,3", {}, "row 42"),
    ],
)
def test_bad_input(read, text, options, message):
    with pytest.raises(ir.ModelError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "group,users,converted\nA,8,3\nB,6,2",
        "arm,visits,orders,revenue\nA,8,3,70.5\nB,6,2,31",
        "arm,n,response\nA,8,3\nB,6,2",
        "variant,n_users,n_conversions\nA,8,3\nB,6,2",
        "version,Sessions,Total Purchases\nA,8,3\nB,6,2",
        "test group,converted,users\nA,1,3\nA,0,5\nB,0,4\nB,1,2",
        "arm,success,n\nA,1,3\nA,0,5\nB,0,4\nB,1,2",
        "arm,wins,losses\nA,3,5\nB,2,4\nDifference,1,1",
        "arm,wins,losses\nAverage,2.5,4.5\nA,3,5\nB,2,4\nTotal,5,9",
    ],
)
def test_tables_of_counts_as_reports_write_them(read, text):
    assert counts(read(text)) == {"A": (3, 5), "B": (2, 4)}


@pytest.mark.parametrize("size", ["1,250", "1.250"])
def test_a_mark_in_a_count_separates_thousands(read, size):
    assert counts(read(f"arm;users;converted\nA;{size};50\nB;90;9")) == {
        "A": (50, 1200),
        "B": (9, 81),
    }


def test_a_bad_count_beside_the_conversions_is_named(read):
    with pytest.raises(ir.ModelError, match="'n/a' in column 'users'"):
        read("arm,users,converted\nA,n/a,50\nB,90,9")


def test_a_number_of_the_row_is_not_a_count(read):
    assert counts(read("n,arm,outcome\n1,A,1\n2,A,0\n3,B,1")) == {"A": (1, 1), "B": (1, 0)}


def test_the_names_of_subjects_are_not_arms(read):
    rows = "\nAna,A,1\nBo,B,0\nCy,A,0"
    assert counts(read("name,test group,converted" + rows)) == {"A": (1, 1), "B": (0, 1)}
    assert "give it with arm=" in caveats(read("name,page,converted" + rows))


def test_a_missing_value_as_an_arm_gets_a_warning(read):
    assert "Ranked 'NA' as an arm" in caveats(read("arm,outcome\nA,1\nA,0\nNA,1"))


@pytest.mark.parametrize("word", ["ongoing", ".", "TBD"])
def test_an_outcome_that_is_not_known_is_no_failure(read, word):
    assert counts(read(f"arm,outcome\nA,ok\nA,bad\nA,{word}", success="ok")) == {"A": (1, 1)}
