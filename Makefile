# Each target makes the virtual environment that it needs.
PYTHON ?= python3

.PHONY: demo test lint docs wheel bench clean

demo: .venv-demo/ready
	.venv-demo/bin/indexrule index examples/machines.toml

test: .venv/ready
	.venv/bin/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

docs: .venv/ready
	.venv/bin/sphinx-build -q -E -W --keep-going -b html docs docs/_build

wheel:
	.ci/check-wheel $(PYTHON)

bench: .venv/ready
	.venv/bin/python -m benchmarks

clean:
	rm -rf .venv .venv-demo docs/_build

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install -q -e .
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e '.[dev]'
	touch $@
