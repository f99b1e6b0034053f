import functools
import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import indexrule as ir
from indexrule.simulation.trials import rules
from indexrule.simulation.trials.final_tests import fisher_p

NEOSPHERE = [0.29, 0.458, 0.168, 0.24]


def close(trial, figure, expected, its_error=0.0):
    error = np.hypot(getattr(trial, f"{figure}_error"), its_error)
    return np.all(abs(getattr(trial, figure) - expected) <= 3.5 * error + 1e-12)


def test_the_neosphere_table():
    """Successes and power are those of Villar, Wason and Bowden (2015)."""
    names = ["gittins", "controlled"]
    found = ir.compare_designs(
        NEOSPHERE, 417, block=9, prior=(2, 2), rules=names, replications=5000
    )
    plain, controlled, equal = found.outcomes.values()
    assert close(plain, "successes", 179.64, 0.2)
    assert plain.successes_sd == pytest.approx(13.7, abs=0.7)
    assert close(plain, "power", 0.178, 0.006)
    assert close(plain, "best_share", 0.867, 0.002)
    assert close(plain, "false_positive_rate", 0.0025, 0.0005)
    assert close(controlled, "successes", 166.4, 0.2)
    assert close(controlled, "power", 0.82, 0.006)
    assert close(controlled, "false_positive_rate", 0.034, 0.003)
    assert close(equal, "successes", 417 * np.mean(NEOSPHERE))
    assert "use the controlled Gittins rule" in ir.advice(found)
    assert (
        "More successes cost power: the forward-looking Gittins rule gains about 59"
        in ir.advice(found)
    )


def thompson(alpha, beta, block):
    first, second = (stats.beta(*pair) for pair in zip(alpha, beta, strict=True))
    better = integrate.fixed_quad(lambda x: first.pdf(x) * second.cdf(x), 0, 1, n=10)[0]
    return better, 1 - better


@pytest.mark.parametrize(
    ("rule", "probabilities"),
    [("gittins", functools.partial(ir.block_probabilities, discount=0.9)), ("thompson", thompson)],
)
def test_a_small_trial_with_a_last_block_that_is_not_full(rule, probabilities):
    rates = np.array([0.2, 0.7])

    def expected(wins, losses, blocks):
        """The subjects on the second arm, and each arm's error and whether it has one."""
        n = np.add(wins, losses)
        if not blocks:
            return np.array([n[1], *np.where(n, wins / np.maximum(n, 1) - rates, 0), *(n > 0)])
        p = np.array(probabilities(np.add(wins, 1), np.add(losses, 1), blocks[0]))
        draws = stats.multinomial(blocks[0], [*(p * rates), *(p * (1 - rates))])
        cells = [x for x in np.ndindex(*[blocks[0] + 1] * 4) if sum(x) == blocks[0]]
        later = [expected(np.add(wins, x[:2]), np.add(losses, x[2:]), blocks[1:]) for x in cells]
        return draws.pmf(cells) @ later

    second, *rest = expected((0, 0), (0, 0), [3, 2])
    found = ir.simulate_trial(rates, 5, block=3, discount=0.9, rule=rule, replications=40_000)
    assert found.subjects.sum() == pytest.approx(5)
    assert close(found, "best_share", second / 5)
    assert close(found, "successes", rates @ [5 - second, second])
    assert close(found, "bias", np.divide(rest[:2], rest[2:]))


def test_equal_shares_have_the_power_of_the_textbook():
    found = ir.simulate_trial([0.3, 0.33], 4000, block=1000, rule="equal", replications=4000)
    z = 0.03 / math.sqrt((0.3 * 0.7 + 0.33 * 0.67) / 2000)
    assert close(found, "power", stats.norm.sf(stats.norm.isf(0.05) - z))
    assert close(found, "false_positive_rate", 0.05)
    assert close(found, "bias", 0)


def test_the_control_can_be_any_arm_and_the_best():
    options = {"block": 20, "discount": 0.5, "rule": "controlled", "replications": 500}
    found = ir.simulate_trial({"a": 0.2, "b": 0.1, "old": 0.8}, 120, control="old", **options)
    assert found.arms == ("a", "b", "old")
    assert close(found, "best_share", 1 / 3)
    assert found.subjects[0] > found.subjects[1]
    assert found.power > 0.95


