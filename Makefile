# Each target makes the virtual environment that it needs.
PYTHON ?= python3
PYTEST = pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-lowest lint docs wheel bench clean

demo: .venv-demo/ready
	.venv-demo/bin/indexrule index examples/machines.toml

test: .venv/ready
	.venv/bin/python -m $(PYTEST)

test-lowest: .venv-lowest/ready
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/kernels .venv-lowest/bin/python -m $(PYTEST)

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
	rm -rf .venv .venv-demo .venv-lowest docs/_build

.venv-demo/ready: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install -q -e .
	touch $@

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e '.[dev]'
	touch $@

.venv-lowest/ready: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) .ci/lowest_versions.py >.venv-lowest/constraints.txt
	.venv-lowest/bin/python -m pip install -q -c .venv-lowest/constraints.txt -e '.[test]'
	touch $@
