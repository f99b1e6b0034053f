import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import indexrule as ir
from indexrule.bandits.controlled import envelope
from indexrule.bandits.controlled.domination import charge_ranges
from tests.bandits.controlled.steering import (
    SPRINT_OR_PACE,
    constant,
    payoffs,
    policies,
    random_arm,
    surplus,
    torn_arm,
)
from tests.oracles import PAYOFFS, P, seeds

discounts = st.sampled_from([0, 0.5, 0.9])
GRID = np.linspace(-6, 6, 49)


def around(*curves):
    """Every corner, and points between and beyond them."""
    corners = np.unique([*GRID, *(x for curve in curves for x in (*curve.charges, curve.index))])
    return np.append(corners, (corners[1:] + corners[:-1]) / 2)


@given(seeds, payoffs, discounts, st.booleans())
def test_curves_against_value_iteration(seed, payoff, discount, steered):
    arm = random_arm(np.random.default_rng(seed), payoff, 5, 3)
    arm = arm if steered else arm.with_policy(next(policies(arm)))
    curve = ir.surplus_curve(arm, 0, discount)
    charges = around(curve)
    assert_allclose(curve(charges), surplus(arm, discount, charges)[..., 0].max(1), atol=1e-10)
    assert curve(curve.index) == pytest.approx(0, abs=1e-13)
    assert (np.diff(curve.charges) > 0).all()
    assert (np.diff(curve.times) <= 0).all()
    assert curve.times[[0, -1]] == pytest.approx([1 / (1 - discount), 1])


@given(seeds, payoffs, st.booleans())
def test_curves_at_discount_1(seed, payoff, steered):
    arm = random_arm(np.random.default_rng(seed), payoff, 4, 2, ends=True)
    arm = arm if steered else arm.with_policy(next(policies(arm)))
    curve = ir.surplus_curve(arm, 0, 1)
    charges = around(curve)
    charges = charges[charges >= 0]
    assert_allclose(curve(charges), surplus(arm, 1, charges)[..., 0].max(1), atol=1e-10)
    assert curve(-1e-6) == np.inf


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
@pytest.mark.parametrize("discount", [0.7, 1 - 1e-12, 1])
def test_a_curve_is_0_at_the_index(convert, discount):
    bandit, tax = ir.MarkovArm(convert(P), PAYOFFS), ir.MarkovArm(convert(P), costs=PAYOFFS)
    for arm, index in ((bandit, ir.gittins_index), (tax, ir.tax_index)):
        roots = [ir.surplus_curve(arm, state, discount).index for state in range(3)]
        assert_allclose(roots, index(arm, discount).values, atol=1e-14)


def test_a_curve_in_closed_form():
    curve = ir.surplus_curve(SPRINT_OR_PACE, "fresh", 0.9)
    # Sprinting at once gives 3 - v, and pacing for ever 10 (2 - v).
    assert curve([5, 3, 17 / 9, 1, -1]) == pytest.approx([-2, 0, 10 / 9, 10, 30])
    assert isinstance(curve(1), float)
    assert list(curve([np.inf, -np.inf])) == [-np.inf, np.inf]
    with pytest.raises(ir.ModelError, match="charge holds nan"):
        curve([1, np.nan])


@given(seeds, payoffs, discounts, st.booleans())
def test_dominates_against_value_iteration(seed, payoff, discount, forced):
    arm = random_arm(np.random.default_rng(seed), payoff)
    every = list(policies(arm))
    pair = [arm.with_policy(every[0]), arm.with_policy(every[-1])]

    def lead(charges):
        first, second = (surplus(one, discount, charges)[:, 0, 0] for one in pair)
        return first - second if forced else np.maximum(first, 0) - np.maximum(second, 0)

    found = ir.dominates(*pair, [0, 0], discount, forced_start=forced)
    worst = lead(around(*(ir.surplus_curve(one, 0, discount) for one in pair))).min()
    assert bool(found) == (worst > -1e-10)
    if not found:
        assert lead([found.charge])[0] == pytest.approx(worst, abs=1e-10)
    assert ir.dominates(arm, pair[0], [0, 0], discount)


def test_a_failure_too_narrow_for_any_grid():
    """The first curve's corner, at 2, dips below the second's straight piece by 1e-9."""
    first = ir.MarkovArm.from_sequence([5, 4, 2, 2, -10, 0])
    second = ir.MarkovArm.from_sequence([5, 3 + 2e-9, 4, -10, -10, 0])
    exact = [surplus(arm, 0.5, [2 - 1e-6, 2, 2 + 1e-6])[:, 0, 0] for arm in (first, second)]
    assert list(exact[0] < exact[1]) == [False, True, False]
    assert ir.dominates(first, second, [0, 0], 0.5).charge == pytest.approx(2, abs=1e-12)


def test_the_papers_test_is_stricter_than_whittles():
    patient, hasty = ir.MarkovArm.from_sequence([0, 10]), constant(1)
    assert ir.dominates(patient, hasty, [0, 0], 0.9).charge >= 10
    assert ir.dominates(patient, hasty, [0, 0], 0.9, forced_start=False)


