import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import indexrule as ir

samples = st.lists(st.integers(-20, 100), min_size=1, max_size=4)


@given(st.lists(st.floats(-100, 100), min_size=1, max_size=30), st.floats(0, 300))
def test_observations_solve_the_equation(prizes, cost):
    z = ir.reservation_value(prizes, cost)
    assert np.maximum(np.subtract(prizes, z), 0).mean() == pytest.approx(cost, abs=1e-11)
    assert z <= max(prizes)


def normal_excess(z):
    return stats.norm.pdf(z) - z * stats.norm.sf(z)


def lognormal_excess(z, s):
    d = math.log(z) / s
    return math.exp(s * s / 2) * stats.norm.sf(d - s) - z * stats.norm.sf(d)


@pytest.mark.parametrize(
    ("prize", "cost", "expected"),
    [
        (7, 2, 5),
        (stats.uniform(0, 1), 0.02, 0.8),
        (stats.uniform(0, 1), 3, -2.5),
        (stats.uniform(0, 1), 0, 1),
        (stats.expon(scale=1e-9), 1e-21, 1e-9 * math.log(1e12)),
        (stats.expon, 0, math.inf),
        (stats.norm, normal_excess(-1), -1),
        (stats.norm, 1e6, -1e6),
        (stats.norm(1e6, 2), 2 * normal_excess(3), 1e6 + 6),
        (stats.lognorm(3), lognormal_excess(500, 3), 500),
        (stats.pareto(1.5), 0.02, 1e4),
        (stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3]), density=False), 0.5, 1.5),
        (stats.bernoulli(0.25), 0.05, 0.8),
        (stats.geom(0.01), 100 * 0.99**700, 700),
        (stats.geom(0.5, loc=0.1), 0.25, 3.1),
        (stats.poisson(1e4), 5000, 5000),
        (stats.binom(10, 0.5), 0, 10),
        (stats.rv_discrete(values=([-1.5, 2.5, 9], [0.9, 0.1, 0])), 0.1, 1.5),
        (stats.zipf(3), (special.zeta(2, 11) - 10 * special.zeta(3, 11)) / special.zeta(3), 10),
    ],
)
def test_closed_forms(prize, cost, expected):
    assert ir.reservation_value(prize, cost) == pytest.approx(expected, rel=1e-9, abs=0)


@given(
    st.lists(st.tuples(samples, st.integers(0, 30)), min_size=1, max_size=4), st.integers(-30, 30)
)
def test_the_rule_earns_what_dynamic_programming_does(boxes, fallback):
    rule = ir.pandora_rule(*zip(*boxes, strict=True), fallback=fallback)

    @cache
    def best(closed, held):
        openings = (
            np.mean([best(closed - {box}, max(held, x)) for x in boxes[box][0]]) - boxes[box][1]
            for box in closed
        )
        return max([held, *openings])

    def follow(opened):
        if (box := rule.next(opened)) is None:
            return max([fallback, *opened.values()])
        return np.mean([follow(opened | {box: x}) for x in boxes[box][0]]) - boxes[box][1]

    assert follow({}) == pytest.approx(best(frozenset(range(len(boxes))), fallback), abs=1e-10)


def test_costs_are_matched_to_boxes_by_name():
    rule = ir.pandora_rule({"a": [0, 10], "b": 6}, {"b": 1, "a": 2})
    assert dict(zip(rule.indices.states, rule.indices.values, strict=True)) == {"a": 6, "b": 5}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ir.reservation_value([1], -1), "cost is -1"),
        (lambda: ir.reservation_value([], 1), "at least one"),
        (lambda: ir.reservation_value([1, math.nan], 1), r"prize\[1\] is nan"),
        (lambda: ir.reservation_value(stats.cauchy(), 1), "mean is infinite"),
        (lambda: ir.reservation_value(stats.pareto(0.9), 1), "mean is infinite"),
        (lambda: ir.reservation_value(stats.gamma, 1), "call it with its a"),
        (lambda: ir.reservation_value(stats.norm(0, -1), 1), "parameters in range"),
        (lambda: ir.reservation_value(stats.norm([0, 1]), 1), "one distribution"),
        (lambda: ir.reservation_value(stats.geom(1e-9), 1), "spreads over more than"),
        (lambda: ir.pandora_rule({}, 1), "at least one box"),
        (lambda: ir.pandora_rule({"a": 1}, [-1]), "entry 'a' of costs is -1"),
        (lambda: ir.pandora_rule({"a": "x"}, 1), "entry 'a' of prizes"),
        (lambda: ir.pandora_rule({"a": 1}, 1).next({"z": 1}), "unknown box 'z'"),
        (lambda: ir.pandora_rule({"a": 1}, 1).next(["a"]), "must be a mapping"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ir.ModelError, match=message):
        call()
