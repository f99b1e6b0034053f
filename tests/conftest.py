import csv
import io
import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from indexrule.cli.app import run

# Small problems are interpreted by default, but most tests are meant for the compiled kernels.
os.environ.setdefault("INDEXRULE_JIT", "always")

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("INDEXRULE_DATA") or ROOT.parent / "shared" / "data").resolve()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not DATA.is_dir():
        pytest.skip("no public data: set INDEXRULE_DATA to its folder; see docs/public-data.md")


class PublicData:
    """The folder of public data. A test that asks for a file that is not there is skipped."""

    def __truediv__(self, name):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is not among the public data; see docs/public-data.md")
        return DATA / name


@pytest.fixture(scope="session")
def data():
    """The folder of public data, for tests marked ``realdata``."""
    return PublicData()


@pytest.fixture(scope="session")
def examples():
    return ROOT / "examples"


@pytest.fixture(scope="session")
def cases():
    """Small invented inputs, each of a kind that is easy to misread."""
    return ROOT / "tests" / "fixtures" / "cases"


@dataclass(frozen=True)
class Printed:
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
        return Printed(code, *capsys.readouterr())

    return invoke