@given(seeds, payoffs, discounts)
def test_corollary_3_1(seed, payoff, discount):
    rng = np.random.default_rng(seed)
    arm, other = random_arm(rng, payoff), random_arm(rng, payoff)
    other = other.with_policy(next(policies(other)))
    first, *rest = map(arm.with_policy, policies(arm))
    for second in rest:
        if ir.dominates(first, second, [0, 0], discount, forced_start=False):
            ours, theirs = (ir.optimal_value([x, other], [0, 0], discount) for x in (first, second))
            assert (ours - theirs) * (1 if payoff == "rewards" else -1) >= -1e-12


@settings(max_examples=30)
@given(seeds, payoffs, st.sampled_from([0, 0.5, 0.9, 1]))
def test_dominating_policy_against_value_iteration(seed, payoff, discount):
    rng, ends = np.random.default_rng(seed), discount == 1
    torn = seed % 2 and discount
    arm = torn_arm(rng, payoff, discount, ends) if torn else random_arm(rng, payoff, 4, 3, ends)
    charges = around(*(ir.surplus_curve(arm, state, discount) for state in arm.states))
    charges = charges[charges >= 0] if discount == 1 else charges
    options = surplus(arm, discount, charges)
    best = options.max(axis=1)
    assert_allclose(ir.surplus_curve(arm, 0, discount)(charges), best[:, 0], atol=1e-10)
    always = ((options > best[:, None] - 1e-10) | (best[:, None] < 1e-10)).all(axis=0)
    always &= arm.available
    found = ir.dominating_policy(arm, discount)
    assert (found is not None) == always.any(axis=0).all()
    if found is not None:
        attained = surplus(arm.with_policy(found), discount, charges)[:, 0]
        assert_allclose(np.maximum(attained, 0), np.maximum(best, 0), atol=1e-10)


@pytest.mark.parametrize("discount", [0.1, 0.9, 1 - 1e-12])
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_domination_is_decided_to_the_last_digits(discount, scale):
    def policy(sprint):
        rewards = np.array([[sprint, 0], [2, 0]]) * scale
        return ir.dominating_policy(ir.ControlledArm(SPRINT_OR_PACE.transitions, rewards), discount)

    assert policy(2) == policy(2 - 1e-11) == (1, 0)
    assert policy(2 + 1e-11) is None


def test_the_charges_at_which_each_action_is_best():
    fresh, spent = charge_ranges(SPRINT_OR_PACE, 0.9)
    assert fresh == [("sprint", 3), ("pace", pytest.approx(17 / 9))]
    assert spent == [("sprint", pytest.approx(0, abs=1e-15))]
    assert ir.dominating_policy(SPRINT_OR_PACE, 0.9) is None


def test_copies_of_one_action_tie_and_the_first_is_taken():
    rng = np.random.default_rng(0)
    chain, values = rng.dirichlet(np.ones(80), 80), rng.random(80)
    for payoff in ({"rewards": [values] * 3}, {"costs": values}):
        for discount in (0.9, 1 - 1e-12):
            arm = ir.ControlledArm([chain] * 3, **payoff)
            assert ir.dominating_policy(arm, discount) == (0,) * 80


def test_a_trace_that_does_not_end_raises(monkeypatch):
    monkeypatch.setattr(envelope, "_PIVOTS_PER_PAIR", 0.5)
    with pytest.raises(ir.ConvergenceError, match="did not end in 3 pivots"):
        ir.dominating_policy(SPRINT_OR_PACE, 0.9)


HUGE = ir.ControlledArm(SPRINT_OR_PACE.transitions, [[1.7e308, 0], [1e308, -1e308]])
TAXED = ir.MarkovArm([[1]], costs=[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ir.dominating_policy(constant(1), 0.9), "only a ControlledArm has actions"),
        (lambda: ir.dominating_policy(SPRINT_OR_PACE, 1), "from state 'fresh' is infinite"),
        (lambda: ir.dominating_policy(SPRINT_OR_PACE, 1.1), "discount is 1.1"),
        (lambda: ir.dominating_policy(SPRINT_OR_PACE, 0.9, max_memory=10), "max_memory="),
        (lambda: ir.dominating_policy(HUGE, 0.9), "too large for double precision"),
        (lambda: ir.surplus_curve(HUGE, 0, 0.9), "too large for double precision"),
        (lambda: ir.surplus_curve(HUGE.with_policy([1, 1]), 0, 0.9), "too large for double"),
        (lambda: ir.surplus_curve(SPRINT_OR_PACE, "fres", 0.9), "did you mean 'fresh'"),
        (lambda: ir.surplus_curve(ir.ContinuousArm([[0]], [1]), 0, 0.9), "type ContinuousArm"),
        (lambda: ir.dominates(constant(1), TAXED, [0, 0], 0.9), "rewards and the other costs"),
        (lambda: ir.dominates(TAXED, TAXED, [0], 0.9), "one state for each of the 2 arms"),
        (lambda: ir.gittins_index(SPRINT_OR_PACE, 0.9), "use solve_superprocesses"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ir.ModelError, match=message):
        call()
