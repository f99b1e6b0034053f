"""Confidence intervals from independent replications."""

import math
from dataclasses import dataclass

from scipy.special import stdtrit

from indexrule.runtime.arrays import Floats

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Saving:
    """What one policy saves, as a share of another's cost, with its 95% interval."""

    share: float
    low: float
    high: float


def mean_interval(samples: Floats) -> tuple[float, float]:
    """Return Student's 95% interval for the mean of two or more independent samples."""
    count, mean = len(samples), float(samples.mean())
    quantile = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
    half = quantile * float(samples.std(ddof=1)) / math.sqrt(count)
    return mean - half, mean + half
