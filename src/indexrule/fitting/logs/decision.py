"""Both replays of an event log, and the one that the recommendation follows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from indexrule.fitting.comparison import BASELINE, NEGLIGIBLE, Comparison, fields_of
from indexrule.fitting.logs.guesses import sensitive_steps
from indexrule.fitting.logs.held_out import Contest
from indexrule.fitting.logs.networks import compacted, network_of
from indexrule.fitting.logs.pooled import compare_pooled, is_light
from indexrule.fitting.logs.process import ProcessSummary, summarize
from indexrule.fitting.logs.recorded import RecordedComparison, compare_recorded
from indexrule.models.indices import Indices
from indexrule.models.model import Model
from indexrule.models.network import QueueNetwork
from indexrule.models.policies.by_state import StatePolicy
from indexrule.queues.network.klimov import klimov_index
from indexrule.runtime.threads import thread_pool
from indexrule.simulation.intervals import Saving
from indexrule.simulation.replay.cases.policies import orders_steps

Basis: TypeAlias = Literal["recorded", "pooled", "light", "guessed", "untested"]

_DECISION = ("verdict", "recommended", "candidate", "saving", "needed")
_NO_GAIN = {
    "verdict": "keep",
    "recommended": BASELINE,
    "candidate": BASELINE,
    "saving": Saving(0.0, 0.0, NEGLIGIBLE),
    "needed": None,
}
_NO_PROMISE = _NO_GAIN | {"verdict": "unclear", "saving": Saving(0.0, -math.inf, 1.0)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LogComparison(Comparison):
    """Where the time of a process goes, and what another order of work would save.

    It has the attributes of a `Comparison`. `outcomes`, `share`, `load` and `servers` describe the
    pooled replay. `verdict`, `recommended`, `candidate`, `saving` and `needed` follow `basis`.

    Attributes
    ----------
    basis
        What the verdict rests on. It is the ``"recorded"`` replay if the log names workers, and the
        ``"pooled"`` one if it names none or if a load or servers were given. A log with no workers
        is ``"light"`` if even one server would leave next to no queue at its own pace. No saving is
        claimed if the service times were ``"guessed"``, or for one case, which is ``"untested"``.
    process
        Where the time goes.
    recorded
        The replay in which each step keeps its worker and its outside delay, or None if the log
        names no workers or does not measure their work. It is a `Comparison` that also has the
        ``observed`` mean elapsed time, whether it can be ``trusted``, and the ``teams``.
    pooled
        The replay in which anyone can do any step and nothing else delays a case.
    network, indices
        What `fit_network` gives for all the cases, and its `klimov_index`.
    costs
        The costs of the steps, if any were given.
    sensitive_steps
        If the service times were guessed, the steps whose time changes the order of `indices` when
        it is halved or doubled.
    """

    basis: Basis
    process: ProcessSummary
    recorded: RecordedComparison | None
    pooled: Comparison
    network: QueueNetwork
    indices: Indices
    costs: Mapping[str, float] | None
    sensitive_steps: tuple[str, ...] = ()

    @property
    def policy(self) -> StatePolicy:
        """The order of the steps to store with `save_policy`.

        If the recorded replay recommends an order, this is that order as it was tested, with
        priorities that count down to 1. Otherwise it is `indices`.
        """
        if order := team_order(self):
            return StatePolicy(Indices(np.arange(len(order), 0.0, -1), order), "step")
        return StatePolicy(self.indices, "step")

    @property
    def model(self) -> Model:
        """The fitted network in a form that is short enough to edit, for `save_model`."""
        unit = "second" if self.process.in_seconds else None
        return Model(network=compacted(self.network), time_unit=unit)

    def __repr__(self) -> str:
        if self.basis == "recorded":
            return f"With the recorded workers. {self.recorded!r}"
        return super().__repr__()


def team_order(comparison: LogComparison) -> tuple[str, ...]:
    """Return the order of the steps that the recorded replay recommends, if there is one."""
    if comparison.basis != "recorded" or not orders_steps(comparison.recommended):
        return ()
    assert comparison.recorded is not None
    return comparison.recorded.order


def decide(
    contest: Contest, *, load: float | None, servers: int | None, name: str
) -> LogComparison:
    """Run the replays that the log allows, and follow the one that answers the user's question."""
    log = contest.log
    with thread_pool() as pool:  # the replays stay on this thread, as they call the user's rivals
        summary = pool.submit(summarize, contest.timeline, name)
        fit = pool.submit(network_of, log, contest.costs)
        pooled = compare_pooled(contest, load=load, servers=servers)
        recorded = None
        if contest.timeline.rosters is not None and contest.fitted:
            recorded = compare_recorded(contest)
    network = fit.result()
    indices = klimov_index(network, max_memory=contest.max_memory)
    basis = _basis(contest, pooling=load is not None or servers is not None)

    fields: dict[str, Any] = fields_of(pooled)
    deciding = {"recorded": recorded, "pooled": pooled}.get(basis)
    if deciding is not None:
        fields |= {key: getattr(deciding, key) for key in _DECISION}
    else:
        fields |= _NO_GAIN if basis == "light" else _NO_PROMISE
    if basis == "guessed":
        counts = np.bincount(log.step)
        fields["sensitive_steps"] = sensitive_steps(network, indices, counts, contest.max_memory)
    # Only the replay that decides has caveats; `str` makes a plain note of any other.
    others = (str(note) for each in (recorded, pooled) if each for note in each.notes)
    notes = dict.fromkeys((*(deciding.notes if deciding else ()), *others))
    fields["notes"] = tuple(notes) if contest.fitted else ()
    return LogComparison(
        **fields,
        basis=basis,
        process=summary.result(),
        recorded=recorded,
        pooled=pooled,
        network=network,
        indices=indices,
        costs=contest.costs_given,
    )


def _basis(contest: Contest, *, pooling: bool) -> Basis:
    if not contest.log.measured:
        return "guessed"
    if not contest.fitted:
        return "untested"
    if pooling:
        return "pooled"
    if contest.timeline.rosters is not None:
        return "recorded"
    return "light" if is_light(contest) else "pooled"
