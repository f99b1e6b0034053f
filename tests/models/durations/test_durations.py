import math
import pickle
import subprocess
import sys

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import indexrule as ir
from indexrule.models.durations.duration import as_duration, as_durations

RATES = [1e-100, 1e-12, 1e-3, 0.09, 0.7, 25.0]


def check_transforms(duration, transform, *, rel, rates=RATES):
    """Compare with a Laplace transform worked out in 250 digits."""
    with mpmath.workdps(250):
        for rate in rates:
            s = mpmath.mpf(rate)
            expected = [value := transform(s), (1 - value) / s]
            found = [duration.laplace(rate), duration.discounted_time(rate)]
            assert found == pytest.approx([float(x) for x in expected], rel=rel, abs=0), rate


def summed(times, chances):
    chances = [mpmath.mpf(float(chance)) for chance in chances]
    pairs = list(zip(map(float, times), chances, strict=True))
    return lambda s: sum(p * mpmath.exp(-s * t) for t, p in pairs) / sum(chances)


exp, sqrt = mpmath.exp, mpmath.sqrt
CLOSED = [
    (2.5, lambda s: exp(-2.5 * s)),
    ([0, 1, 1, 7], summed([0, 1, 7], [1, 2, 1])),
    (stats.expon(0.5, 2), lambda s: exp(-s / 2) / (1 + 2 * s)),
    (stats.expon, lambda s: 1 / (1 + s)),
    (stats.gamma(0.25, scale=3), lambda s: (1 + 3 * s) ** -0.25),
    (stats.erlang(a=4), lambda s: (1 + s) ** -4),
    (stats.chi2(3), lambda s: (1 + 2 * s) ** -1.5),
    (stats.uniform(), lambda s: (1 - exp(-s)) / s),
    (stats.uniform(1, 4), lambda s: (exp(-s) - exp(-5 * s)) / (4 * s)),
    (stats.invgauss(0.5, scale=2), lambda s: exp(2 * (1 - sqrt(1 + s)))),
    (stats.wald(), lambda s: exp(1 - sqrt(1 + 2 * s))),
    (stats.poisson(3, loc=0.5), lambda s: exp(-s / 2 + 3 * (exp(-s) - 1))),
    (stats.geom(0.25), lambda s: exp(-s) / (4 - 3 * exp(-s))),
    (stats.geom(0.25, loc=-1), lambda s: 1 / (4 - 3 * exp(-s))),
    (stats.nbinom(3, 0.5), lambda s: (2 - exp(-s)) ** -3),
    (stats.binom(5, 0.75), lambda s: ((1 + 3 * exp(-s)) / 4) ** 5),
    (stats.bernoulli(1), lambda s: exp(-s)),
    (stats.randint(0, 6), summed(range(6), [1] * 6)),
    (stats.randint(2, 3), lambda s: exp(-2 * s)),
]


@pytest.mark.parametrize(("value", "transform"), CLOSED)
def test_closed_forms_keep_their_digits_at_every_rate(value, transform):
    check_transforms(as_duration(value, "x"), transform, rel=1e-13)


def pareto(b):
    b = mpmath.mpf(b)
    return lambda s: b * mpmath.expint(b + 1, s)


def piecewise(edges, masses):
    parts = list(zip(edges, edges[1:], masses, strict=False))
    return lambda s: sum(m * (exp(-s * a) - exp(-s * b)) / (s * (b - a)) for a, b, m in parts)


class Doubled(stats.rv_continuous):
    """A user's own law, known only by its density, under a name that SciPy has too."""

    def _pdf(self, x):
        return 2 * np.exp(-2 * x)


