from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.models.policies.class_tree import ClassTree, Split
from indexrule.models.policies.features import Feature
from indexrule.models.policies.head_start import HeadStartPolicy, JobClass

PRINTED = Path(__file__).parents[3] / "fixtures" / "slurm"
HEADER = "JobID|Submit|Elapsed|State|AllocCPUS"


def sacct(*rows):
    lines = (
        f"{job}|2024-03-04T08:{minute:02}:00|00:00:{size:02}|{state}|2"
        for job, minute, size, state in rows
    )
    return "\n".join([HEADER, *lines, ""])


def padded(text, width=20):
    header, *rows = (line.split("|") for line in text.splitlines())
    lines = [header, ["-" * width] * len(header), *rows]
    cut = lambda cell: cell if len(cell) <= width else cell[: width - 1] + "+"  # noqa: E731
    return "".join(" ".join(cut(cell).rjust(width) for cell in line) + " \n" for line in lines)


@pytest.mark.parametrize(
    ("rows", "sizes", "so_far"),
    [
        ([(1, 0, 5, "PREEMPTED"), (1, 2, 6, "NODE_FAIL"), (1, 4, 7, "TIMEOUT")], [18], None),
        ([(1, 4, 7, "COMPLETED"), (1, 0, 5, "REQUEUED")], [12], None),
        ([(1, 0, 5, "REQUEUED"), (1, 2, 0, "CANCELLED by 7")], [5], None),
        ([(1, 0, 5, "REQUEUED"), (1, 2, 0, "PENDING")], [], [5]),
        ([(1, 0, 5, "REQUEUED"), (1, 2, 3, "RUNNING")], [], [8]),
        ([(1, 0, 5, "COMPLETED"), (1, 9, 7, "COMPLETED")], [5, 7], None),
        ([(1, 0, 5, "RUNNING"), (1, 0, 7, "COMPLETED")], [7], None),
        (
            [("1_1", 0, 5, "FAILED"), ("1_2", 0, 5, "FAILED"), ("1_2.0", 0, 5, "FAILED")],
            [5, 5],
            None,
        ),
        ([("1+0", 0, 5, "COMPLETED"), ("1+1", 0, 7, "RUNNING")], [], [7]),
    ],
    ids=[
        "thrice",
        "newest first",
        "cancelled",
        "pending",
        "running",
        "id reused",
        "twice",
        "array",
        "het",
    ],
)
@pytest.mark.parametrize("form", [str, padded])
def test_one_job_in_several_rows(saved, rows, sizes, so_far, form):
    trace = ir.read_trace(saved(form(sacct(*rows, (99, 30, 1, "COMPLETED")))))
    assert trace.sizes.tolist() == [*sizes, 1]
    assert (trace.unfinished and trace.unfinished.sizes.tolist()) == so_far
    assert len(trace.sizes) + sum(trace.set_aside.values()) == len(rows) + 1
    assert trace.arrivals[-1] == (1800 if sizes else 0)


@given(
    st.lists(st.lists(st.integers(1, 59), min_size=1, max_size=3), min_size=1, max_size=5),
    st.randoms(),
)
def test_requeued_runs_add_up_in_any_order_of_rows(saved, jobs, random):
    rows = [
        (job, job + 10 * run, size, "REQUEUED" if run + 1 < len(runs) else "COMPLETED")
        for job, runs in enumerate(jobs)
        for run, size in enumerate(runs)
    ]
    random.shuffle(rows)
    assert ir.read_trace(saved(sacct(*rows))).sizes.tolist() == list(map(sum, jobs))


def test_a_heterogeneous_job_holds_the_processors_of_all_its_parts(saved):
    trace = ir.read_trace(saved(sacct(("1+0", 0, 5, "COMPLETED"), ("1+1", 0, 7, "COMPLETED"))))
    assert (trace.sizes.tolist(), trace.widths.tolist()) == ([7], [4])


