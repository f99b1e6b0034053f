import csv
import io
import json
from dataclasses import dataclass

import pytest

from indexrule.cli.app import run


@dataclass(frozen=True)
class Outcome:
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        assert self.code == 0, self.stderr
        return json.loads(self.stdout, parse_constant=lambda x: pytest.fail(f"{x} is not JSON"))

    @property
    def rows(self):
        assert self.code == 0, self.stderr
        return list(csv.DictReader(io.StringIO(self.stdout, newline="")))


@pytest.fixture
def run_cli(capsys):
    """Run ``indexrule ARGUMENTS...`` in this process. An unexpected exception is not caught."""

    def invoke(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return invoke
