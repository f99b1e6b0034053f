import numpy as np
import pytest
from scipy import optimize, stats

import indexrule as ir


def measured(n, mean, sd):
    return ir.TrialResults(list("ABCD")[: len(n)], n=n, mean=mean, sd=sd)


def test_python_gives_what_the_command_gives(run_cli, examples):
    ranking = ir.rank_trial(examples / "trial.csv", 0.9, block=5, min_share=0.1)
    flags = "--discount", 0.9, "--block", 5, "--min-share", 0.1, "--json"
    answer = run_cli("trial", examples / "trial.csv", *flags).json
    assert ir.advice(ranking) == answer["advice"]
    assert ranking.to_frame().probability.tolist() == [x["probability"] for x in answer["indices"]]
    assert not answer["optimal"]


def test_a_block_of_two_measurements_has_a_closed_form():
    ranking = ir.rank_trial(measured([5, 3], [5.5, 5.25], [1, 2]), 0.9, block=2)
    bonus = ir.student_index(0, 1, 4, 0.9)

    def lead(t):  # of B, after one more outcome
        return 5.25 + 2 * t / 12**0.5 + 2 * ((2 + t * t) / 3) ** 0.5 * bonus - ranking.indices["A"]

    expected = stats.t(2).cdf(optimize.brentq(lead, -50, 50)) / 2
    assert ranking.shares[0] == pytest.approx(expected, abs=4 * ranking.shares.error[0])


def test_lower_is_better_mirrors_the_outcome():
    options = {"block": 3, "replications": 100}
    low = ir.rank_trial(measured([5, 9], [2, 1.5], [1, 1]), 0.5, lower_is_better=True, **options)
    high = ir.rank_trial(measured([5, 9], [-2, -1.5], [1, 1]), 0.5, **options)
    assert (low.next, list(low.shares)) == ("B", list(high.shares))
    assert low.to_frame()["index"].tolist() == (-high.to_frame()["index"]).tolist()


def test_an_arm_with_too_few_measurements_goes_first(tmp_path):
    results = measured([9, 2, 0, 9], [5, 1, np.nan, 5], [1, 1, np.nan, 1])
    assert ir.advice(ir.rank_trial(results, 0.5)).startswith("Try 'C' next. It has 0 outcomes")
    assert list(ir.rank_trial(results, 0.5, block=2).shares) == [0, 0.25, 0.75, 0]
    ranking = ir.rank_trial(results, 0.5, block=100)
    assert list(ranking.shares) == [0.25] * 4
    ir.save_report(ranking, tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text("utf-8").count("<img") == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": "A"}, "give block="),
        ({"block": 2, "horizon": 9}, "no horizon"),
        ({"block": 2, "control": "Z"}, "one of 'A', 'B'"),
        ({"lower_is_better": True}, "measured outcomes"),
        ({"success": 1}, "give it to read_trial"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(options, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.rank_trial(ir.TrialResults(["A", "B"], [1, 2], [2, 1]), 0.9, **options)


def test_measurements_take_no_beta_prior():
    with pytest.raises(ir.ModelError, match="give only discount="):
        ir.rank_trial(measured([5], [1], [1]), 0.9, prior=(1, 1))
