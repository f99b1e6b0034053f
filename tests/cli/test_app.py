import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import indexrule as ir
from indexrule.cli.app import app
from indexrule.cli.options import parse_size

COMMANDS = ["index", "queue", "jobs", "trial", "design", "table", "next", "export", "examples"]
PROGRAM = [sys.executable, "-m", "indexrule"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and devices")


@pytest.fixture(autouse=True)
def folder(tmp_path, examples, monkeypatch):
    shutil.copy(examples / "machines.toml", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def process(*arguments, stdout=subprocess.PIPE, **environment):
    command = [*PROGRAM, *arguments]
    return subprocess.run(
        command, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | environment, timeout=300
    )


def write_matrix(name, label, stay=1):
    Path(name).write_text(f"state,reward,{label}\n{label},2,{stay}\n", encoding="utf-8")


def test_version(run_cli):
    assert run_cli("--version").stdout == f"indexrule {ir.__version__}\n"


def test_help_lists_every_command_and_loads_nothing_heavy():
    done = process("--help", PYTHONPROFILEIMPORTTIME="1")
    assert re.findall(r"^  ([a-z]+)  ", done.stdout.decode(), re.M) == COMMANDS
    assert "...\n" not in done.stdout.decode().partition("Commands:")[2]
    assert b"..." not in done.stdout.partition(b"Commands")[2]  # no summary is cut short
    loaded = set(re.findall(r"\| +(\w+)", done.stderr.decode()))
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "pandas", "scipy", "matplotlib", "pydantic"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_parameter_has_help(name, run_cli):
    assert run_cli(name, "-h").code == 0
    parameters = typer.main.get_command(app).commands[name].params
    assert [x.name for x in parameters if not (x.help or x.hidden)] == []


def test_a_cure_is_given_as_a_flag_that_works(run_cli):
    write_matrix("m.csv", "normalize=True", stay=0.9)
    refused = run_cli("index", "m.csv", "--discount", 0.5)
    assert (refused.code, refused.stdout) == (2, "")
    assert re.fullmatch(r"Error: .*'normalize=True'.* pass --normalize\n", refused.stderr)
    assert run_cli("index", "m.csv", "--discount", 0.5, "--normalize").code == 0


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (ir.ConvergenceError("no root"), "no root"),
        (MemoryError(), "out of memory; use a smaller input or a larger machine"),
        (PermissionError(13, "Permission denied", "[red].csv"), "'[red].csv': Permission denied"),
        (ir.ModelError("bad \x1b[2J"), r"bad \x1b[2J"),
    ],
)
def test_expected_failures_take_one_line(error, message, run_cli, monkeypatch):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("indexrule.io.documents.model_files.load_model", fail)
    outcome = run_cli("index", "machines.toml")
    assert (outcome.code, outcome.stdout, outcome.stderr) == (2, "", f"Error: {message}\n")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--json", "--csv"], "choose one"),
        (["--report", "no/such.html"], "--report cannot write 'no/such.html': there is no folder"),
        (["--save", "."], "--save cannot write '.': it is a folder"),
        (["--save", "./broken.toml"], "also uses that file"),
        (["--report", "link"], "also uses that file"),
        (["--save", "same", "--report", "same"], "also uses that file"),
    ],
)
def test_bad_outputs_are_refused_before_the_input_is_read(flags, message, run_cli, folder):
    Path("broken.toml").write_text("format = ")
    Path("link").hardlink_to("broken.toml")
    outcome = run_cli("index", "broken.toml", *flags)
    assert (outcome.code, message in outcome.stderr) == (2, True), outcome.stderr
    assert Path("broken.toml").read_text() == "format = "
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize(
    ("text", "size"), [("123", 123), ("1e6", 10**6), ("1.5 kB", 1500), ("8gib", 2**33), ("2M", 2e6)]
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("text", ["lots", "-1", "", "9" * 400])
def test_a_bad_size_is_refused(text, run_cli):
    outcome = run_cli("index", "machines.toml", "--max-memory", text)
    assert (outcome.code, "is not a size" in outcome.stderr) == (2, True)


def test_examples_are_copied_and_never_overwritten(run_cli, examples):
    outcome = run_cli("examples", "a/b")
    originals = {path.name: path.read_bytes() for path in examples.iterdir()}
    assert {path.name: path.read_bytes() for path in Path("a/b").iterdir()} == originals
    assert len(outcome.stdout.splitlines()) == len(originals)

    Path("a/b/machines.toml").write_text("mine")
    again = run_cli("examples", "a/b")
    assert (again.code, again.stdout, Path("a/b/machines.toml").read_text()) == (0, "", "mine")
    assert run_cli("examples", "machines.toml").code == 2


def test_an_ascii_terminal_gets_escapes_and_csv_gets_utf8():
    write_matrix("m.csv", "審査")
    arguments = "index", "m.csv", "--discount", "0.5"
    assert rb"\u5be9\u67fb" in process(*arguments, PYTHONIOENCODING="ascii").stdout
    assert "審査" in process(*arguments, "--csv", PYTHONIOENCODING="ascii").stdout.decode()


@posix
def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    done = process("examples", stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_reported_once():
    with Path("/dev/full").open("wb") as full:
        done = process("index", "machines.toml", stdout=full)
    assert done.returncode == 2
    assert done.stderr.count(b"No space left on device") == 1


# Each makes the program wait at an awkward moment, and say so, until the test presses Ctrl-C.
STALLS = {
    "in the middle of a write": "os.fsync = stall",
    "with a thread at work": "os.fsync = stall; Thread(target=time.sleep, args=[600]).start()",
    "where exceptions are swallowed": "export.to_json = CFUNCTYPE(None, py_object)(stall)",
    "in a write to a disk that does not answer": "os.fsync = crunch",
}
STALLING = """
import hashlib, os, time
from ctypes import CFUNCTYPE, py_object
from threading import Thread, Timer
from indexrule.report.render import export
def stall(*_):
    print("stalled", flush=True)
    time.sleep(600)
def crunch(_):
    Timer(0.1, print, ["stalled"], dict(flush=True)).start()
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
{}
from indexrule.cli.app import main
main()
"""


@posix
@pytest.mark.parametrize("moment", STALLS)
def test_ctrl_c_exits_130_and_leaves_no_partial_file(moment, folder):
    Path("policy.toml").write_text("yesterday's")
    flags = ["--json"] if "to_json" in STALLS[moment] else ["--save", "policy.toml"]
    with subprocess.Popen(
        [sys.executable, "-c", STALLING.format(STALLS[moment]), "index", "machines.toml", *flags],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        try:
            assert child.stdout.readline() == b"stalled\n"
            child.send_signal(signal.SIGINT)
            _, errors = child.communicate(timeout=60)
        finally:
            child.kill()
    assert (child.returncode, b"Traceback" in errors) == (130, False)
    assert sorted(path.name for path in folder.iterdir()) == ["machines.toml", "policy.toml"]
    assert Path("policy.toml").read_text() == "yesterday's"


def test_an_install_that_can_cache_nothing_still_works(folder, examples):
    # A file where a cache folder would go stops every user, as permissions would not stop root.
    package = folder / "site" / "indexrule"
    shutil.copytree(Path(ir.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for part in [package, *(path for path in package.iterdir() if path.is_dir())]:
        (part / "__pycache__").touch()
    shutil.copytree(examples, package / "examples", dirs_exist_ok=True)
    nowhere = str(package / "__pycache__" / "home")
    environment = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], nowhere)
    environment["PYTHONPATH"] = str(package.parent)

    assert process("examples", **environment).returncode == 0
    done = process("index", "examples/mine_matrix.csv", "--discount", "0.7", **environment)
    assert b"1.26168" in done.stdout
    assert done.stderr.count(b"Compiling") == 1


def test_a_second_run_does_not_say_that_it_is_compiling(run_cli):
    assert run_cli("index", "machines.toml").code == 0
    assert process("index", "machines.toml").stderr == b""
