"""The exported script, in a plain Lua interpreter and on a real Slurm."""

import subprocess
import time
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import indexrule as ir
from indexrule.deploy.export import export_policy
from indexrule.deploy.slurm import PROMOTE_PENDING
from indexrule.models.policies.class_tree import ClassTree, Split
from indexrule.models.policies.features import Feature
from indexrule.models.policies.head_start import STRICT, HeadStartPolicy, JobClass
from tests.deploy.policies import by_label, head_start_by_walking, random_jobs, random_policies
from tests.deploy.servers import eventually, not_installed, slurm_cluster, why_no_slurm

NICE_ZERO, UNSET = 2**31, 2**32 - 2


@pytest.fixture
def nice_of(require, tmp_path):
    """Return the nice that a policy's script gives to each of some requests."""
    require(not_installed("lua5.1"))

    def lua(value):
        if isinstance(value, dict):
            return "{" + ",".join(f"{key}={lua(item)}" for key, item in value.items()) + "}"
        return f"string.char({str(list(value.encode()))[1:-1]})" if type(value) is str else value

    def run(policy, requests, field="nice", **options):
        export_policy(policy, "slurm", tmp_path, **options)
        program = "slurm = {SUCCESS = 0}\nassert(dofile('job_submit.lua') == 0)\n" + "".join(
            f"job = {lua({'nice': UNSET} | request)}\n"
            "assert(slurm_job_submit(job, {}, 1000) == 0)\n"
            f"print(string.format('%.0f', job.{field}))\n"
            for request in requests
        )
        printed = subprocess.check_output(["lua5.1", "-"], input=program.encode(), cwd=tmp_path)
        return [int(line) - NICE_ZERO for line in printed.split()]

    return run