def test_a_floor_holds_with_the_controlled_rule():
    options = {"block": 30, "discount": 0.5, "rule": "controlled", "replications": 300}
    found = ir.simulate_trial([0.5, 1, 0], 120, min_share=0.1, **options)
    assert close(found, "subjects", [40, 10 + 90 * (2 / 3 - 0.1), 10 + 9], 0.15)


def test_a_trial_too_long_for_a_table_gives_the_same_figures(monkeypatch):
    def run(seed):
        return ir.simulate_trial(
            [0.3, 0.4], 200, block=20, discount=0.9, replications=4000, seed=seed
        )

    tabled = run(0)
    monkeypatch.setattr(rules, "_TABLE_PULLS", 0)
    monkeypatch.setattr(rules, "_HEAD_PULLS", 5)
    assert close(run(1), "best_share", tabled.best_share, tabled.best_share_error)


def test_the_result_depends_on_the_seed_and_not_on_the_executor():
    def run(**options):
        options |= {"block": 40, "discount": 0.5, "replications": 2600}
        return ir.simulate_trial([0.3, 0.5], 80, **options).to_frame()

    first = run(seed=3)
    with ThreadPoolExecutor(1) as one, ProcessPoolExecutor(1, get_context("spawn")) as process:
        assert all(first.equals(run(seed=3, executor=executor)) for executor in (one, process))
    assert not first.equals(run(seed=4))


def test_a_comparison_holds_what_each_rule_gives_alone():
    options = {"block": 4, "discount": 0.5, "replications": 50, "test": "fisher"}
    for rule, trial in ir.compare_designs([0.3, 0.5, 0.1], 12, **options).outcomes.items():
        alone = ir.simulate_trial([0.3, 0.5, 0.1], 12, rule=rule, **options)
        assert trial.to_frame().equals(alone.to_frame())


@given(
    st.lists(st.tuples(*[st.integers(1, 40) | st.integers(1, 4000)] * 4), min_size=1, max_size=4)
)
def test_fishers_test_agrees_with_scipy(tables):
    a, b, c, d = np.array(tables).T
    expected = [stats.fisher_exact(np.reshape(x, (2, 2)), "greater").pvalue for x in tables]
    assert fisher_p(a, a + b, c, c + d) == pytest.approx(expected, rel=1e-8, abs=1e-200)


def test_the_finite_horizon_index_comes_close_to_the_best_possible_rule():
    """Jacko (2019) gives the optimum for two arms with uniform priors and 60 subjects."""
    by_index = best = np.zeros(
        (61, 61, 61)
    )  # by the first arm's wins and losses, and the second's wins
    for done in range(59, -1, -1):
        s, f, t = np.ogrid[: done + 1, : done + 1, : done + 1]
        g = np.maximum(done - s - f - t, 0)
        p, q = (s + 1) / (s + f + 2), (t + 1) / (t + g + 2)

        def pulls(later, p=p, q=q):
            first = p * (1 + later[1:, :-1, :-1]) + (1 - p) * later[:-1, 1:, :-1]
            return first, q * (1 + later[:-1, :-1, 1:]) + (1 - q) * later[:-1, :-1, :-1]

        table = ir.bernoulli_table(done + 1, horizon=60 - done, tol=1e-9)
        lead, (first, second) = table[s, f] - table[t, g], pulls(by_index)
        by_index = np.where(
            lead > 1e-9, first, np.where(lead < -1e-9, second, (first + second) / 2)
        )
        best = np.maximum(*pulls(best))
    assert best.item() == pytest.approx(38.562343, abs=1e-6)
    assert by_index.item() == pytest.approx(38.5590, abs=5e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rates": [0.3]}, "two or more arms"),
        ({"rates": [0.3, 45]}, "entry 1 of rates is 45"),
        ({"patients": 0}, "subjects is 0"),
        ({"block": 11}, "whole trial has 10"),
        ({"rule": "greedy"}, "one of 'gittins', 'controlled'"),
        ({"test": "t"}, "one of 'fisher', 'z'"),
        ({"discount": 1}, "below 1"),
        ({"control": "c"}, "not an arm"),
        ({"significance": 5}, "significance is 5"),
        ({"replications": 1}, "replications is 1"),
        ({"replications": 10**10}, "max_memory="),
        ({"patients": 10**9}, "max_memory="),
        ({"rule": "equal", "executor": 2}, "Executor"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.simulate_trial(**{"rates": [0.3, 0.4], "patients": 10} | change)
