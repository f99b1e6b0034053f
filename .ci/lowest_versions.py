"""Print pip constraints that hold each dependency to the lowest version that the project allows."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["celery"], *extras["dask"]):
    name, _, floor = requirement.partition(">=")
    sys.stdout.write(f"{name.partition('[')[0]}=={floor}\n")