@settings(max_examples=25)
@given(random_policies(), st.lists(random_jobs, min_size=10, max_size=10))
def test_nice_is_the_largest_head_start_less_the_jobs_own(nice_of, policy, jobs):
    jobs = [{"ReqCPUS": 1} | job for job in jobs]
    names = {"User": "user_name", "JobName": "name", "ReqCPUS": "min_cpus"}
    requests = [
        {names[key]: value for key, value in job.items() if key in names}
        | {"time_limit": job["Timelimit"] // 60 if "Timelimit" in job else UNSET}
        for job in jobs
    ]
    largest = max(max([each.head_start, *each.head_starts]) for each in policy.classes)
    expected = [round(largest - head_start_by_walking(policy, job)) for job in jobs]
    assert nice_of(policy, requests) == expected


def test_a_users_own_nice_is_kept_and_never_overflows(nice_of):
    requests = [{"name": "long", "nice": NICE_ZERO + own} for own in (0, 25, -25, 2**31 - 3)]
    assert nice_of(by_label("name", {"short": 60}), requests) == [60, 85, 35, 2**31 - 3]


def test_an_error_in_the_script_rejects_no_job(nice_of):
    assert nice_of(by_label("name", {"a": 60}), [{"name": {}, "nice": NICE_ZERO + 1}]) == [1]


def test_labels_are_read_as_in_python(nice_of):
    policy, names = by_label("team", {7: 60, "true": 20}), ["7", " 7.0", "07", "True", "", " "]
    nice = nice_of(policy, [{"account": name} for name in names], fields={"team": "account"})
    assert nice == [60 - policy.head_start({"team": name}) for name in names]
    assert nice_of(by_label("user_id", {1000: 60}), [{"user_id": 1000}, {"user_id": 5}]) == [0, 60]


def test_a_job_that_names_no_qos_has_the_one_that_slurm_will_give_it(nice_of):
    requests = [{"qos": "high", "default_qos": "low"}, {"default_qos": "low"}, {}]
    assert nice_of(by_label("QOS", {"high": 9, "low": 7, "normal": 4}), requests) == [0, 2, 5]


@pytest.mark.parametrize(
    ("feature", "at_most"),
    [
        (Feature("TimelimitRaw", "number"), 30),
        (Feature("requested_time", "number"), 1800),
        (Feature("limit (min)", "duration", 60), 1800),
    ],
)
def test_a_limit_is_compared_in_the_unit_of_its_column(nice_of, feature, at_most):
    tree = ClassTree([feature], Split(feature.name, 0, 1, at_most))
    policy = HeadStartPolicy(tree, [JobClass("", 1, 1, x) for x in (9, 0)], patience=1)
    assert nice_of(policy, [{"time_limit": x} for x in (30, 31, 2**32 - 1)]) == [0, 9, 9]


def test_without_a_guard_nothing_ages_and_the_order_fits_in_nice(nice_of):
    policy = by_label("name", {"a": 40 * STRICT, "b": STRICT}, patience=None)
    assert nice_of(policy, [{"name": name} for name in "abc"]) == [0, 100, 200]
    late = [{"begin_time": 2_000_000_000 + delay} for delay in (0, 500)]
    for patience, lost in ((None, 0), (10, 500)):
        first, second = nice_of(by_label("name", {}, patience=patience), late, "site_factor")
        assert first - second == lost


ODD_NAME = 'it\'s "é" ]] --\\'
AGEING_LEAD = 6


@pytest.fixture(scope="module")
def policy():
    features = [
        Feature("User", "label"),
        Feature("JobName", "label"),
        Feature("Partition", "label"),
        Feature("Timelimit", "duration"),
        Feature("ReqCPUS", "number"),
    ]
    by_limit = Split("Timelimit", 3, Split("Timelimit", 4, 5, at_most=5400), at_most=1800)
    by_partition = Split("Partition", by_limit, 6, among=["main"])
    by_user = Split("User", 2, by_partition, among=["nobody"])
    root = Split("JobName", 0, Split("JobName", 1, by_user, among=["ages"]), among=[ODD_NAME])
    head_starts = [9000, 9000 - AGEING_LEAD, 1000, 7000, 5000, 3000, 0]
    classes = [JobClass("", 1, 1, head_start) for head_start in head_starts]
    classes[3] = JobClass("", 1, 1, 7000, edges=[3], head_starts=[7000, 6000])
    return HeadStartPolicy(
        ClassTree(features, root), classes, system="cluster", patience=1000, step_feature="ReqCPUS"
    )


@pytest.fixture(scope="module")
def slurm(require, policy):
    require(why_no_slurm())
    files = export_policy(policy, "slurm").files
    with slurm_cluster(files, "Include {folder}/indexrule-slurm.conf\n") as cluster:
        yield cluster


def block(slurm):
    """Fill the node, so that the next jobs wait."""
    job = slurm.submit("-n", "4", script="sleep 600")
    eventually(lambda: slurm.queue("State").get(job) == "RUNNING", slurm.logs)
    return job


def order_of_running(slurm, blocker, jobs):
    """Free the node, and return the order in which these jobs, of which no two fit, ran."""
    slurm.run("scancel", blocker)
    eventually(lambda: not slurm.queue("State"), slurm.logs)
    lines = (slurm.folder / "completed.log").read_text().splitlines()
    ended = [int(line.split()[0].removeprefix("JobId=")) for line in lines]
    return [job for job in ended if job in jobs]


def test_real_jobs_start_in_the_order_of_the_policy(slurm):
    blocker = block(slurm)
    nice = {
        slurm.submit("-n", "3", "-p", "debug"): 9000,
        slurm.submit("-n", "3", "--nice=500", user="nobody"): 8500,
        slurm.submit("-n", "3", "-t", "UNLIMITED"): 6000,
        slurm.submit("-n", "3"): 4000,  # with the default partition, and its limit of 90 minutes
        slurm.submit("-n", "2", "-c", "2", "-t", "30"): 3000,
        slurm.submit("-n", "3", "-t", "30"): 2000,
        slurm.submit("-n", "3", "-J", ODD_NAME): 0,
    }
    assert slurm.queue("Nice") == {job: str(n) for job, n in nice.items()} | {blocker: "4000"}
    assert order_of_running(slurm, blocker, nice) == list(nice)[::-1]
    assert "indexrule:" not in slurm.logs()


def test_a_real_long_job_ages_past_newer_short_ones(slurm):
    blocker = block(slurm)
    long = slurm.submit("-n", "3", "-J", "ages")
    early = slurm.submit("-n", "3", "-J", ODD_NAME)
    time.sleep(AGEING_LEAD + 1)
    late = [slurm.submit("-n", "3", "-J", ODD_NAME) for _ in range(2)]
    submitted = {job: datetime.fromisoformat(at) for job, at in slurm.queue("SubmitTime").items()}
    order = order_of_running(slurm, blocker, [long, early, *late])
    assert order[2:] == late
    if (submitted[early] - submitted[long]).seconds < AGEING_LEAD - 1:  # unless sbatch stalled
        assert order[:2] == [early, long]


def test_the_command_for_pending_jobs_puts_them_first(slurm):
    blocker = block(slurm)
    old = slurm.submit("-n", "3", user="nobody")
    slurm.run("scontrol", "update", f"JobId={old}", "SiteFactor=0")  # as without the script
    slurm.run("sh", "-c", PROMOTE_PENDING)
    new = slurm.submit("-n", "3", "-J", ODD_NAME)
    assert order_of_running(slurm, blocker, [old, new]) == [old, new]


def test_a_user_who_resets_nice_keeps_the_points_of_the_class(slurm):
    job = slurm.submit("--begin=now+1hour", "--nice=500", user="nobody")
    slurm.run("scontrol", "update", f"JobId={job}", "Nice=7", user="nobody")
    assert slurm.queue("Nice")[job] == "8007"
    slurm.run("scancel", job)


def test_the_readers_take_what_a_real_slurm_prints(slurm, policy, run_cli, tmp_path):
    slurm.submit("-J", "two words", "-t", "1-00:00:00", "-n", "2", script="sleep 2")
    eventually(lambda: not slurm.queue("State"), slurm.logs)
    blocker = block(slurm)
    options = [
        ["-p", "debug"],
        [],
        ["-t30", "-N1", "--ntasks-per-node=4"],
        ["-t", "30"],
        ["-J", ODD_NAME],
    ]
    pending = [slurm.submit(*each) for each in options]
    (waiting := tmp_path / "squeue.txt").write_text(
        slurm.run("squeue", "-o", "%i|%u|%a|%P|%q|%j|%V|%l|%C|%T")
    )
    ir.save_policy(policy, tmp_path / "policy.toml")
    listed = run_cli("next", tmp_path / "policy.toml", waiting, "--csv").rows
    priorities = slurm.queue("PriorityLong")
    by_slurm = sorted(pending, key=lambda job: -int(priorities[job]))
    assert [int(row["item"]) for row in listed] == by_slurm == pending[::-1]
    slurm.run("scancel", *pending, blocker)

    trace = ir.read_trace(slurm.folder / "completed.log", by="auto")
    names = trace.features["JobName"]
    (job,) = (k for k, code in enumerate(names.values) if names.labels[code] == "two words")
    assert (trace.system, trace.widths[job], trace.limits[job]) == ("cluster", 2, 86400)
    assert 2 <= trace.sizes[job] < 60
