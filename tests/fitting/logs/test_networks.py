import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import indexrule as ir
from tests.fitting.logs.drawn_logs import STEPS, drawn_log, log_of, true_network

SMALL = log_of(
    (0, [("check", 2), ("repair", 6), ("check", 4)]),
    (10, [("check", 3)]),
    (40, [("repair", 6), ("repair", 6)]),
)


def test_counts_by_hand():
    network = ir.fit_network(SMALL)
    assert list(network.names) == ["check", "repair"]
    assert_allclose(network.routing, [[0, 1 / 3], [1 / 3, 1 / 3]])
    assert_allclose(network.arrival_rates, np.array([2 / 3, 1 / 3]) / 20)
    assert network.services[0].given.tolist() == [2, 4, 3]
    assert network.services[1].given == 6
    assert network.costs.tolist() == [1, 1]


def test_a_log_drawn_from_a_network_gives_it_back():
    log, truth = drawn_log(20_000), true_network()
    fitted = ir.fit_network(log.sample(frac=1, random_state=0))
    done = log["activity"].value_counts()[STEPS].to_numpy()
    error = np.sqrt(truth.routing * (1 - truth.routing) / done[:, None])
    assert (abs(fitted.routing - truth.routing) <= 4 * error).all()
    assert (abs(fitted.mean_services / truth.mean_services - 1) <= 4 / np.sqrt(2 * done)).all()
    assert_allclose(fitted.arrival_rates, truth.arrival_rates, rtol=4 / np.sqrt(2000))
    assert ir.klimov_index(fitted).order == ir.klimov_index(truth).order
    assert_allclose(ir.klimov_index(fitted).values, ir.klimov_index(truth).values, rtol=0.04)


def test_the_compact_model_keeps_two_moments_and_reads_back(tmp_path):
    log = drawn_log(2000)
    ir.save_model(ir.fit_network(log, compact=True), tmp_path / "model.toml")
    assert (tmp_path / "model.toml").stat().st_size < 1500
    network = ir.load_model(tmp_path / "model.toml").network
    lengths = log["end"] - log["start"]
    assert_allclose(network.mean_services, lengths.groupby(log["activity"]).mean())
    squares = [service.second_moment for service in network.services]
    assert_allclose(squares, (lengths**2).groupby(log["activity"]).mean())
    assert_array_equal(sparse.csr_array(network.routing).toarray(), ir.fit_network(log).routing)


def test_thousands_of_kinds_of_step():
    cases = [(k, [(f"a{k:04}", 1), (f"b{k:04}", 3)]) for k in range(1100)]
    indices = ir.klimov_index(ir.fit_network(log_of(*cases)))
    assert_allclose(indices.values, [1 / 4] * 1100 + [1 / 3] * 1100)


def test_cases_that_arrive_together_have_no_rate():
    network = ir.fit_network(log_of((5, [("a", 1)]), (5, [("a", 3)])))
    assert (network.arrival_rates.tolist(), network.mean_services.tolist()) == ([0], [2])


@pytest.mark.parametrize(
    "costs",
    [
        {"repair": 5},
        pd.Series({"repair": 5.0}),
        {"repair": 5, "check": 1, "done": 0},
        pd.DataFrame({"Activity": ["repair", "repair"], "euros per hour": [5, 5]}),
    ],
)
def test_costs_in_each_form(costs):
    assert ir.fit_network(SMALL, costs=costs).costs.tolist() == [1, 5]


@pytest.mark.parametrize(
    ("costs", "message"),
    [
        (
            {"repar": 5},
            "name 'repar', which the log does not have, and leave out 'check', 'repair'",
        ),
        ({"repair": -1}, "entry 'repair' of costs is -1"),
        ({"repair": 0, "check": 0}, "every step costs 0"),
        (pd.DataFrame({"step": ["repair"], "cost": [-1]}), "is negative"),
        (pd.DataFrame({"step": ["repair", "repair"], "cost": [1, 2]}), "already has another cost"),
        ([1, 5], "costs is .1, 5.; it must map steps to costs"),
    ],
)
def test_bad_costs(costs, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.fit_network(SMALL, costs=costs)


def test_one_timestamp_a_step_needs_service_times():
    stamps = SMALL.drop(columns="start")
    with pytest.raises(ir.ModelError, match=r"one timestamp a step.*service_times="):
        ir.fit_network(stamps)
    network = ir.fit_network(ir.read_event_log(stamps, service_times={"check": 1, "repair": 7}))
    assert network.mean_services.tolist() == [1, 7]
    assert_array_equal(network.routing, ir.fit_network(SMALL).routing)
    with pytest.raises(ir.ModelError, match="no step of the log takes any time"):
        ir.fit_network(ir.read_event_log(stamps, service_times={"check": 0, "repair": 0}))


@pytest.mark.realdata
def test_production_is_the_same_from_csv_and_xes(data):
    logs = [ir.read_event_log(data / f"production/Production.{end}") for end in ("csv", "xes.gz")]
    assert logs[0].steps == logs[1].steps
    assert_array_equal(*(np.bincount(log.step) for log in logs))
    assert [len(log.cases) for log in logs] == [225, 225]
    assert_allclose(*(ir.fit_network(log).mean_services for log in logs), rtol=1e-3)
