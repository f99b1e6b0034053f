from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import indexrule as ir

samples = st.lists(st.integers(1, 30), min_size=1, max_size=9)


def by_definition(sizes, age):
    """The best ratio of jobs finished to work done, over every size to stop at, in fractions."""
    left = [Fraction(size) - Fraction(age) for size in sizes if size > age]
    return max(sum(x <= stop for x in left) / sum(min(x, stop) for x in left) for stop in left)


def test_check_values():
    assert ir.job_index([1, 10, 1000])(0) == pytest.approx(1 / 3, rel=1e-15)
    found = ir.job_performance([2, 14], arrival_rate=0.1)
    assert (found.index, found.fifo, found.processor_sharing, found.load) == pytest.approx(
        (25.25, 33, 40, 0.8), rel=1e-13
    )


@given(samples)
def test_index_matches_its_definition_at_and_between_sizes(sizes):
    ages = np.arange(0, max(sizes), 0.5)
    expected = [float(by_definition(sizes, age)) for age in ages]
    assert ir.job_index(sizes)(ages) == pytest.approx(expected, rel=1e-13)


def test_sizes_far_apart_cost_no_digits():
    sizes = [1e-9, 3e-9, 1.0, 1e9, 1e9 + 1e-3, 1e9 + 1]
    ages = [0, 1e-9, 2e-9, 0.5, 1e9, 1e9 + 1e-3]
    expected = [float(by_definition(sizes, age)) for age in ages]
    assert ir.job_index(sizes)(ages) == pytest.approx(expected, rel=1e-13, abs=0)


def test_index_is_the_tax_index_of_the_chain_of_ages():
    sizes = np.array([1, 1, 2, 5, 5, 6, 9])
    moves = np.zeros((10, 10))
    moves[9, 9] = 1
    for age in range(9):
        hazard = (sizes == age + 1).sum() / (sizes > age).sum()
        moves[age, age + 1] += 1 - hazard
        moves[age, 9] += hazard
    indices = ir.tax_index(ir.MarkovArm(moves, costs=[1] * 9 + [0]), 1)
    assert ir.job_index(sizes)(range(9)) == pytest.approx(indices.values[:9], rel=1e-12)


def test_shapes_zeros_and_jobs_older_than_any_seen():
    index = ir.job_index([0, 2, 4])
    assert index(0) == 1 / 3
    assert isinstance(index(0), float)
    assert index([[2, 3], [4, 400]]).tolist() == [[0.5, 1], [0.25, 0.25]]
    assert index([]).shape == (0,)
    assert ir.job_index(5)(1) == 0.25


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (stats.expon(scale=4), lambda age: 0.25 + 0 * age),
        (stats.lomax(2.5), lambda age: 2.5 / (1 + age)),  # a falling hazard is the index
        (stats.uniform(0, 10), lambda age: 2 / (10 - age)),  # else one over the mean left
        (stats.gamma(2), lambda age: (1 + age) / (2 + age)),
        (stats.geom(0.2), lambda age: 0.2 / (1 - age % 1)),
    ],
    ids=["exponential", "lomax", "uniform", "erlang", "geometric"],
)
def test_distributions_match_closed_forms(law, expected):
    ages = np.array([0, 0.01, 1, 3.3, 9])
    assert ir.job_index(law)(ages) == pytest.approx(expected(ages), rel=1e-5)


def test_lognormal_matches_direct_maximisation():
    law = stats.lognorm(1.0)
    for age in (0, 0.1, 0.4):

        def loss(stop, age=age):
            return (law.cdf(age) - law.cdf(stop)) / integrate.fixed_quad(law.sf, age, stop, n=60)[0]

        best = optimize.minimize_scalar(loss, bounds=(age + 1e-3, 5))
        assert ir.job_index(law)(age) == pytest.approx(-best.fun, rel=1e-5)


def by_relevant_work(groups, load):
    """Mean response by Little's law and the identity N = integral of W(r) / r^2.

    W(r) is the mean work that is left in the system before each job's rank, one over its index,
    passes r. Here it comes from the stretches of age whose rank is below r.
    """
    jobs = sum(map(len, groups))
    rate = load * jobs / sum(map(sum, groups))
    pieces = []
    for sizes in groups:
        cuts = [0, *sorted(set(sizes))]
        for start, end in pairwise(cuts):
            left = [size - start for size in sizes if size > start]
            stops = [(sum(x <= y for x in left), sum(min(x, y) for x in left)) for y in set(left)]
            pieces.append((np.array(sizes), start, end, len(left), stops))

    def work(rank):
        stretches = []
        for sizes, start, end, alive, stops in pieces:
            first = start + max(0, min((run - rank * rise) / alive for rise, run in stops))
            if first == start > 0:
                stretches[-1][2] = end
            else:
                stretches.append([sizes, first, end])
        squares = sum((np.clip(sizes - a, 0, b - a) ** 2).sum() for sizes, a, b in stretches)
        new = sum(np.minimum(sizes, b).sum() for sizes, a, b in stretches if a == 0)
        return rate * squares / jobs / (2 * (1 - rate * new / jobs))

    ranks = {run / rise for *_, stops in pieces for rise, run in stops}
    edges = [0, *sorted(ranks)]
    spans = pairwise(edges)
    total = sum(integrate.quad(lambda r: work(r) / r**2, *span, epsrel=1e-8)[0] for span in spans)
    return (total + work(2 * edges[-1]) / edges[-1]) / rate


