import pickle
import subprocess
import sys

import pytest

import indexrule as ir
from indexrule.deploy.export import export_policy
from indexrule.deploy.llm_servers import request_priority
from tests.deploy.policies import by_label

BY_USER = by_label("User", {"ann": 3600}, system="cluster")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ir.save_policy(BY_USER, "policy.toml")
    return tmp_path


def test_the_command_writes_what_the_python_call_returns(run_cli, folder):
    printed = run_cli("export", "policy.toml", "--for", "slurm", "--json").json
    export = export_policy(BY_USER, "Slurm")
    assert {name: (folder / name).read_text() for name in printed["files"]} == export.files
    assert printed["fields"] == {"User": "user"}
    assert [row["setting"] for row in printed["settings"]] == export.to_frame()["setting"].tolist()
    assert printed["advice"] == ir.advice(export_policy(BY_USER, "slurm", "."))
    assert pickle.loads(pickle.dumps(export)) == export
    text = run_cli("export", "policy.toml", "--for", "slurm").stdout
    assert "JobSubmitPlugins=lua" in text
    assert "SiteFactor=2147483645" in text


def test_a_sites_own_script_is_never_replaced(run_cli, folder):
    (folder / "job_submit.lua").write_text("-- ours")
    refused = run_cli("export", "policy.toml", "--for", "slurm")
    assert (refused.code, "--output" in refused.stderr) == (2, True)
    assert sorted(path.name for path in folder.iterdir()) == ["job_submit.lua", "policy.toml"]
    assert (folder / "job_submit.lua").read_text() == "-- ours"
    assert run_cli("export", "policy.toml", "--for", "slurm", "--output", "a/b").code == 0
    assert (folder / "a/b/job_submit.lua").read_text().startswith("-- Written by indexrule")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--for", "pbs"], "use one of slurm, celery, vllm, sglang"),
        (["--for", "slurm"], "the column 'team'"),
        (["--for", "slurm", "--field", "team"], "write it as COL=FIELD"),
        (["--for", "slurm", "--field", "team=colour"], "no field 'colour'"),
        (["--for", "slurm", "--field", "tea=account"], "the features are 'team'"),
        (["--for", "slurm", "--field", "team=qos", "--output", "policy.toml"], "cannot write in"),
        (["--for", "vllm", "--field", "team=account"], "only for Slurm"),
        (["--for", "celery"], "--levels 10"),
    ],
)
def test_bad_requests(run_cli, folder, flags, message):
    ir.save_policy(by_label("team", {"a": 1}), "policy.toml")
    refused = run_cli("export", "policy.toml", *flags)
    assert refused.code == 2
    assert message in " ".join(refused.stderr.split())


def test_the_terminal_shows_the_code_whole(run_cli, folder):
    lines = run_cli("export", "policy.toml", "--for", "sglang").stdout.splitlines()
    assert set(export_policy("policy.toml", "sglang").code) <= {line.strip() for line in lines}


def test_a_policy_for_another_system_gets_a_warning(run_cli, folder):
    assert "--system llm" in run_cli("export", "policy.toml", "--for", "vllm").stdout


@pytest.mark.parametrize(("server", "first"), [("vllm", min), ("sglang", max)])
def test_each_llm_server_takes_the_least_key_first(folder, server, first):
    requests = {"old": ("bob", 0), "short": ("ann", 3599.998), "too late": ("ann", 3600.002)}
    priorities = {
        name: request_priority(BY_USER, {"User": user}, server, arrival=1.8e9 + arrival)
        for name, (user, arrival) in requests.items()
    }
    assert first(priorities, key=priorities.get) == "short"
    assert first(["too late", "old"], key=priorities.get) == "old"
    names = {}
    exec("\n".join(export_policy("policy.toml", server).code), names)
    assert type(names["extra_body"]["priority"]) is int


def test_the_printed_code_configures_celery(folder):
    from celery import Celery

    ir.save_policy(by_label("kind", {"a": 1}, levels=True), "policy.toml")
    export, app = export_policy("policy.toml", "celery"), Celery(set_as_current=False)
    exec("\n".join(export.code), {"app": app})
    assert app.amqp.router.route({}, "task")["priority"] == 1
    for line, _ in export.settings:
        name, value = line.split(" = ")
        assert repr(app.conf[name]) == value


@pytest.mark.parametrize("name", ["policy.toml", "policy.json"])
def test_a_service_imports_no_numerical_library(folder, name):
    ir.save_policy(by_label("kind", {"a": 5}, levels=True), name)
    program = f"""
import asyncio, pickle, sys
import indexrule as ir
from celery import Celery

policy = pickle.loads(pickle.dumps(ir.load_policy({name!r})))
assert policy.priority({{"kind": "a"}}, 10) == 5
assert ir.request_priority(policy, {{}}, "vllm", arrival=1) == 1000
gate = ir.Gate({name!r}, slots=1, record="trace.csv")
async def job():
    async with gate.admit({{"kind": "a"}}):
        pass
asyncio.run(job())
gate.flush()
ir.configure_celery(Celery(), policy, record="tasks.csv")
ir.export_policy(policy, "slurm", fields={{"kind": "name"}})
print(*sorted(sys.modules.keys() & {{"numpy", "numba", "pandas", "scipy", "sklearn", "pyarrow"}}))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "\n"
    assert (folder / "trace.csv").read_text().count("completed") == 1
