import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

import indexrule as ir
from tests.queues.network.networks import networks

MATRIX = """step,arrival rate,mean,sd,cost,in,check,fix
in,0.1,0.5,0,4,,1,
check,,1,2,5,,,0.25
fix,0,1.5,1.5,6,,1,0
"""
LISTED = """step,arrival rate,mean,sd,cost,next,probability
in,0.1,0.5,0,4,check,
check,,1,2,5,fix,25%
fix,,1.5,1.5,6,check,1
check,,,,5,done,75%
"""
HEAD = "step,arrivals,mean"


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "steps.csv").write_bytes(text.encode(encoding))
        return ir.read_step_table(tmp_path / "steps.csv")

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        MATRIX,
        LISTED,
        "\ufeffOur process\r\n\r\n" + MATRIX.replace(",", ";").replace(".", ","),
        MATRIX.replace("in,check,fix", "To In,P(check),to_fix").replace(",", "\t"),
        "Class,Arrivals,Service Time,SD,Cost,fix,exit,check,owner\n"
        "in,0.1,0.5,0,4,0,0,1,Ann\ncheck,0,1,2,5,1/4,3/4,0,Bo\nfix,0,1.5,1.5,6,0,,1,Cy\n",
        "step,arrivals per hour,mean (min),sd,cost per day,check,fix\n"
        "in,0.1,30,0,96,1,\ncheck,,60,120,120,,0.25\nfix,,90,90,144,1,\n",
        "step,arrivals/h,mean,sd,cost,check,fix\n"
        "in,0.1,30 min,0,4,1,\ncheck,,1:00:00,2 h,5,,0.25\nfix,,1h 30m,90 min,6,1,\n",
        "step,arrivals,mean,distribution,sd,cost,check,fix\n"
        "in,0.1,0.5,Fixed,,4,1,\ncheck,,1,lognormal,2,5,,0.25\nfix,,1.5,exponential,,6,1,\n",
    ],
)
def test_every_layout_gives_the_same_network(read, text):
    network = read(text).network
    assert network.names == ("in", "check", "fix")
    assert network.arrival_rates.tolist() == [0.1, 0, 0]
    assert network.mean_services == pytest.approx([0.5, 1, 1.5], rel=1e-14)
    assert [s.second_moment for s in network.services] == pytest.approx([0.25, 5, 4.5], rel=1e-14)
    assert network.costs.tolist() == [4, 5, 6]
    assert network.routing.tolist() == [[0, 1, 0], [0, 0, 0.25], [0, 1, 0]]


@settings(max_examples=15)
@given(networks(instant=0.2))
def test_a_table_of_means_and_sds_has_the_exact_cost_of_its_network(network):
    steps = pd.DataFrame(
        {
            "step": [f"s{k}" for k in network.names],
            "arrival rate": network.arrival_rates,
            "mean": network.mean_services,
            "sd": [np.std(service.given) for service in network.services],
            "cost": network.costs,
        }
    )
    matrix = steps.join(pd.DataFrame(network.routing, columns=list(steps["step"])))
    listed = matrix.melt(list(steps), var_name="next", value_name="probability")
    expected = ir.queue_performance(network).waiting
    for table in (matrix, listed):
        found = ir.queue_performance(ir.read_step_table(table).network).waiting
        assert found == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_what_is_assumed_is_said(read):
    model = read("step,arrivals,mean (min),owner\na,0.1,2,Ann\nb,0.1,0,Bo\n")
    assert [s.second_moment for s in model.network.services] == [8, 0]
    assert model.network.costs.tolist() == [1, 1]
    said = " ".join(model.notes)
    for part in ["used: 'owner'", "each leaves", "taken per minute", "for 'a', so exponential"]:
        assert part in said
    assert read(MATRIX).notes == ()


def test_steps_may_be_named_like_numbers_exits_or_columns(read):
    for names in [("007", "7"), ("done", "NA"), ("cost", "p"), ("a b", "A-B")]:
        columns = ",".join(f"to {name}" for name in names)
        text = "{},cost,{}\n{},0.1,1,2,,0.5\n{},,1,3,0.25,\n".format(HEAD, columns, *names)
        network = read(text).network
        assert (network.names, network.routing.tolist()) == (names, [[0, 0.5], [0.25, 0]])


