# `make run` and `make test` each make a virtual environment of their own.
PYTHON ?= python3
PIP := -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

# Compiling all of torch takes longer than compiling, once, the modules that the tests import.
unexport PYTHONDONTWRITEBYTECODE

PYTEST := .venv-test/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: run test test-slow test-all lint docs

run: .venv/ready
	.venv/bin/ev-gym evaluate $(ARGS)

test: .venv-test/ready
	$(PYTEST) -m "not slow" $(ARGS)

test-slow: .venv-test/ready
	$(PYTEST) -m slow $(ARGS)

test-all: test test-slow

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy --num-workers 2

docs: .venv-test/ready
	.venv-test/bin/mkdocs build --strict

.venv/ready: pyproject.toml constraints.txt
	@echo "Installing ev-gym into .venv"
	@$(PYTHON) -m venv .venv
	@.venv/bin/python $(PIP) --editable .
	@touch $@

.venv-test/ready: pyproject.toml constraints.txt
	@echo "Installing ev-gym, torch and the test tools into .venv-test"
	@$(PYTHON) -m venv .venv-test
	@.venv-test/bin/python $(PIP) --no-compile --editable '.[rl,cluster,torchrl,multi-agent,offline,tensorboard,docs,dev]'
	@touch $@
