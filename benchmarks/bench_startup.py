"""The whole time that the command line takes on small input, once its kernels are compiled."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.harness import Result, best_times

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
ABOUT_A_SECOND = 1.3
# The least that any program pays to run a compiled kernel beside SciPy's BLAS and sparse arrays.
LIBRARIES = """
import numba.core.registry, scipy.linalg, scipy.sparse
numba.core.registry.cpu_target.target_context.refresh()
"""


def python(folder, *arguments):
    """Return a call of Python that keeps bytecode, as an installed package does, in `folder`."""
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
    command = [sys.executable, *arguments]
    return partial(subprocess.run, command, cwd=EXAMPLES, env=env, check=True, capture_output=True)


def run():
    with tempfile.TemporaryDirectory() as folder:
        policy = str(Path(folder, "policy.toml"))
        commands = {
            "index on a small TOML model": ["index", "machines.toml", "--save", policy],
            "index on a small table": ["index", "mine_matrix.csv", "--discount", "0.9"],
            "next on a short list": ["next", policy, "machines_today.csv"],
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