def test_a_step_keeps_its_column_though_that_has_the_name_of_a_role(read):
    for name, first in itertools.product(["next", "distribution", "sd", "cost"], ["a", "to a"]):
        with pytest.raises(ir.ModelError, match=f"add a column 'to {name}'"):
            read(f"{HEAD},{first},{name}\na,0.1,1,0,0.5\n{name},0,1,0.5,0\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step,mean\na,1\n", "no column 'arrival rate'"),
        (f"{HEAD}\n", "no rows"),
        (f"{HEAD}\na,n/a,1\nb,0.1,1\n", "row 2: 'n/a' in column 'arrivals' is not a number"),
        (f"{HEAD},a\na,0.1,1,NaN\n", "row 2: 'NaN' in column 'a' is not a number"),
        (f"{HEAD}\na,0.1,1\nb,0.1,1\nTotal,0.2,2\n", "row 4: 'Total' .* a row of totals"),
        (f"{HEAD}\na,0.1,\n", "row 2: column 'mean' is blank"),
        (f"{HEAD}\na,-0.1,1\n", "row 2: '-0.1' in column 'arrivals' is negative"),
        (f"{HEAD}\na,0.1,-1\n", "'-1' in column 'mean' is negative"),
        (f"{HEAD}\na,0.1,1\nb,0.1,1\na,0.1,1\n", "row 4: 'a' in column 'step' has an earlier row"),
        (f"{HEAD},cost\na,0.1,1,2\nb,0.1,1,\n", "row 3: column 'cost' is blank"),
        (f"{HEAD},check,mnd\ncheck,0.1,1,,0.5\nfix,0,1,1,\n", "column 'mnd', which is neither"),
        (f"{HEAD},check,mnd\ncheck,0.1,1,,0.5\nfix,0,1,1,x\n", "column 'mnd', which is neither"),
        (f"{HEAD},a,\na,0.1,1,,0.5\nb,0,1,1,\n", "column 5, which is neither"),
        (f"{HEAD},a,to a\na,0.1,1,0.1,0.1\n", "'a', 'to a' mean the same"),
        (f"{HEAD},a,b\na,0.1,1,0.7,0.4\nb,0,1,,\n", "row 'a' of routing sums to 1.1"),
        (f"{HEAD},a,b\na,0.1,1,,1\nb,0,1,1,\n", "class 'a', 'b' can never leave"),
        (f"{HEAD},a,exit\na,0.1,1,0.2,0.7\n", "step 'a', with that of leaving, sum to 0.9"),
        (f"{HEAD},next\ncheck,0.1,1,chek\n", "row 2, column 'next': unknown step 'chek'; did"),
        (f"{HEAD},next\na,0.1,1,b\na,,,a\nb,,1,\n", "row 2: step 'a' has several rows"),
        (f"{HEAD},next,p\na,0.1,1,a,0.1\na,,,a,0.2\n", "row 3 repeats a move from 'a'"),
        (f"{HEAD},next,p\na,0.1,1,a,0.1\na,,2,,\n", "row 3: '2' in column 'mean' differs"),
        (f"{HEAD}\na,0.1,5 min\n", "with units, but not the rates"),
        ("step,arrivals/h,mean,sd\na,1,5 min,2\n", "'2' in column 'sd' has no unit"),
        ("step,arrivals per month,mean (h)\na,1,5\n", "no column 'arrival rate'"),
        (f"{HEAD},sd\na,0.1,0,1\n", "row 2: step 'a': times with the mean 0 cannot have the sd 1"),
        (f"{HEAD},distribution\na,0.1,1,normal\n", "'normal' in column 'distribution' is not one"),
        (f"{HEAD},distribution\na,0.1,1,gamma\n", "a gamma time needs a standard deviation"),
        (f"{HEAD},distribution,sd\na,0.1,1,fixed,2\n", "the sd of fixed times is 0"),
    ],
)
def test_bad_tables_are_refused_by_name(read, text, message):
    with pytest.raises(ir.ModelError, match=f"steps.csv.*{message}"):
        read(text)