NUMERICAL = [
    (stats.levy(), lambda s: exp(-sqrt(2 * s))),
    (stats.pareto(0.3), pareto(0.3)),
    (stats.pareto(1.1), pareto(1.1)),
    (stats.lomax(2.5, scale=1e6), lambda s: exp(1e6 * s) * pareto(2.5)(1e6 * s)),
    (stats.gengamma(0.0625, 1), lambda s: (1 + s) ** -0.0625),
    (stats.weibull_min(1, loc=2, scale=1e-6), lambda s: exp(-2 * s) / (1 + 1e-6 * s)),
    (stats.beta(0.25, 0.5, loc=1), lambda s: exp(-s) * mpmath.hyp1f1(0.25, 0.75, -s)),
    (stats.triang(0.5, scale=2), lambda s: (mpmath.expm1(-s) / s) ** 2),
    (stats.halfnorm(), lambda s: exp(s * s / 2) * mpmath.erfc(s / sqrt(2))),
    (
        stats.rv_histogram(([2, 0, 1, 1], [0, 0.75, 9, 9.125, 700]), density=False),
        piecewise([0, 0.75, 9, 9.125, 700], [0.5, 0, 0.25, 0.25]),
    ),
    (stats.logser(0.5), lambda s: mpmath.log(1 - exp(-s) / 2) / mpmath.log(0.5)),
    (stats.hypergeom(4, 2, 2, loc=0.25), summed([0.25, 1.25, 2.25], [1, 4, 1])),
    (stats.rv_discrete(values=([0.5, 40], [0.75, 0.25])), summed([0.5, 40], [3, 1])),
]


@pytest.mark.parametrize(("value", "transform"), NUMERICAL)
def test_quadrature_copes_with_poles_kinks_gaps_and_heavy_tails(value, transform):
    check_transforms(
        as_duration(value, "x"), transform, rel=1e-11, rates=[1e-100, 1e-12, 0.09, 25.0]
    )


def test_a_discrete_heavy_tail():
    duration = as_duration(stats.zipf(1.5), "x")
    for s in [1e-30, 1e-7, 0.1]:
        with mpmath.workdps(50):  # the polylogarithm's series about 1
            terms = (mpmath.zeta(1.5 - k) * (-s) ** k / math.factorial(k) for k in range(1, 12))
            lost = -(mpmath.gamma(-0.5) * sqrt(s) + sum(terms)) / mpmath.zeta(1.5)
        assert duration.discounted_time(s) == pytest.approx(float(lost / s), rel=1e-9)


def test_a_family_of_ones_own_is_not_mistaken_for_scipys():
    duration = as_duration(Doubled(a=0, name="expon")(), "x")
    assert duration.family is None
    check_transforms(duration, lambda s: 2 / (2 + s), rel=1e-9)


@pytest.mark.parametrize(
    ("value", "mean", "second"),
    [
        (3, 3, 9),
        (np.array([1, 2, 6], np.int8), 3, 41 / 3),
        (stats.lognorm(1), math.exp(0.5), math.exp(2)),
        (stats.pareto(1.5), 3, math.inf),
        (stats.lomax(1), math.inf, math.inf),
        (stats.halfcauchy(), math.inf, math.inf),
        (stats.fisk(2), math.pi / 2, math.inf),
        (stats.invgamma(2.01), 1 / 1.01, 1 / (1.01 * 0.01)),
        (stats.invweibull(1.5), math.gamma(1 / 3), math.inf),  # SciPy's variance is negative
        (stats.yulesimon(1.5), 3, math.inf),
        (stats.truncnorm(-0.3 / 0.07, np.inf, 0.3, 0.07), 0.30000286807, 0.09490086042),
    ],
)
def test_moments(value, mean, second):
    duration = as_duration(value, "x")
    assert (duration.mean, duration.second_moment) == pytest.approx((mean, second), rel=1e-9)


@pytest.mark.parametrize("value", [value for value, _ in CLOSED + NUMERICAL])
def test_samples_follow_the_transform_and_survive_pickling(value):
    duration = pickle.loads(pickle.dumps(as_duration(value, "x")))
    draws = duration.sample(np.random.default_rng(0), 20_000)
    s = 1 / (1 + np.median(draws))
    assert np.exp(-s * draws).mean() == pytest.approx(duration.laplace(s), abs=0.01)
    assert (draws == duration.sample(np.random.default_rng(0), 20_000)).all()
    assert duration.laplace(0) == 1
    assert 0 <= duration.laplace(1e100) <= 1e100 * (1.01e-100 - duration.discounted_time(1e100))


