from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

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
        pytest.skip("the public data is not at ../shared/data")


@pytest.fixture(scope="session")
def data():
    """The folder of public data, for tests marked ``realdata``."""
    return DATA


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).resolve().parents[1] / "examples"
