"""Real Redis, Celery and Slurm servers, private to one test or benchmark and on loopback only."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

LONGEST_WAIT = 90  # seconds; reached only when something is broken
SEARCH_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])


def eventually(condition, what):
    """Return the first true value of `condition`, which is polled. `what` may be a function."""
    deadline = time.monotonic() + LONGEST_WAIT
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting for {what() if callable(what) else what}")
        time.sleep(0.05)
    return value


def not_installed(*programs):
    """Return the reason why these programs cannot be run, or None."""
    absent = [name for name in programs if not shutil.which(name, path=SEARCH_PATH)]
    return f"{', '.join(absent)} not installed" if absent else None


@contextmanager
def running(command, log, **options):
    """Run a program for the length of a block, with its output in the file `log`."""
    with Path(log).open("ab") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def redis_server(folder):
    """Yield the URL of a new, empty Redis server."""
    port, log = free_port(), Path(folder, "redis.log")
    log.write_text("")
    command = ["redis-server", "--bind", "127.0.0.1", "--port", str(port), "--save", ""]
    with running(command, log, cwd=folder):
        eventually(lambda: "Ready to accept" in log.read_text(), log.read_text)
        yield f"redis://127.0.0.1:{port}/0"


@contextmanager
def celery_worker(module, folder, concurrency, **environment):
    """Run a worker, with a pool of processes, for the ``app`` of a module."""
    log = Path(folder, "worker.log")
    log.write_text("")
    command = [sys.executable, "-m", "celery", "-A", module, "worker", "-c", str(concurrency)]
    command += ["--without-gossip", "--without-mingle", "--without-heartbeat", "-l", "INFO"]
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    with running(command, log, cwd=folder, env=os.environ | {"PYTHONPATH": paths} | environment):
        eventually(lambda: " ready." in log.read_text(), log.read_text)
        yield


SLURM_CONF = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
PlugStackConfig={folder}/plugstack.conf
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/completed.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1,bf_interval=3600
MessageTimeout=60
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=main Nodes=ALL Default=YES DefaultTime=90 MaxTime=INFINITE
PartitionName=debug Nodes=ALL MaxTime=20
"""


def why_no_slurm():
    """Return the reason why `slurm_cluster` cannot run here, or None."""
    if reason := not_installed("slurmctld", "slurmd", "sbatch", "munged", "ip", "nsenter"):
        return reason
    if os.geteuid() or subprocess.run(["unshare", "-n", "-u", "true"], check=False).returncode:
        return "Slurm needs root, and a network namespace of its own"
    return None


class Slurm:
    """A cluster of one node with 4 CPUs, in a network namespace that has only loopback."""

    def __init__(self, folder, namespace):
        self.folder = folder
        self.enter = ["nsenter", "-t", str(namespace), "-n", "-u"]
        self.environment = {"PATH": SEARCH_PATH, "SLURM_CONF": f"{folder}/slurm.conf"}

    def run(self, *command, user=None, check=True):
        """Return what a command prints inside the cluster."""
        become = ["setpriv", "--reuid", user, "--regid", "65534", "--clear-groups"] if user else []
        done = subprocess.run(
            [*self.enter, *become, *map(str, command)],
            env=self.environment,
            cwd=self.folder,
            capture_output=True,
            text=True,
            check=False,
        )
        if check and done.returncode:
            raise RuntimeError(f"{command} failed: {done.stderr}\n{self.logs()}")
        return done.stdout

    def daemon(self, *command):
        log = self.folder / f"{command[0]}.log"
        return running([*self.enter, *map(str, command)], log, env=self.environment)

    def logs(self):
        return "\n".join(log.read_text() for log in self.folder.glob("slurm*.log"))

    def submit(self, *options, script="true", user=None):
        """Return the number of a new batch job."""
        command = ["sbatch", "--parsable", "-o", "/dev/null", *options, "--wrap", script]
        return int(self.run(*command, user=user))

    def queue(self, field):
        """Return one of squeue's fields for each job that has not ended, by its number."""
        lines = self.run("squeue", "-h", "-O", f"JobID:|,{field}:").splitlines()
        return {int(job): value.strip() for job, value in (line.split("|") for line in lines)}


@contextmanager
def slurm_cluster(files, settings):
    """Yield a `Slurm` that has these `files` beside its slurm.conf, and these lines in it."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        for name, text in files.items():
            (folder / name).write_text(text)
        (folder / "slurm.conf").write_text((SLURM_CONF + settings).format(folder=folder))
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        # Without an address other than 127.0.0.1, getaddrinfo finds none for Slurm.
        setup = "hostname localhost && ip link set lo up && ip addr add 127.0.0.2/8 dev lo"
        command = ["unshare", "-n", "-u", "sh", "-c", f"{setup} && echo ready && exec cat"]
        log = folder / "namespace.log"
        holder = stack.enter_context(
            running(command, log, stdin=subprocess.PIPE, env={"PATH": SEARCH_PATH})
        )
        stack.callback(holder.stdin.close)
        eventually(lambda: "ready" in log.read_text(), log.read_text)
        slurm = Slurm(folder, holder.pid)
        paths = {"socket": "socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{option}={folder}/munge.{ending}" for option, ending in paths.items()]
        stack.enter_context(slurm.daemon("munged", "--foreground", "--force", *options))
        eventually((folder / "munge.socket").exists, slurm.logs)
        stack.enter_context(slurm.daemon("slurmctld", "-D", "-i"))
        eventually(lambda: "UP" in slurm.run("scontrol", "ping", check=False), slurm.logs)
        stack.enter_context(slurm.daemon("slurmd", "-D"))
        eventually(lambda: "idle" in slurm.run("sinfo", "-h", "-o", "%t").split(), slurm.logs)
        try:
            yield slurm
        finally:
            slurm.run("scancel", "--partition", "main", check=False)
            slurm.run("scancel", "--partition", "debug", check=False)
            eventually(lambda: not slurm.queue("State"), "the cancelled jobs to end")
