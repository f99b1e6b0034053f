"""From the replays of several policies to a `Comparison`, and the policy that they support."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from indexrule.fitting.comparison import (
    BASELINE,
    LONGER_TAIL,
    NEGLIGIBLE,
    Comparison,
    Measure,
    Outcome,
    Verdict,
    tail,
)
from indexrule.fitting.pacing import Pace
from indexrule.fitting.significance import (
    ERROR_RATE,
    estimate_saving,
    luck_of_order,
    stretch_starts,
)
from indexrule.models.notes import Caveat
from indexrule.runtime.arrays import Floats
from indexrule.runtime.cores import map_on_cores
from indexrule.simulation.intervals import Saving
from indexrule.simulation.replay.policy import PolicyText


def summarize_replays(
    times: Mapping[str, Floats],
    pace: Pace,
    *,
    fitted: int,
    policies: Mapping[str, PolicyText],
    sizes: Floats,
    waits: Mapping[str, Floats] | None = None,
    costs: Mapping[str, Floats] | None = None,
    by_wait: bool = False,
    guarded: str | None = None,
    notes: Iterable[str] = (),
) -> Comparison:
    """Sum up replays of the same items, and give the verdict.

    Parameters
    ----------
    times
        For each policy, ``"fifo"`` among them, each item's time in system in order of arrival.
        Of two policies that do equally well, the earlier is recommended.
    policies
        How each is presented, and whether it can be run and recommended.
    sizes
        Each item's work. Without `waits`, an item waits for its time in system less this.
    waits
        Each item's wait in a queue under each policy.
    costs
        Each item's cost under each policy, where that is not its time in system.
    by_wait
        Judge the policies by the wait, as the users of a batch cluster do.
    guarded
        The policy that protects the longest waits. If it saves clearly, a rival is recommended in
        its place only if it saves more and has no longer a tail.
    """
    waits = waits or {key: np.maximum(each - sizes, 0) for key, each in times.items()}
    measure: Measure = "cost" if costs else "wait" if by_wait else "time in system"
    judged = costs or (waits if by_wait else times)
    rivals = [key for key in times if key != BASELINE and not policies[key].needs]
    eligible = [key for key in rivals if policies[key].eligible]

    starts = stretch_starts(pace.arrivals, ((waits[k], times[k]) for k in (BASELINE, *eligible)))
    totals = {key: np.add.reduceat(judged[key], starts) for key in (BASELINE, *rivals)}
    waiting = np.add.reduceat(waits[BASELINE], starts)
    if costs:
        spent = np.add.reduceat(times[BASELINE], starts)
        waiting = totals[BASELINE] * waiting / np.where(spent > 0, spent, 1)
    luck = luck_of_order(pace.arrivals, waits[BASELINE], sizes, starts)

    def estimate(rival: Floats) -> tuple[Saving, float]:
        rate = ERROR_RATE / max(len(eligible), 1)
        return estimate_saving(totals[BASELINE], rival, waiting, luck, rate)

    savings = {key: estimate(totals[key]) for key in rivals}

    def outcome(key: str) -> Outcome:
        cost = (costs or times)[key]
        return _outcome(times[key], waits[key], cost, policies[key], savings.get(key))

    outcomes = dict(zip(times, map_on_cores(outcome, times, len(sizes)), strict=True))
    candidate = _candidate({key: savings[key][0] for key in eligible}, outcomes, measure, guarded)
    saving = savings[candidate][0] if eligible else Saving(0.0, 0.0, 0.0)
    verdict = _verdict(saving)
    conclusive = verdict == "switch" or estimate(totals[BASELINE] - waiting)[0].low > 0
    needed = None
    if verdict == "unclear" and pace.load < 1:
        needed = _needed(saving, fitted + len(pace.arrivals))
    return Comparison(
        outcomes=outcomes,
        verdict=verdict,
        recommended=candidate if verdict == "switch" else BASELINE,
        candidate=candidate,
        saving=saving,
        measure=measure,
        needed=needed,
        fitted=fitted,
        replayed=len(pace.arrivals),
        load=pace.load,
        servers=pace.servers,
        batches=len(starts),
        conclusive=conclusive,
        notes=(*_overload_notes(pace), *notes, pace.note, _interval_note(len(starts))),
        _texts=dict(policies),
    )


def _outcome(
    times: Floats,
    waits: Floats,
    costs: Floats,
    text: PolicyText,
    tested: tuple[Saving, float] | None,
) -> Outcome:
    p95, p99 = upper_quantiles(times, 0.95, 0.99)
    return Outcome(
        mean=float(times.mean()),
        p95=p95,
        p99=p99,
        cost=float(costs.mean()),
        p_value=None if tested is None else tested[1],
        clear=tested is not None and tested[0].low > 0,
        runnable=not text.needs,
        wait=float(waits.mean()),
        wait_p99=upper_quantiles(waits, 0.99)[0],
    )


def upper_quantiles(values: Floats, *shares: float) -> list[float]:
    """Return what `numpy.quantile` does, several times as fast for shares near 1."""
    places = [(len(values) - 1) * share for share in shares]
    top = np.partition(values, lowest := int(min(places)))[lowest:]
    top.sort()
    return [float(np.quantile(top[int(at) - lowest :][:2], at % 1)) for at in places]


def _candidate(
    savings: Mapping[str, Saving],
    outcomes: Mapping[str, Outcome],
    measure: Measure,
    guarded: str | None,
) -> str:
    """Return the best policy that is worth a switch, or else the best of all."""
    worthwhile = [key for key, saving in savings.items() if _verdict(saving) == "switch"]
    if guarded is not None and guarded in worthwhile:
        longest = LONGER_TAIL * tail(outcomes[guarded], measure)
        worthwhile = [
            key
            for key in worthwhile
            if savings[key].share >= savings[guarded].share + NEGLIGIBLE
            and tail(outcomes[key], measure) <= longest
        ] or [guarded]
    return max(worthwhile or savings, key=lambda key: savings[key].share, default=BASELINE)


def _verdict(saving: Saving) -> Verdict:
    if saving.share <= 0:
        return "keep"
    if saving.share < NEGLIGIBLE:
        return "negligible"
    return "switch" if saving.low > 0 else "unclear"


def _needed(saving: Saving, count: int) -> int:
    """Return the items at which the same saving would very likely be clear, to two digits.

    The interval narrows as the root of the count. Twice the count at which it would just exclude
    0 gives about four chances in five.
    """
    needed = math.ceil(2 * count * (1 - saving.low / saving.share) ** 2)
    step: int = 10 ** max(len(str(needed)) - 2, 0)
    return -(-needed // step) * step


def _overload_notes(pace: Pace) -> list[str]:
    if not 1 <= pace.load < math.inf:
        return []
    return [
        Caveat(
            f"The replay is overloaded: at a load of {pace.load:.3g} the queue keeps growing, so "
            f"its times depend on the length of the data; {pace.suggestion}."
        )
    ]


def _interval_note(stretches: int) -> str:
    parts = "one stretch" if stretches == 1 else f"{stretches} stretches"
    return (
        f"The interval of the saving comes from {parts} of the replay, cut where the queue had "
        "nearly cleared. It allows for the number of policies that were tried."
    )
