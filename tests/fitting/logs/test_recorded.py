from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.fitting.logs.recorded import office_of
from indexrule.fitting.logs.teams import merged_order
from indexrule.fitting.logs.timeline import Timeline
from indexrule.models.notes import Caveat
from indexrule.simulation.replay.cases.recorded import replay_without_queues
from tests.fitting.logs.drawn_logs import frame_of, small_logs, with_dates
from tests.fitting.logs.simulated_office import (
    LAB,
    Process,
    Step,
    draw_cases,
    example_cases,
    held_out_mean,
    run_office,
)

# Two bottlenecks in a row, each with a quick step and a slow one.
TWO_DESKS = Process(
    gap=20,
    steps={
        "intake": Step("door", 0.5, {"draft": 0.25, "glance": 0.75}),
        "draft": Step("writers", 50, {"audit": 0.3, "stamp": 0.7}),
        "glance": Step("writers", 5, {"audit": 0.3, "stamp": 0.7}),
        "audit": Step("checkers", 45),
        "stamp": Step("checkers", 4),
    },
    teams={"door": ["Dee"], "writers": ["Ann"], "checkers": ["Bo"]},
)


def planted(process, count=2500, seed=0, **options):
    cases = draw_cases(process, count, seed)
    log = run_office(process, cases)
    return cases, log, ir.compare_on_log(log, **options)


def obtained(process, cases, order):
    before, after = (
        held_out_mean(run_office(process, cases, each)) for each in (None, list(order))
    )
    return 1 - after / before


@pytest.mark.parametrize("process", [LAB, TWO_DESKS])
@pytest.mark.parametrize("seed", range(3))
def test_the_saving_predicted_is_the_saving_obtained(process, seed):
    cases, log, result = planted(process, seed=seed)
    assert (result.basis, result.verdict) == ("recorded", "switch")
    assert result.recorded.observed == pytest.approx(held_out_mean(log))
    saving = obtained(process, cases, result.policy.indices.order)
    assert saving > 0.2
    assert result.saving.share == pytest.approx(saving, abs=0.02)


def test_each_team_is_ordered_by_its_own_work():
    result = planted(LAB)[2]
    assert [team.workers for team in result.recorded.teams[:1]] == [("Eva", "Farid")]
    assert {team.workers for team in result.recorded.teams[1:]} == {
        ("Amira",),
        ("Ben", "Chen", "Dara"),
    }
    # Work until the doctors are done: 6 min from signing, 50 from screening, 85 from examining.
    doctors = [step for step in result.recorded.tested_order if LAB.steps[step].team == "doctors"]
    assert doctors == ["sign report", "screen", "examine", "order stain"]


def test_the_orders_do_not_depend_on_the_held_out_cases():
    _, log, result = planted(TWO_DESKS, 400)
    late = log["case"] >= 200
    swapped = log["activity"].replace({"draft": "glance", "glance": "draft"})
    changed = ir.compare_on_log(log.assign(activity=log["activity"].mask(late, swapped)))
    assert changed.recorded.tested_order == result.recorded.tested_order
    assert changed.recorded.share("index") > 1
    assert changed.recommended == "fifo"


@given(st.lists(st.permutations("abcdef").map(lambda order: order[:3]), max_size=4))
def test_a_merged_order_keeps_each_team_that_does_not_conflict(orders):
    merged, placed = merged_order(orders), set()
    assert sorted(merged) == sorted({step for order in orders for step in order})
    for order in orders:
        if len(placed & set(order)) < 2:
            assert [step for step in merged if step in order] == list(order)
        placed |= set(order)


def test_a_team_that_shares_one_queue_is_told_what_it_would_save():
    process = replace(LAB, gap=27, shared=("bench", "doctors"))
    cases, _, result = planted(process, 4000)
    shared = result.recorded.shared
    saving = obtained(process, cases, result.recorded.tested_order)
    assert 1 - shared.share("index") == pytest.approx(saving, abs=0.02)
    assert result.saving.share < shared.saving.share - 0.02


