import os

import pytest


@pytest.fixture(scope="session")
def require():
    """Skip a test for a reason, if there is one; or fail it, where the servers must be present."""

    def check(reason):
        if reason and os.environ.get("INDEXRULE_REQUIRE_SERVERS") == "1":
            pytest.fail(f"{reason}, and INDEXRULE_REQUIRE_SERVERS=1")
        if reason:
            pytest.skip(reason)

    return check
