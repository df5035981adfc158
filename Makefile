# The first Python of 3.11 or newer that can make a virtual environment.
PYTHON ?= $(shell for name in python3.11 python3 python3.12 python3.13 python3.14 python; do \
	$$name -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null \
	&& echo $$name && break; done)
NO_PYTHON := No Python of 3.11 or newer with venv was found. Install one, or name it: make PYTHON=PATH

# On Linux, PyPI's torch brings gigabytes of CUDA, which only an NVIDIA card can use.
# Where pip has been given wheels of its own, the choice is left to it.
KEEP_USUAL_TORCH = $(filter-out Linux,$(shell uname))$(shell command -v nvidia-smi)$(PIP_FIND_LINKS)$(PIP_NO_INDEX)
TORCH_INDEX ?= $(if $(KEEP_USUAL_TORCH),,https://download.pytorch.org/whl/cpu)

# Where Python is told to write no bytecode, each process would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install -qq --disable-pip-version-check --constraint constraints.txt

.PHONY: run install check test quick-half quick-rest pytest lint site

run: .venv/installed | .git
	@$(BIN)/glucast run

install: .venv/installed

# mypy uses one core, so the lint runs beside the tests.
check: .venv/installed-dev
	@$(MAKE) --no-print-directory --jobs 3 lint quick-half quick-rest

test: .venv/installed-dev
	@$(MAKE) --no-print-directory --jobs 2 pytest lint site

# Each of xdist's processes would import every test, and so torch. This half needs none.
QUICK := $(BIN)/pytest --quiet -m "not slow"
HALF := tests/readers tests/registry tests/signals tests/simulator
quick-half: .venv/installed-dev
	$(QUICK) $(HALF)

quick-rest: .venv/installed-dev
	$(QUICK) $(addprefix --ignore=,$(HALF))

# One for each core. Each has its own imports and its own Prefect server, so more only add work.
PROCESSES := 2
pytest: .venv/installed-dev
	$(BIN)/pytest --numprocesses $(PROCESSES) --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

site: .venv/installed-dev
	$(BIN)/mkdocs build --strict

.venv/installed: pyproject.toml constraints.txt
	@echo "Setting up .venv. This takes a few minutes, once."
	@$(BIN)/python -m pip --version >/dev/null 2>&1 || { python="$(PYTHON)"; \
		[ -n "$$python" ] || { echo "$(NO_PYTHON)" >&2; exit 1; }; "$$python" -m venv --clear .venv; }
	@[ -z "$(TORCH_INDEX)" ] \
		|| $(INSTALL) --no-deps --retries 0 --timeout 10 --index-url "$(TORCH_INDEX)" torch 2>/dev/null \
		|| echo "torch's CPU build could not be had from $(TORCH_INDEX), so the usual one is installed."
	@$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	@$(INSTALL) --editable ".[dev]"
	@touch $@

# DVC needs a repository, and a downloaded archive has none.
.git:
	@git init --quiet