def test_one_name_for_several_people_is_replayed_with_as_many_places():
    process = replace(LAB, gap=27, shared=("bench", "doctors"))
    cases = draw_cases(process, 2500, 0)
    log = run_office(process, cases)
    result = ir.compare_on_log(log.assign(worker=log["activity"].map(lambda x: LAB.steps[x].team)))
    saving = obtained(process, cases, result.policy.indices.order)
    assert result.saving.share == pytest.approx(saving, abs=0.02)
    assert any("several steps in progress (2: 'bench', 'doctors')" in x for x in result.notes)


def test_ends_that_are_entered_late_do_not_hide_a_bottleneck():
    cases, log, _ = planted(TWO_DESKS)
    sloppy = (log["activity"] == "audit") & (log["case"] % 3 == 0)
    result = ir.compare_on_log(log.assign(end=log["end"] + 6 * sloppy))
    saving = obtained(TWO_DESKS, cases, result.policy.indices.order)
    assert result.saving.share == pytest.approx(saving, abs=0.03)


def test_working_hours_stop_the_clock_at_night():
    cases = draw_cases(TWO_DESKS, 1500, 0)

    def by_day(order=None):
        log = run_office(TWO_DESKS, cases, order)
        return log.assign(**{k: log[k] + 960 * (log[k] // 480) for k in ("start", "end")})

    result = ir.compare_on_log(with_dates(by_day()), working_hours="08:00-16:00")
    before, after = map(held_out_mean, (by_day(), by_day(list(result.policy.indices.order))))
    assert result.recorded.outcomes["fifo"].mean == pytest.approx(60 * before, rel=0.005)
    assert result.saving.share == pytest.approx(1 - after / before, abs=0.01)


def test_held_out_cases_wait_for_the_work_that_earlier_ones_left():
    rows = [("a", "long", 0, 10, "Ann"), ("b", "ask", 1, 2, "Bo"), ("b", "short", 10, 11, "Ann")]
    recorded = ir.compare_on_log(frame_of(rows)).recorded
    assert (recorded.observed, recorded.outcomes["index"].mean) == (10, 10)
    assert recorded.outcomes["fifo"].wait == 8


def test_leaving_out_the_cases_that_ended_long_before_changes_nothing(monkeypatch):
    _, log, whole = planted(LAB)
    monkeypatch.setattr("indexrule.fitting.logs.recorded._WARM_UP", 600)
    assert ir.compare_on_log(log).recorded.outcomes == whole.recorded.outcomes


def test_a_queue_before_the_first_step_is_warned_of_and_found_once_arrivals_are_rows():
    cases = draw_cases(TWO_DESKS, 1500, 0)
    log = run_office(TWO_DESKS, cases)
    unseen = ir.compare_on_log(log[log["activity"] != "intake"])
    assert any("queue before their first step" in note for note in unseen.notes)
    door = log["activity"] == "intake"
    arrivals = log.assign(
        start=log["start"].mask(door, log["end"]), worker=log["worker"].mask(door)
    )
    seen = ir.compare_on_log(arrivals)
    assert not any("queue before their first step" in note for note in seen.notes)
    saving = obtained(TWO_DESKS, cases, ["intake", *seen.policy.indices.order])
    assert seen.saving.share == pytest.approx(saving, abs=0.02)


def test_steps_with_no_worker_keep_their_wait():
    _, log, _ = planted(TWO_DESKS, 400)
    result = ir.compare_on_log(log.assign(worker=log["worker"].where(log["worker"] == "Dee")))
    for outcome in result.recorded.outcomes.values():
        assert outcome.mean == pytest.approx(held_out_mean(log))
    assert any("with no worker" in note and isinstance(note, Caveat) for note in result.notes)


@given(small_logs())
def test_no_delay_is_lost_or_invented(rows):
    timeline = Timeline(ir.read_event_log(frame_of(rows)))
    office = office_of(timeline)
    assert (office.delay >= 0).all()
    assert (replay_without_queues(office) <= timeline.done).all()
    waits = np.where(office.overlaps, office.delay, timeline.work_start - timeline.work_ready)
    assert replay_without_queues(office._replace(delay=waits)).tolist() == timeline.done.tolist()
    for worker, capacity in enumerate(office.capacity):
        own = office.worker == worker
        start, end = timeline.work_start[own], timeline.work_start[own] + office.hold[own]
        assert all(((start <= tick) & (tick < end)).sum() <= capacity for tick in range(50))


def test_a_delay_that_a_busy_worker_hides_is_not_trusted_but_its_gain_is_named():
    process = replace(LAB, steps=LAB.steps | {"examine": replace(LAB.steps["examine"], delay=1000)})
    cases, log, result = planted(process)
    assert (result.recorded.trusted, result.verdict, result.recommended) == (
        False,
        "unclear",
        "fifo",
    )
    assert "cannot be trusted" in ir.advice(result)
    assert "a reason to try it" in ir.advice(result)
    gain = result.saving.share * result.recorded.outcomes["fifo"].mean
    real = obtained(process, cases, result.recorded.order) * held_out_mean(log)
    assert gain == pytest.approx(real, rel=0.25)


def test_an_office_that_already_has_a_good_order_is_not_told_to_change():
    log = run_office(
        TWO_DESKS, draw_cases(TWO_DESKS, 1500, 0), ["intake", "glance", "draft", "stamp", "audit"]
    )
    result = ir.compare_on_log(log)
    assert result.verdict == "unclear"
    assert ir.advice(result).startswith("Keep the present order of work")


def test_idle_workers_get_no_saving_though_the_pooled_replay_shows_one(cases):
    result = ir.compare_on_log(cases / "logs/outside_delay.csv")
    assert (result.verdict, result.recommended, result.saving.share) == ("keep", "fifo", 0)
    assert result.recorded.observed == 310 * 60
    assert result.share("index") == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize("options", [{"load": 0.8}, {"servers": 3}])
def test_a_load_or_servers_ask_for_the_pooled_replay(examples, options):
    result = ir.compare_on_log(examples / "lab_log.csv", **options)
    assert (result.basis, result.saving) == ("pooled", result.pooled.saving)
    assert result.saving != result.recorded.saving
    assert "if anyone could do any step" in ir.advice(result)


def test_costs_are_paid_in_the_recorded_replay():
    _, log, result = planted(TWO_DESKS, 600, costs={"audit": 100})
    assert result.recorded.measure == "cost"
    order = result.recorded.tested_order
    assert order.index("audit") < order.index("stamp")
    late = log[log["case"] >= 300].sort_values(["case", "start"])
    spent = late["end"] - late.groupby("case")["end"].shift().fillna(late["start"])
    paid = (spent * np.where(late["activity"] == "audit", 100, 1)).sum() / 300
    assert result.recorded.outcomes["fifo"].cost == pytest.approx(paid)


def test_the_example_is_the_simulated_laboratory(examples):
    drawn, stored = (
        with_dates(run_office(LAB, example_cases())),
        pd.read_csv(examples / "lab_log.csv"),
    )
    assert drawn.astype(str).values.tolist() == stored.values.tolist()


@pytest.mark.realdata
@pytest.mark.parametrize(
    "name",
    [
        "bpic2012/BPI_Challenge_2012_W_Two_TS.xes.gz",
        "bpic2017/BPIC_2017_W.csv.gz",
        "production/Production.csv",
    ],
)
def test_order_does_not_matter_in_the_real_logs(data, name):
    result = ir.compare_on_log(data / name)
    assert result.recorded.outcomes["fifo"].mean == pytest.approx(result.recorded.observed, rel=0.1)
    assert all(abs(result.recorded.share(key) - 1) < 0.002 for key in result.outcomes)
    assert result.recommended == "fifo"
    assert ir.advice(result).startswith("The order of work does not matter")
