"""The jobs that come to a network, each drawn whole: its arrival, its route and its services.

Nothing here depends on the policy, so one seed gives every policy the same jobs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from indexrule.models.durations.duration import Duration
from indexrule.models.network import QueueNetwork
from indexrule.runtime.arrays import Floats, Ints
from indexrule.runtime.jit import kernel


@dataclass(frozen=True, eq=False)
class RandomJobs:
    """Job j arrives at ``arrivals[j]``, and its steps are ``bounds[j]`` up to ``bounds[j + 1]``."""

    arrivals: Floats
    bounds: Ints
    classes: Ints
    durations: Floats


@dataclass(frozen=True, eq=False)
class JobSource:
    """A network in the form that is quick to draw from.

    ``rows``, ``targets`` and ``ceilings`` are the routing in compressed rows, with running totals
    for chances. A last row leads in from outside. Class k takes ``services[kinds[k]]``.
    """

    rate: float
    rows: Ints
    targets: Ints
    ceilings: Floats
    services: tuple[Duration, ...]
    kinds: Ints

    @classmethod
    def of(cls, network: QueueNetwork) -> "JobSource":
        """Prepare a network that has arrivals."""
        rate = float(network.arrival_rates.sum())
        entry = sparse.csr_array(network.arrival_rates[None] / rate)
        moves = sparse.csr_array(sparse.vstack([sparse.csr_array(network.routing), entry]))
        ceilings = np.split(moves.data, moves.indptr[1:-1])
        for row, exit_ in zip(ceilings, [*network.exits, 0.0], strict=True):
            row.cumsum(out=row)
            if not exit_:
                row[-1] = 1.0
        kinds = {service: kind for kind, service in enumerate(dict.fromkeys(network.services))}
        return cls(
            rate,
            moves.indptr.astype(np.int64),
            moves.indices.astype(np.int64),
            np.concatenate(ceilings),
            tuple(kinds),
            np.array([kinds[service] for service in network.services], dtype=np.int64),
        )

    def draw(self, rng: np.random.Generator, steps: int) -> RandomJobs:
        """Return the jobs that arrive from time 0 on, until they have `steps` steps among them."""
        rows, targets, kinds = map(_writable, (self.rows, self.targets, self.kinds))
        bounds, classes = _route(rng, rows, targets, _writable(self.ceilings), steps)
        arrivals = rng.standard_exponential(len(bounds) - 1)
        counts = np.zeros(len(self.services), np.int64)
        _add_up(arrivals, self.rate, classes, kinds, counts)
        draws = [self.services[k].sample(rng, int(counts[k])) for k in np.flatnonzero(counts)]
        durations = _deal(np.concatenate(draws), counts.cumsum() - counts, classes, kinds)
        return RandomJobs(arrivals, bounds, classes, durations)


def _writable(array: NDArray[Any]) -> NDArray[Any]:
    """Copy an array that came read-only from another process, for which Numba would recompile."""
    return array if array.flags.writeable else array.copy()


@kernel
def _route(
    rng: np.random.Generator, rows: Ints, targets: Ints, ceilings: Floats, steps: int
) -> tuple[Ints, Ints]:
    outside = len(rows) - 2
    bounds, classes = np.zeros(steps + 1, np.int64), np.empty(steps, np.int64)
    jobs, taken, here = 0, 0, outside
    while True:
        while taken < len(classes) and (taken < steps or here != outside):
            low, end = rows[here], rows[here + 1]
            chance, high = rng.random() if low < end else 0.0, end
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if ceilings[middle] <= chance else (low, middle)
            if low < end:
                here = classes[taken] = targets[low]
                taken += 1
            else:
                here, jobs = outside, jobs + 1
                bounds[jobs] = taken
        if here == outside:
            return bounds[: jobs + 1], classes[:taken]
        classes = np.concatenate((classes, classes))  # room for the last job to finish


@kernel
def _add_up(gaps: Floats, rate: float, classes: Ints, kinds: Ints, counts: Ints) -> None:
    """Turn standard gaps into times of arrival, and count the steps of each kind.

    NumPy's own sums would hold the interpreter lock, and keep the other threads waiting.
    """
    total = 0.0
    for job in range(len(gaps)):
        total += gaps[job]
        gaps[job] = total / rate
    for step in classes:
        counts[kinds[step]] += 1


@kernel
def _deal(draws: Floats, next_draw: Ints, classes: Ints, kinds: Ints) -> Floats:
    dealt = np.empty(len(classes))
    for step in range(len(classes)):
        kind = kinds[classes[step]]
        dealt[step] = draws[next_draw[kind]]
        next_draw[kind] += 1
    return dealt