def by_simulation(sizes, load, jobs, seed):
    """Serve the largest index, found from the definition, choosing at arrivals and at sizes."""
    rng = np.random.default_rng(seed)
    gaps = rng.exponential(np.mean(sizes) / load, jobs).tolist()
    needs, present, area = rng.choice(sizes, jobs).tolist(), [], 0.0

    def index(job):
        left = [size - job[0] for size in sizes if size > job[0]]
        return max(sum(x <= y for x in left) / sum(min(x, y) for x in left) for y in left)

    for gap, need in zip(gaps, needs, strict=True):
        present.append([0.0, need])
        while present and gap > 0:
            job = max(present, key=index) if len(present) > 1 else present[0]
            stop = min(size for size in sizes if size > job[0])
            step = min(gap, stop - job[0])
            area += step * len(present)
            job[0], gap = stop if step < gap else job[0] + step, gap - step
            if job[0] >= job[1]:
                present.remove(job)
    return area / jobs


def test_mean_response_matches_a_plain_simulation():
    sizes = [1, 1, 1, 4, 5, 20]
    runs = [by_simulation(sizes, 0.5, 4000, seed) for seed in range(12)]
    found = ir.job_performance(sizes, load=0.5)
    assert abs(np.mean(runs) - found.index) < 3 * stats.sem(runs) < (found.fifo - found.index) / 3


@pytest.mark.parametrize("seed", range(6))
def test_mean_response_matches_the_work_identity(seed):
    rng = np.random.default_rng(seed)
    groups = [(rng.lognormal(1, 1.3, 4) // 1 + 1).tolist() for _ in range(1 + seed % 2)]
    load, labels = rng.uniform(0.2, 0.95), np.repeat(list("ab")[: len(groups)], 4)
    found = ir.job_performance(np.concatenate(groups), load=load, classes=labels)
    assert found.index == pytest.approx(by_relevant_work(groups, load), rel=1e-6)


def test_a_class_for_each_size_gives_shortest_remaining():
    # Schrage and Miller: size 1 takes 1 + 0.1 (1 + 1) / 2 / (2 * 0.95), and size 3 waits
    # 0.1 * 5 / (2 * 0.95 * 0.8), then stays 2 / 0.95 + 1.
    short, long = 1 + 0.1 / 1.9, 0.5 / (1.9 * 0.8) + 2 / 0.95 + 1
    found = ir.job_performance([1, 3], arrival_rate=0.1, classes=["short", "long"])
    assert found.index == pytest.approx((short + long) / 2, rel=1e-13)


@given(samples, st.floats(0, 0.99))
def test_no_rival_beats_the_index_rule(sizes, load):
    found = ir.job_performance(sizes, load=load)
    assert np.mean(sizes) * (1 - 1e-12) <= found.index
    assert found.index <= min(found.fifo, found.processor_sharing) * (1 + 1e-12)


@pytest.mark.parametrize("law", [3, stats.expon(), stats.uniform(1, 2), stats.gamma(3)])
def test_first_come_is_optimal_when_the_hazard_never_falls(law):
    found = ir.job_performance(law, load=0.9)
    assert found.index == pytest.approx(found.fifo, rel=2e-5)


@pytest.mark.parametrize("shape", [1.5, 3.5])
def test_least_attained_is_optimal_when_the_hazard_falls(shape):
    rate = 0.7 * (shape - 1)

    def response(size):  # Schrage's formula, from the moments of the size cut off there
        first = (1 - (1 + size) ** (1 - shape)) / (shape - 1)
        second = 2 * ((1 - (1 + size) ** (2 - shape)) / (shape - 2) - first)
        idle = 1 - rate * first
        return (rate * second / (2 * idle**2) + size / idle) * shape / (1 + size) ** (shape + 1)

    found = ir.job_performance(stats.lomax(shape), load=0.7)
    assert found.index == pytest.approx(integrate.quad(response, 0, np.inf)[0], rel=1e-4)
    assert np.isinf(found.fifo) == (shape < 2)


def test_a_discrete_distribution_equals_its_observations():
    law = stats.rv_discrete(values=([0, 2, 14], [0.25, 0.5, 0.25]))
    given, seen = (ir.job_performance(sizes, load=0.6) for sizes in (law, [0, 2, 2, 14]))
    assert vars(given) == pytest.approx(vars(seen), rel=1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ir.job_index([]), "at least one"),
        (lambda: ir.job_index([1, -2]), "-2 at position 1"),
        (lambda: ir.job_index([1, np.nan]), "nan at position 1"),
        (lambda: ir.job_index([0, 0]), "every one of the sizes is 0"),
        (lambda: ir.job_index([1e-200]), "smaller unit"),
        (lambda: ir.job_index(stats.pareto(1)), "mean is infinite"),
        (lambda: ir.job_index([1])([0, -1]), "entry 1 of ages is -1"),
        (lambda: ir.job_performance([1]), "either load= or arrival_rate="),
        (lambda: ir.job_performance([2], arrival_rate=0.5), "load is 1, .* below 0.5"),
        (lambda: ir.job_performance([1, 2], load=0.5, classes=["a"]), "one label for each"),
        (lambda: ir.job_performance([0, 0], load=0.5, classes=[1, 2]), "sizes is 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ir.ModelError, match=message):
        call()
