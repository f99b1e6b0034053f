import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.models.notes import Caveat
from indexrule.models.policies.class_tree import ClassTree, Split
from indexrule.models.policies.features import Feature
from indexrule.models.policies.head_start import HeadStartPolicy, JobClass

BY_AGE = ir.AgePolicy(ir.AgeCurve([0, 600], [2, 1], 1e6), size="Elapsed", in_seconds=True)
HEAD_STARTS = HeadStartPolicy(
    ClassTree(
        [Feature("JobName", "label"), Feature("Timelimit", "duration")],
        Split("JobName", 0, Split("Timelimit", 1, 2, at_most=1800), among=["a b"]),
    ),
    [JobClass("named", 1, 1, 300), JobClass("short", 1, 1, 100), JobClass("long", 1, 1, 0)],
)
SQUEUE = """\
Mon Mar 04 09:00:00 2024
   JOBID     NAME ST   TIME TIME_LIMIT         SUBMIT_TIME NODELIST(REASON)
       1        x  R  12:30      30:00 2024-03-04T07:00:00 n1
       2        x PD   0:00 1-00:00:00 2024-03-04T08:00:00 (Nodes are DOWN, DRAINED)
       3        x PD   0:00      30:00 2024-03-04T08:01:00 (Priority)
       4      a b PD   0:00  UNLIMITED 2024-03-04T08:06:00 (Priority)
       5        x CG   9:00      30:00 2024-03-04T07:00:00 n2
"""


def ages(work):
    return dict(work.to_frame()[["item", "age"]].values.tolist())


def caveats(work):
    return [note for note in work.notes if isinstance(note, Caveat)]


@pytest.mark.parametrize("raw", [False, True])
def test_limits_match_however_they_are_spelt(cases, saved, raw):
    text = (cases / "traces/sacct_timelimit.txt").read_text()
    if raw:
        text = text.replace("Timelimit", "TimelimitRaw").replace("|00:30:00|C", "|30|C")
        text = text.replace("|04:00:00|C", "|240|C")
    policy = ir.fit_job_policy(saved(text), by="Timelimit" + "Raw" * raw)
    work = ir.rank_waiting(policy, cases / "traces/squeue_timelimit.txt")
    assert (work.order, caveats(work)) == (("702", "701"), [])
    assert work.values == pytest.approx([1 / 8400, 1 / 480], rel=1e-3)
    assert work.columns == {"item": "JOBID", "age": "TIME", "by": ("TIME_LIMIT",)}


def test_a_policy_that_holds_limits_as_labels_matches_them_too(cases):
    curves = {"00:30:00": ir.AgeCurve([0], [2], 9), "04:00:00": ir.AgeCurve([0], [1], 9)}
    policy = ir.AgePolicy(ir.AgeCurve([0], [5], 9), curves, by="Timelimit", in_seconds=True)
    assert ir.rank_waiting(policy, cases / "traces/squeue_timelimit.txt").values.tolist() == [1, 2]


def test_steps_are_not_jobs(cases):
    work = ir.rank_waiting(BY_AGE, cases / "formats/sacct_running.txt")
    assert ages(work) == {"8001": 4200, "8002": 0}


def test_an_invalid_time_is_age_zero(cases):
    work = ir.rank_waiting(BY_AGE, cases / "formats/squeue_invalid.txt")
    assert ages(work) == {"8001": 245, "8002": 0, "8003": 0}
    assert "row 3: 'INVALID'" in caveats(work)[0]


def test_a_job_in_several_rows_is_ranked_once(saved):
    rows = (
        "1|05:00|REQUEUED\n1|01:00|RUNNING\n2+0|02:00|RUNNING\n2+1|02:00|RUNNING\n3|09:00|FAILED\n"
    )
    assert ages(ir.rank_waiting(BY_AGE, saved("JobID|Elapsed|State\n" + rows))) == {
        "1": 360,
        "2+0": 120,
    }


def test_squeue_as_it_prints_by_default(saved):
    assert ages(ir.rank_waiting(BY_AGE, saved(SQUEUE))) == {"1": 750, "2": 0, "3": 0, "4": 0}
    frame = ir.rank_waiting(HEAD_STARTS, saved(SQUEUE)).to_frame()
    assert frame[["item", "class", "key"]].values.tolist() == [
        ["3", "short", -40],
        ["2", "long", 0],
        ["4", "named", 60],
    ]


@given(
    st.lists(
        st.tuples(
            st.integers(0, 400),
            st.sampled_from(["a b", "x", None]),
            st.none() | st.integers(0, 4000),
        ),
        max_size=8,
    )
)
def test_the_order_is_that_of_the_policy_s_own_keys(jobs):
    frame = pd.DataFrame(jobs, columns=["arrival", "JobName", "Timelimit"]).assign(
        id=range(len(jobs))
    )
    keys = [
        HEAD_STARTS.priority({"JobName": name, "Timelimit": limit}, at) for at, name, limit in jobs
    ]
    expected = sorted(range(len(jobs)), key=keys.__getitem__)
    assert ir.rank_waiting(HEAD_STARTS, frame).ranking.tolist() == expected


def test_what_is_missing_from_the_list_is_said(run_cli, examples, saved):
    policy = examples / "service_policy.toml"
    found = run_cli("next", policy, saved("id,endpoint\na,/report\nb,/login\n"))
    text = " ".join(found.stdout.split())
    assert text.startswith("Start 'b' next.")
    assert all(part in text for part in ("no column 'pages'", "arrive together", "by 'endpoint'"))
    waited = saved("id,endpoint,n,wait_s\na,/report,1,26\nb,/login,1,0\n")
    assert run_cli("next", policy, waited, "--by", "n", "--json").json["next"]["item"] == "a"
    assert "name its column with --by" in run_cli("next", policy, saved("id\na\n")).stderr
    assert "leave out --age" in run_cli("next", policy, waited, "--age", "n").stderr


def test_a_policy_by_age_with_a_tree_and_a_patience(saved):
    curves = {
        name: ir.AgeCurve([0], [start], 1e6) for name, start in [("a", 400), ("b", 30), ("c", 0)]
    }
    policy = ir.AgePolicy(curves["c"], curves, tree=HEAD_STARTS.tree, patience=60, in_seconds=True)
    frame = ir.rank_waiting(policy, saved(SQUEUE)).to_frame()
    assert frame[["item", "class", "index"]].values.tolist() == [
        ["1", "b", 3960 + 30],
        ["4", "a", 400],
        ["2", "c", 360],
        ["3", "b", 300 + 30],
    ]


def test_a_table_that_lists_ended_jobs_gets_a_warning(saved):
    policy = ir.fit_job_policy(saved("size\n" + "1\n9\n" * 20, "jobs.csv"))
    work = ir.rank_waiting(policy, saved("id,age,status\na,0,queued\nb,1,completed\n"))
    assert len(work.order) == 2
    assert any("they have ended: 1 item" in note for note in work.notes)


@pytest.mark.parametrize(
    ("name", "order"), [("timelimit (min)", ("b", "a")), ("timelimit", ("a", "b"))]
)
def test_a_limit_in_plain_numbers_needs_its_unit(name, order):
    jobs = pd.DataFrame({"id": ["a", "b"], "JobName": "x", "wait_s": 0, name: [240, 30]})
    work = ir.rank_waiting(HEAD_STARTS, jobs)
    assert work.order == order
    assert any("have no unit" in note for note in caveats(work)) == (name == "timelimit")
