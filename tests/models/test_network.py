import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import indexrule as ir

NAMES = ["in", "check", "fix"]
RATES, SERVICES, COSTS = [0.1, 0, 0], [1, 2, 3], [4, 5, 6]
ROUTING = [[0, 1, 0], [0, 0, 0.25], [0, 1, 0]]


def keyed(values):
    return dict(reversed(list(zip(NAMES, values, strict=True))))


@pytest.mark.parametrize(
    "arguments",
    [
        (RATES, SERVICES, ROUTING, COSTS),
        (np.array(RATES), np.array(SERVICES), sparse.csc_matrix(ROUTING), tuple(COSTS)),
        (
            {"in": 0.1},
            keyed(SERVICES),
            {"fix": {"check": 1}, "in": {"check": 1}, "check": {"fix": 0.25}},
            keyed(COSTS),
        ),
        (
            pd.Series(keyed(RATES)),
            pd.Series(SERVICES),
            pd.DataFrame(ROUTING, NAMES, NAMES).iloc[::-1],
            pd.Series(keyed(COSTS)),
        ),
    ],
)
def test_every_form_gives_the_same_network(arguments):
    network = pickle.loads(pickle.dumps(ir.QueueNetwork(*arguments, names=NAMES)))
    assert network.arrival_rates.tolist() == RATES
    assert network.mean_services.tolist() == SERVICES
    assert sparse.csr_array(network.routing).toarray().tolist() == ROUTING
    assert network.costs.tolist() == COSTS
    assert network.exits.tolist() == [0, 0.75, 0]


def test_defaults():
    network = ir.QueueNetwork([0.1, 0.2], stats.expon())
    assert network.names == (0, 1)
    assert network.costs.tolist() == network.exits.tolist() == [1, 1]
    assert ir.QueueNetwork({"b": 1}, {"a": 1, "b": 2}).names == ("a", "b")
    assert ir.QueueNetwork(RATES, SERVICES, pd.DataFrame(ROUTING, NAMES, NAMES)).names == (*NAMES,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"routing": [[0, 0.7, 0.4], [0] * 3, [0] * 3]},
            "row 'in' of routing sums to 1.1, which is over 1",
        ),
        (
            {"routing": [[0, -0.1, 0], [0] * 3, [0] * 3]},
            "row 'in' of routing has -0.1 in column 'check'",
        ),
        ({"routing": [[0, 0.5, 0], [0, 0, 1], [0, 1, 0]]}, "class 'check', 'fix' can never leave"),
        ({"routing": [[0.7, 0.2, 0.1]] * 3}, "class 'in', 'check', 'fix' can never leave"),
        ({"routing": [[0, 0], [0, 0]]}, "routing has 2 rows, but there are 3 classes"),
        ({"routing": {"in": {"chek": 1}}}, "'chek'; did you mean 'check'"),
        ({"routing": {"in": "check"}}, "row 'in' of routing is 'check'; it must map"),
        ({"routing": {"in": {"check": np.nan}}}, "routing from 'in' to 'check' is nan"),
        ({"arrival_rates": [0.1, -1, 0]}, "entry 'check' of arrival_rates is -1"),
        ({"arrival_rates": {"out": 1}}, "unknown class in arrival_rates, 'out'"),
        ({"arrival_rates": 0.5, "names": None}, "give one rate for each class"),
        ({"arrival_rates": [], "names": None}, "no classes"),
        ({"costs": [1, 1, -2]}, "entry 'fix' of costs is -2"),
        ({"services": [1, 2]}, "'fix' has none"),
        ({"services": [1, stats.pareto(1), 1]}, "mean service time of class 'check' is infinite"),
        ({"names": ["a", "a", "b"]}, "names repeats the label 'a'"),
    ],
)
def test_bad_networks_are_refused_by_name(change, message):
    good = {"arrival_rates": RATES, "services": SERVICES, "routing": ROUTING, "names": NAMES}
    with pytest.raises(ir.ModelError, match=message):
        ir.QueueNetwork(**good | change)