@pytest.mark.parametrize(
    "law",
    [
        stats.expon(1, 2),
        stats.gamma(0.5, 1, 3),
        stats.lognorm(0.7, 1, scale=3),
        stats.uniform(2, 3),
        stats.weibull_min(c=0.7, loc=1, scale=3),
    ],
)
def test_the_quick_samplers_follow_scipys_distribution_functions(law):
    draws = as_duration(law, "x").sample(np.random.default_rng(0), 20_000)
    assert stats.kstest(draws, law.cdf).pvalue > 0.001


@given(st.floats(0.3, 5), st.floats(0, 3), st.floats(-6, 6), st.floats(-8, 2))
def test_quadrature_agrees_with_the_closed_form_of_the_same_law(shape, loc, size, speed):
    where = {"loc": loc * 10**size, "scale": 10**size}
    closed = as_duration(stats.gamma(shape, **where), "x")
    numerical, s = as_duration(stats.gengamma(shape, 1, **where), "x"), 10 ** (speed - size)
    assert numerical.discounted_time(s) == pytest.approx(closed.discounted_time(s), rel=1e-11)
    assert numerical.second_moment == pytest.approx(closed.second_moment, rel=1e-11)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-1, "is -1; it must be a finite number that is at least 0"),
        (math.inf, "is inf"),
        (math.nan, "is nan"),
        (1e200, "use a larger unit"),
        (True, "is True"),
        ("3", "is '3'; it must be a number, a list of observations, or a frozen"),
        (None, "is None"),
        ([], "at least one"),
        ([[1, 2]], "flat list"),
        ([1, -2], "has -2 at position 1"),
        ([1, math.inf], "has inf at position 1"),
        (stats.norm(10, 1), r"norm\(loc=10, scale=1\), which can be negative"),
        (stats.uniform(-0.5, 3), "down to -0.5"),
        (stats.gamma, "is the family gamma; call it with its a"),
        (stats.gamma(-1), "out of range"),
        (stats.expon(scale=0), "out of range"),
        (stats.expon(scale=math.inf), "out of range"),
        (stats.expon(scale=[1, 2]), "several distributions"),
    ],
)
def test_bad_durations_are_refused_by_name(value, message):
    with pytest.raises(ir.ModelError, match=f"entry 'b' of durations .*{message}"):
        as_durations([1, value], ["a", "b"], "durations")


def test_an_infinite_mean_is_refused_only_without_discounting():
    duration = as_duration(stats.levy(), "the wait")
    assert duration.discounted_time(2) == pytest.approx((1 - math.exp(-2)) / 2)
    with pytest.raises(ir.ModelError, match=r"the wait is levy\(\), whose mean is infinite"):
        duration.discounted_time(0)


@pytest.mark.parametrize(
    "values",
    [
        [1, 2],
        np.array([1.0, 2.0]),
        np.array([[0, 2], [1, 3]]),
        {"b": 2, "a": (0.5, 1.5)},
        pd.Series({"b": 2, "a": stats.expon()}),
        (mean for mean in (1, 2)),
    ],
)
def test_one_duration_a_label_however_given(values):
    assert [each.mean for each in as_durations(values, ["a", "b"], "durations")] == [1, 2]


def test_one_duration_for_all_and_the_wrong_number():
    first, second = as_durations(stats.expon(scale=2), "ab", "durations")
    assert first is second
    with pytest.raises(ir.ModelError, match="has 1 entries, .* 'b' has none"):
        as_durations([1], "ab", "durations")
    with pytest.raises(ir.ModelError, match="go in a list of their own"):
        as_durations([1, 2, 3], "a", "durations")


def test_observations_are_copied():
    times = np.array([1.0, 3.0])
    duration = as_duration(times, "x")
    times[:] = 9
    assert duration.mean == 2


def test_numbers_and_observations_do_not_load_scipy_stats():
    code = (
        "import sys, indexrule as ir; ir.QueueNetwork([0.1, 0.1], [1, [1, 2]]); ir.simulate_queue;"
        "sys.exit(bool({'scipy.stats', 'pandas'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