def test_width_limit_and_features_need_no_flag(saved):
    text = (
        "JobID|User|Partition|ElapsedRaw|TimelimitRaw|ReqTRES|MaxRSS\n"
        "1|ann|p|50|30|billing=4,cpu=4,mem=8G|1\n2|bob|p|70|Partition_Limit|cpu=16,node=1|2\n"
    )
    trace = ir.read_trace(saved(text), by="auto")
    np.testing.assert_array_equal([trace.widths, trace.limits], [[4, 16], [1800, np.nan]])
    assert list(trace.features) == ["User", "ReqCPUS", "TimelimitRaw"]
    with pytest.raises(ir.ModelError, match="not known when a job arrives"):
        ir.read_trace("t.csv", by="MaxRSS")


def test_steps_are_known_by_their_blanks_when_ids_are_cut_or_absent(saved):
    rows = [
        "123456789_1001|p|00:00:05",
        "123456789_1001.batch||00:00:05",
        "123456789_1002|p|00:00:06",
    ]
    text = "\n".join(["JobID|Partition|Elapsed", *rows])
    trace = ir.read_trace(saved(padded(text, 12)))
    assert (trace.sizes.tolist(), "cut short" in trace.notes[0]) == ([5, 6], True)
    assert ir.read_trace(saved("Partition|Elapsed\np|00:00:05\n|00:00:05\n")).sizes.tolist() == [5]


def test_padded_names_keep_their_spaces_and_quotes(saved):
    text = padded('JobID|JobName|Elapsed\n1|"a, b|00:00:05\n2|c d|00:00:06')
    assert (
        ir.read_trace(saved(text + text.replace("1 ", "3 ").replace("2 ", "4 ")), by="JobName").by
        == ('"a, b', "c d") * 2
    )


def test_jobcomp(saved):
    line = (
        "JobId={} UserId=ann(1000) GroupId=lab(100) Name=my job JobState={} Partition=debug "
        "TimeLimit=30 StartTime=2024-03-04T08:00:{} EndTime=2024-03-04T08:00:{} NodeList=n1 "
        "NodeCnt=1 ProcCnt=4 WorkDir=/a b Account= SubmitTime=2024-03-04T08:00:00 ExitCode=0:0 \n"
    )
    runs = [(1, "PENDING", 10, 15), (2, "FAILED", 15, 17), (1, "COMPLETED", 20, 50)]
    trace = ir.read_trace(saved("".join(line.format(*run) for run in runs)), by=["User", "JobName"])
    assert (trace.sizes.tolist(), trace.widths[0], trace.limits[0]) == ([35, 2], 4, 1800)
    assert [each.labels for each in trace.features.values()] == [("ann",), ("my job",)]


@pytest.mark.parametrize(
    "name",
    [
        *("sacct_parsable2.txt", "sacct_parsable_allocations.txt", "sacct_fixed.txt"),
        *("sacct_all.txt", "jobcomp_filetxt.log"),
    ],
)
def test_what_slurm_22_05_printed(name):
    trace = ir.read_trace(PRINTED / name, by="auto")
    assert sorted(trace.sizes) == [1, 1, 2, 2, 2, 2, 3]
    assert (trace.widths.sum(), np.nanmax(trace.limits), trace.system) == (9, 86400, "cluster")
    assert "my job" in trace.features["JobName"].labels
    assert trace.features["Timelimit"].in_seconds


@pytest.mark.parametrize("name", ["long", "all", "fields", "Format"])
def test_what_squeue_22_05_printed(name):
    features = [Feature("JobName", "label"), Feature("Timelimit", "duration")]
    root = Split("JobName", 0, Split("Timelimit", 1, 2, at_most=300), among=["wide job"])
    classes = [JobClass(rule, 1, 1, start) for rule, start in [("a", 9), ("b", 5), ("c", 0)]]
    policy = HeadStartPolicy(ClassTree(features, root), classes)
    order = ir.rank_waiting(policy, PRINTED / f"squeue_{name}.txt").order
    assert [job[:2] for job in order] == ["11", "12", "13"]
