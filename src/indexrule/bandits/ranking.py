"""From a reduced arm to labelled indices, through the engine."""

from collections.abc import Sequence

import numpy as np

from indexrule.engine.elimination import eliminate
from indexrule.engine.problem import Elimination, Reduced, TooLargeError
from indexrule.engine.reach import best_trap
from indexrule.models.checks import memory_error, memory_limit
from indexrule.models.errors import ModelError
from indexrule.models.indices import Indices
from indexrule.models.labels import Labels
from indexrule.runtime.arrays import Floats, Ints, Matrix

# At discount 1, a figure this small beside the payoffs is of the order of the rate `FAINT` that
# stands for no discounting, and is 0 in the limit.
_SECOND_ORDER = 1e-60


def run_engine(
    reduced: Reduced, starts: Sequence[int] = (), max_memory: float | None = None
) -> Elimination:
    """Eliminate every state, and put the engine's refusals in the user's terms."""
    try:
        return eliminate(reduced, starts, memory_limit(max_memory))
    except TooLargeError as error:
        raise memory_error(error.needed, error.what, max_memory) from None
    except OverflowError:
        raise ModelError(
            "the rewards, costs or durations are too large for double precision; rescale them"
        ) from None


def rank(reduced: Reduced, states: Labels, max_memory: float | None = None) -> Indices:
    """Return the index of every state."""
    return Indices(run_engine(reduced, (), max_memory).index, states)


def limit_of(reduced: Reduced, raw: Floats, states: Labels, magnitude: float) -> Indices:
    """Return the indices at discount 1 from the engine's, for payoffs up to `magnitude`.

    A state that can reach a recurrent class, however rarely, has at least that class's mean
    reward as its index. Among the states that tie there, one that loses less on the way goes
    first. When the mean is 0 totals are finite and this order decides them (§2.6); the terms of
    order `FAINT` give it exactly. Otherwise any order earns the same on average, and we only put
    the states that must lose something last.
    """
    values, floor = limit_values(reduced.matrix, raw, raw.argsort(kind="stable"), magnitude)
    loses = (values == floor) & (reduced.first_ratio() < values)
    return Indices(values, states, tiebreak=np.where(values == 0, raw, 0.0 - loses))


def limit_values(
    matrix: Matrix, raw: Floats, ascending: Ints, magnitude: float | Floats
) -> tuple[Floats, Floats]:
    """Return the indices at discount 1, and the best mean reward of a class that each reaches.

    `ascending` lists the states by rising `raw`, at least within each connected part of the chain.
    """
    values = np.where(np.abs(raw) < _SECOND_ORDER * magnitude, 0.0, raw)
    floor = values[best_trap(matrix, ascending)]
    return np.maximum(values, floor), floor
