"""The tests, at the end of many trials at once, of whether one arm is better than another.

Each adds one success and one failure to every arm first, so that it is defined for an arm that has
had no subject or no success.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtr

from indexrule.runtime.arrays import Floats, Ints


def fisher_p(wins: Ints, n: Ints, other_wins: Ints, other_n: Ints) -> Floats:
    """Return the one-sided p-value of Fisher's exact test that the first arm is better."""
    a, b, c, d = (x.ravel() * 1.0 for x in (wins, n - wins, other_wins, other_n - other_wins))
    # The tail that leads away from the mode has falling terms, so that one is summed.
    upper = a * d >= b * c
    a, b, c, d = np.where(upper, (a, b, c, d), (b, a, d, c))
    margins = sum(gammaln(x + 1) for x in (a + b, c + d, a + c, b + d))
    observed = np.exp(margins - sum(gammaln(x + 1) for x in (a, b, c, d, a + b + c + d)))
    term, beyond, steps = observed, np.zeros(len(a)), 0
    while (term > 1e-17 * observed).any():
        term = term * (b - steps) * (c - steps) / ((a + steps + 1) * (d + steps + 1))
        beyond, steps = beyond + term, steps + 1
    return np.where(upper, observed + beyond, 1 - beyond).reshape(wins.shape)


def z_p(wins: Ints, n: Ints, other_wins: Ints, other_n: Ints) -> Floats:
    """Return the one-sided p-value of the unpooled z test that the first arm is better."""
    p, q = wins / n, other_wins / other_n
    return np.asarray(ndtr((q - p) / np.sqrt(p * (1 - p) / n + q * (1 - q) / other_n)))


@dataclass(frozen=True)
class FinalTest:
    """A test, and whether its level is divided among the comparisons with the control."""

    title: str
    p_value: Callable[[Ints, Ints, Ints, Ints], Floats]
    bonferroni: bool

    def level(self, significance: float, arms: int) -> float:
        """Return the level of each comparison."""
        return significance / (arms - 1) if self.bonferroni else significance

    def against_control(self, wins: Ints, n: Ints, *, better: bool) -> Floats:
        """Return the p-value that each arm after the first is `better` than it, or else worse."""
        wins, n = wins + 1, n + 2
        arm = wins[:, 1:], n[:, 1:]
        control = (
            np.broadcast_to(wins[:, :1], arm[0].shape),
            np.broadcast_to(n[:, :1], arm[0].shape),
        )
        return self.p_value(*arm, *control) if better else self.p_value(*control, *arm)


TESTS = {
    "fisher": FinalTest("Fisher's exact test", fisher_p, bonferroni=False),
    "z": FinalTest("an unpooled z test", z_p, bonferroni=True),
}
