"""The Bayesian indices the slow way: every state, no band, no quadrature."""

import functools
import math

import numpy as np
from scipy import fft, special


def bernoulli_surplus(alpha, beta, a, charge, depth, horizon=math.inf, clairvoyant=False):
    """The best surplus of pulling at least once, over the whole triangle of states.

    At `depth` learning ends, which is too pessimistic, or the truth is told, which is too hopeful.
    The truth is then worth at most Scarf's bound, the most that its mean and variance allow.
    """
    depth = int(min(depth, horizon))
    wins = alpha + np.arange(depth + 1)
    losses = beta + np.arange(depth + 1)[::-1]
    mean = wins / (wins + losses)
    gain = np.maximum(mean - charge, 0)
    if clairvoyant:
        variance = mean * (1 - mean) / (wins + losses + 1)
        gain = (np.sqrt(variance + (mean - charge) ** 2) + mean - charge) / 2
    surplus = gain * (horizon - depth if a == 1 else (1 - a ** (horizon - depth)) / (1 - a))
    for pulls in range(depth - 1, -1, -1):
        mean = wins[: pulls + 1] / (alpha + beta + pulls)
        value = np.maximum(surplus, 0)
        surplus = mean - charge + a * (value[:-1] + mean * (value[1:] - value[:-1]))
    return surplus[0]


def assert_within(found, tol, alpha, beta, a, horizon=math.inf):
    """Prove that the true index lies between `found` (less a little) and `tol` above it."""
    depth = horizon if a == 1 else 2 + math.log(10 / tol) / (1 - a)
    assert bernoulli_surplus(alpha, beta, a, found - tol / 10, depth, horizon) > 0
    assert bernoulli_surplus(alpha, beta, a, found + tol, depth, horizon, clairvoyant=True) < 0


def normal_bonus(n, a, depth, points=2**14):
    """v(n) on an even grid of means, by Fourier smoothing; its error falls as 1 / points^2."""
    time, ticks = 1 / (1 - a), np.arange(points) - points // 2
    gap = 16 / math.sqrt(n + depth) / points
    value = np.maximum(ticks * gap, 0) * time
    for k in range(depth - 1, -1, -1):
        while gap * points < 16 / math.sqrt(n + k):
            gap *= 2
            coarse = np.maximum(ticks * gap, 0) * time
            coarse[points // 4 : -points // 4] = value[::2]
            value = coarse
        means, variance = ticks * gap, 1 / ((n + k) * (n + k + 1))
        # Less a ramp whose smoothing is known, the value vanishes at both ends, so it is periodic.
        blur = gap * points / 24
        smoothing = np.exp(-2 * variance * (math.pi * fft.rfftfreq(points, gap)) ** 2)
        rest = fft.irfft(fft.rfft(value - time * _ramp(means, blur)) * smoothing)
        surplus = means + a * (rest + time * _ramp(means, math.sqrt(blur**2 + variance)))
        value = np.maximum(surplus, 0)
    near = slice(np.argmax(surplus > 0) - 1, np.argmax(surplus > 0) + 1)
    return -np.interp(0, surplus[near], means[near])


def _ramp(means, deviation):
    z = means / deviation
    return means * special.ndtr(z) + deviation * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def student_bonus(n, a, depth, points, nodes):
    """v(n) from the value on an even grid, with the next observation at quantiles of Student's t.

    The quantiles crowd into the tails. The error falls about as 1 / points^2.
    """
    time, u = 1 / (1 - a), (np.arange(nodes) + 0.5) / nodes
    chance, weight = np.sin(math.pi * u / 2) ** 2, np.sin(math.pi * u) * math.pi / 2 / nodes
    z = np.sinh(np.linspace(-2.5, 4.5, points)) / math.sqrt(n)
    value = np.maximum(z, 0) * time
    for count in range(n + depth - 1, n - 1, -1):
        t = special.stdtrit(count - 1, chance)
        scale = np.sqrt((count - 1 + t * t) / count)
        after = (z[:, None] + t / math.sqrt(count * (count + 1))) / scale
        later = np.interp(after, z, value) + np.maximum(after - z[-1], 0) * time
        surplus = z + a * later @ (scale * weight / weight.sum())
        value = np.maximum(surplus, 0)
    return -np.interp(0, surplus, z)


def forward_looking(index, arms, block):
    """Each arm's expected share of a block, by the definition. `arms` holds pairs (alpha, beta)."""

    @functools.cache
    def counts(arms, left):
        total = np.zeros(len(arms))
        values = np.array([index(*arm) for arm in arms]) if left else total[:0]
        tied = np.flatnonzero(values > values.max(initial=0) - 1e-8)
        for k in tied:
            alpha, beta = arms[k]
            total[k] += 1 / len(tied)
            for after, weight in (((alpha + 1, beta), alpha), ((alpha, beta + 1), beta)):
                later = counts((*arms[:k], after, *arms[k + 1 :]), left - 1)
                total += later * weight / (alpha + beta) / len(tied)
        return total

    return counts(tuple(arms), block) / block
