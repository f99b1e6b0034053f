"""The whole time that small commands take: on the first run after installing, and on later runs."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import Result, best_times

ROOT = Path(__file__).resolve().parents[1]
ABOUT_A_SECOND = 1.3
# The least that any program pays to run a compiled kernel beside SciPy's BLAS and sparse arrays.
LIBRARIES = """
import numba.core.registry, scipy.linalg, scipy.sparse
numba.core.registry.cpu_target.target_context.refresh()
"""
FIRST_OVER_LATER = 2
THREE_STATES = """
import indexrule as ir
arm = ir.MarkovArm([[0.1, 0.6, 0.3], [0.2, 0.3, 0.5], [0.1, 0.1, 0.8]], [3, 1, 0.2])
print(ir.gittins_index(arm, 0.7))
"""
README = re.findall(r"indexrule (\w+ \w+\.\w+[^`\n]*)", (ROOT / "README.md").read_text("utf-8"))
OTHERS = [
    "queue claims_log.csv",
    "jobs ci_jobs.csv --by kind",
    "jobs cluster_jobs.swf --system cluster --by auto",
    "jobs llm_requests.csv --system llm",
    "index patients.toml --budget 50",
    "trial trial.csv --discount 0.99 --block 20",
]


def python(folder, *arguments, cache="kernels"):
    """Return a call of Python, in a copy of the examples, with a user's default settings.

    Bytecode is kept, as it is for an installed package. Compiled kernels go to `cache`.
    """
    env = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "NUMBA_CACHE_DIR": str(folder / cache),
        "INDEXRULE_JIT": "auto",
    }
    command, place = [sys.executable, *arguments], folder / "examples"
    return partial(subprocess.run, command, cwd=place, env=env, check=True, capture_output=True)


def small_commands(folder):
    commands = {
        "index on a small TOML model": ["index", "machines.toml", "--save", "machines_policy.toml"],
        "index on a small table": ["index", "mine_matrix.csv", "--discount", "0.9"],
        "next on a short list": ["next", "machines_policy.toml", "machines_today.csv"],
    }
    calls = [python(folder, "-m", "indexrule", *arguments) for arguments in commands.values()]
    floor, *times = best_times(python(folder, "-c", LIBRARIES), *calls, repeats=5)
    for what, seconds in zip(commands, times, strict=True):
        yield Result(
            f"Command line, {what}",
            f"{seconds:.2f} s, {seconds / floor:.2f} times starting NumPy, SciPy and Numba",
            f"about a second (at most {ABOUT_A_SECOND} s)",
            seconds <= ABOUT_A_SECOND,
        )


def first_runs(folder):
    lines = [*README, *OTHERS]
    programs = {f"`indexrule {line}`": ["-m", "indexrule", *line.split()] for line in lines}
    programs["`gittins_index` of three states"] = ["-c", THREE_STATES]
    for what, arguments in programs.items():
        call = python(folder, *arguments, cache="own")

        def with_empty_cache(call=call):
            shutil.rmtree(folder / "own", ignore_errors=True)
            call()

        # The best of two leaves out the writing of bytecode, which pip does when it installs.
        first, later = best_times(with_empty_cache, call, repeats=2)
        yield Result(
            f"First run, {what}",
            f"{first:.2f} s, {first / later:.2f} times a later run ({later:.2f} s)",
            f"at most {FIRST_OVER_LATER} times",
            first <= FIRST_OVER_LATER * later,
        )


def run():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copytree(ROOT / "examples", folder / "examples")
        yield from small_commands(folder)
        yield from first_runs(folder)
