"""A sample of the whole library gives the same results interpreted and compiled."""

import contextlib
import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import indexrule as ir
from indexrule.cli.app import run


def command(line):
    def answer():
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert run([*line.split(), "--json"]) == 0
        return json.loads(printed.getvalue())

    return answer


def jobs(*fields, **options):
    rng = np.random.default_rng(0)
    arrivals, sizes = rng.exponential(2, 200).cumsum(), rng.lognormal(0, 1, 200)
    counts = {name: rng.integers(1, 9, 200).astype(float) for name in fields}
    trace = ir.Trace(sizes=np.ceil(sizes) if fields else sizes, arrivals=arrivals, **counts)
    return ir.compare_on_trace(trace, **options).to_frame().to_dict("list")


def random_moves(size, seed):
    return np.random.default_rng(seed).dirichlet(np.full(size, 0.3), size)


def gittins(moves):
    rewards = np.random.default_rng(0).random(moves.shape[0])
    return list(ir.gittins_index(ir.MarkovArm(moves, rewards), 0.95))


def whittle(discount):
    rewards = np.random.default_rng(0).random((2, 6))
    arm = ir.RestlessArm(np.eye(6), random_moves(6, 1), 0 * rewards[0], rewards[1])
    return list(ir.whittle_index(arm, discount))


def queue():
    network = ir.QueueNetwork([0.2, 0.3], services=[2, 1])
    return list(ir.simulate_queue(network, "fifo", services=5000, seed=1).cost_interval)


def restless():
    machine = ir.RestlessArm([[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]], [1, 0], [0, 0])
    return ir.simulate_restless([machine] * 5, 2, periods=100, seed=1).mean


RING = sum(0.25 * sparse.csr_array(np.roll(np.eye(300), k, 1)) for k in (-1, 0, 1, 2))
SAMPLE = {
    "model file": command("index machines.toml --at worn --at new"),
    "no discount": command("index sales_moves.csv --rewards sales_rewards.csv --discount 1"),
    "arrivals": command("index rush_orders.toml"),
    "controlled arms": command("index two_methods.toml"),
    "recorded log": command("queue lab_log.csv"),
    "pooled log": command("queue claims_log.csv"),
    "trial": command("trial trial.csv --discount 0.9"),
    "trial with a horizon": command("trial trial.csv --horizon 30"),
    "jobs that pause": jobs,
    "jobs on workers": lambda: jobs(system="workers", servers=1),
    "jobs with a quantum": lambda: jobs(quantum=0.5),
    "jobs on a cluster": lambda: jobs("widths", system="cluster", processors=8),
    "requests to an LLM": lambda: jobs("prompts", system="llm", slots=2, load=0.8),
    "dense": lambda: gittins(random_moves(70, 0)),
    "sparse": lambda: gittins(RING),
    "whittle": lambda: whittle(0.9),
    "whittle with no discount": lambda: whittle(1),
    "normal": lambda: ir.normal_index(0, 3, 0.5),
    "job performance": lambda: ir.job_performance([2, 3, 14], arrival_rate=0.1).index,
    "simulated queue": queue,
    "simulated restless arms": restless,
}


def leaves(value, path=""):
    """Return each number and text in nested lists and dictionaries, by its path."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, item in items for at, leaf in leaves(item, f"{path}/{key}").items()}


@pytest.fixture(scope="module")
def interpreted(examples):
    environment = os.environ | {"INDEXRULE_JIT": "never"}
    arguments = [sys.executable, "-W", "error::RuntimeWarning", __file__]
    done = subprocess.run(arguments, cwd=examples, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", SAMPLE)
def test_the_same_results_both_ways(name, interpreted, examples, monkeypatch):
    monkeypatch.chdir(examples)
    monkeypatch.setenv("INDEXRULE_JIT", "always")
    # Compiled sums may be reordered, so the last digits may differ.
    expected = {
        path: pytest.approx(leaf, 1e-11, 1e-13, nan_ok=True) if isinstance(leaf, float) else leaf
        for path, leaf in leaves(interpreted[name]).items()
    }
    assert leaves(SAMPLE[name]()) == expected


if __name__ == "__main__":
    print(json.dumps({name: call() for name, call in SAMPLE.items()}))  # noqa: T201
    assert "numba" not in sys.modules
