"""What a program can rely on: public names, signatures, flags and the keys of the JSON.

At a release, ``python -m tests.released.surface`` stores them under the version's name.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import shlex
from pathlib import Path

import typer

import indexrule as ir
from indexrule.cli.app import app, run

ROOT = Path(__file__).resolve().parents[2]
RELEASES = ROOT / "tests" / "fixtures" / "releases"
COMMANDS = (
    "index machines.toml --at worn --at new",
    "index mine_matrix.csv --discount 0.7",
    "index rush_orders.toml",
    "index sell_or_rent.toml",
    "index two_methods.toml",
    "index ../tests/fixtures/v1/restless.toml",
    "index ../tests/fixtures/v1/explored.json",
    "index repairs.toml",
    "queue ../tests/fixtures/v1/network.toml --services 20000",
    "queue workshop.csv --services 20000 --servers 2",
    "queue claims_log.csv",
    "jobs ci_jobs.csv",
    "jobs ci_jobs.csv --by kind --levels 3",
    "trial trial.csv --discount 0.9",
    "trial trial.csv --horizon 20",
    "table bernoulli --pulls 3 --discount 0.9",
    "table normal --pulls 3 --discount 0.9",
    "jobs service_trace.csv --system workers --by auto",
    "jobs cluster_jobs.swf --system cluster --by auto",
    "jobs llm_requests.csv --system llm",
    "queue lab_log.csv",
    "index patients.toml --budget 50 --periods 100",
    "trial trial.csv --discount 0.9 --block 2",
    "trial trial_pain.csv --discount 0.5",
    "design --rates 0.3 0.6 --subjects 8 --discount 0.9 --replications 20",
    "export service_policy.toml --for vllm",
    "next ../tests/fixtures/v1/step_policy.json claims_waiting.csv",
    "next ../tests/fixtures/v1/age_policy.toml ci_waiting.csv --by kind",
)
_KEYED_BY_DATA = ("set_aside",)


def parameters(function):
    """Return each parameter as ``name`` or ``name=default``; ``*`` marks it keyword-only."""
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(each.kind.name, "")
        + name
        + f"={each.default!r}" * (each.default is not each.empty)
        for name, each in inspect.signature(function).parameters.items()
    ]


def signatures():
    """Return the parameters of every public function, class and method."""
    found = {}
    for name in ir.__all__:
        public = getattr(ir, name)
        with contextlib.suppress(ValueError):  # an exception has no signature
            found[name] = parameters(public)
        if inspect.isclass(public):
            for member, method in inspect.getmembers(public, inspect.isroutine):
                if member[0] != "_" and not inspect.ismethoddescriptor(method):
                    found[f"{name}.{member}"] = parameters(method)
    return found


def members():
    """Return the public attributes of every public name; a function has none."""
    found = {}
    for name in ir.__all__:
        public = getattr(ir, name)
        names = set(dir(public)) - set(dir(Exception)) if inspect.isclass(public) else set()
        if dataclasses.is_dataclass(public):
            names |= {field.name for field in dataclasses.fields(public)}
        found[name] = sorted(each for each in names if each[0] != "_")
    return found


def flags():
    """Return, for every command, its flags with the number of values that each takes."""
    return {
        name: {
            flag: 0 if option.is_flag else option.nargs
            for option in command.params
            for flag in option.opts
            if flag.startswith("-")
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def _paths(value, path):
    if isinstance(value, dict):
        yield f"{path}: object"
        for key in () if path.endswith(_KEYED_BY_DATA) else value:
            yield from _paths(value[key], f"{path}.{key}")
    elif isinstance(value, list):
        yield f"{path}: list"
        for each in value:
            yield from _paths(each, f"{path}[]")
    else:
        yield path
        if value is not None:
            yield f"{path}: { {str: 'text', bool: 'boolean'}.get(type(value), 'number') }"


def json_keys(command):
    """Return the path and the type of every value that a command prints, run on the examples."""
    with contextlib.chdir(ROOT / "examples"), contextlib.redirect_stdout(io.StringIO()) as printed:
        assert run([*shlex.split(command), "--json"]) == 0, command
    return sorted(set(_paths(json.loads(printed.getvalue()), "")))


if __name__ == "__main__":
    surface = {
        "members": members(),
        "signatures": signatures(),
        "flags": flags(),
        "json": {command: json_keys(command) for command in COMMANDS},
    }
    (RELEASES / f"{ir.__version__}.json").write_text(json.dumps(surface, indent=1) + "\n")
