PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install -qq --disable-pip-version-check --constraint constraints.txt

.PHONY: run check test pytest compiled lint

run: .venv/installed | .git
	@$(BIN)/glucast run

# mypy uses one core, so the lint runs beside the tests.
check: compiled
	@$(MAKE) --no-print-directory --jobs 2 lint pytest MARKS="not slow"

test: compiled
	@$(MAKE) --no-print-directory --jobs 2 lint pytest

# Tests also wait, for servers and clocks, so it takes three processes to keep two cores busy.
pytest: .venv/installed-dev
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder -m "$(MARKS)"

# Where Python is told to write no bytecode, each process of a test would compile it again.
compiled: .venv/installed-dev
	@$(BIN)/python -m compileall -q src

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

.venv/installed: pyproject.toml constraints.txt
	@echo "Setting up .venv. This takes a few minutes, once."
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || $(PYTHON) -m venv --clear .venv
	@$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	@$(INSTALL) --editable ".[dev]"
	@touch $@

# DVC needs a repository, and a downloaded archive has none.
.git:
	@git init --quiet
