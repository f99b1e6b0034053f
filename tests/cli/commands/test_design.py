import re

import pytest

import indexrule as ir
from tests.simulation.clusters import local_cluster

SMALL = "--subjects", 40, "--block", 6, "--discount", 0.5, "--replications", 200


@pytest.mark.parametrize(
    "rates", ["0.2 0.7", "0.2,0.7", "0.2 --rates 0.7", "20% 70%", "A=0.2,B=0.7", "0.2, 0.7"]
)
def test_it_gives_what_python_gives_however_the_rates_are_written(run_cli, rates):
    answer = run_cli("design", "--rates", *rates.split(), *SMALL, "--json").json
    found = ir.compare_designs({"A": 0.2, "B": 0.7}, 40, block=6, discount=0.5, replications=200)
    assert answer["advice"] == ir.advice(found)
    assert [x["successes"] for x in answer["rules"]] == found.to_frame().successes.tolist()
    assert [x["rule"] for x in answer["rules"]] == ["gittins", "controlled", "thompson", "equal"]


def test_equal_rates_get_no_recommendation(run_cli):
    answer = run_cli("design", "--rates", "0.3,0.3", *SMALL, "--json").json
    assert answer["recommended"] is None
    assert "no rule can gain" in answer["advice"]


def test_a_rule_with_too_many_false_positives_is_not_recommended(run_cli):
    flags = "--subjects", 300, "--block", 10, "--rule", "thompson", "--replications", 1500
    outcome = run_cli("design", "--rates", "0.3,0.5", *flags)
    assert outcome.stdout.startswith("To test the arms, use equal shares")
    assert re.search("False positives are above the level of 5%: .* for 'thompson'", outcome.stdout)


def test_the_page_has_the_plot_and_keeps_names_as_text(run_cli, tmp_path):
    page = tmp_path / "page.html"
    assert run_cli("design", "--rates", "<b>=0.2,new one=0.7", *SMALL, "--report", page).code == 0
    html = page.read_text("utf-8")
    assert ("<img" in html, "&lt;b&gt;" in html, "<b>" in html) == (True, True, False)


def test_a_cluster_gives_the_same_answer(run_cli):
    arguments = "design", "--rates", "0.2,0.7", *SMALL, "--rule", "gittins", "--json"
    with local_cluster(1) as client:
        remote = run_cli(*arguments, "--scheduler", client.scheduler.address).json
    assert remote == run_cli(*arguments).json


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ("0.2", "two or more arms"),
        ("0.2 high", "'high' in --rates"),
        ("20 70", "entry 'A' of rates is 20"),
        ("a=0.2 a=0.3", "'a' twice"),
        ("0.1 0.2 --rates 0.3", "after one --rates"),
    ],
)
def test_bad_rates(run_cli, rates, message):
    outcome = run_cli("design", "--rates", *rates.split(), *SMALL)
    assert (outcome.code, message in outcome.stderr) == (2, True), outcome.stderr
