# Every target sets up what it needs in $(VENV). Set PYTHON to choose the interpreter.
VENV ?= .venv
BIN := $(VENV)/bin
PYTHON_CANDIDATES := $(or $(PYTHON),python3 python3.13 python3.12 python3.11 python3.14 python)
# daqp has no wheel past Python 3.14, so a later one is taken only when it is named, and needs a C compiler.
NEWEST_MINOR := $(if $(PYTHON),99,14)
# Many tests mostly wait, so four workers suit even two cores.
WORKERS ?= 4
# Whole files go to one worker, so that what a file starts is started once.
PYTEST = $(BIN)/python -m pytest --numprocesses=$(WORKERS) --dist=loadfile --no-loadscope-reorder
# The tests start hundreds of processes, and each would otherwise compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo play dev quick test test-long test-containers test-pypsa lint docs soak offline
.NOTPARALLEL:

help:
	@echo "make demo             run the example on local processes, until Ctrl-C"
	@echo "make play             the same, playing the example's day on a quickened clock"
	@echo "make dev              install the test tools, and run nothing"
	@echo "make quick            lint, and run the tests that need no Docker or browser and take little time"
	@echo "make test             run every test but the long sweeps"
	@echo "make test-long        run those sweeps"
	@echo "make test-containers  run only the tests that need Docker"
	@echo "make test-pypsa       check against PyPSA, in an environment of its own"
	@echo "make lint             run ruff, mypy and import-linter"
	@echo "make docs             build the manual as a site, in build/site"
	@echo "make soak             dispatch 1,000 intervals under random faults"
	@echo "make offline          make a base image that needs no registry"
	@echo "ARGS=... passes options on, as in: make demo ARGS='--port 9000'"

demo: $(VENV)/.installed
	$(BIN)/tieline up --run $(ARGS)

play: $(VENV)/.installed
	$(BIN)/tieline up --play $(ARGS)

dev: $(VENV)/.installed-dev

quick: WORKERS = 2
quick: lint
	$(PYTEST) -m quick $(ARGS)

test: $(VENV)/.installed-dev
	$(PYTEST) -m 'not long' $(ARGS)

test-long: $(VENV)/.installed-dev
	$(PYTEST) -m long $(ARGS)

test-containers: $(VENV)/.installed-dev
	$(PYTEST) tests/containers $(ARGS)

test-pypsa:
	.ci/pypsa

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build $(ARGS)

soak: $(VENV)/.installed-dev
	$(BIN)/python -m tests.system.soak $(ARGS)

offline: | $(BIN)/pip
	$(BIN)/python deploy/offline.py $(ARGS)

# pip is the last thing a new environment gets, so a half-made one is made again.
$(BIN)/pip:
	@for python in $(PYTHON_CANDIDATES); do \
	    "$$python" -c 'import sys, ensurepip; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, $(NEWEST_MINOR)))' 2>/dev/null || continue; \
	    echo "$$python -m venv $(VENV)"; exec "$$python" -m venv $(VENV); \
	done; \
	echo "Tieline needs Python 3.11 to 3.14 with its venv module (on Debian and Ubuntu: python3-venv)." >&2; \
	echo "Tried: $(PYTHON_CANDIDATES). Name another with: make PYTHON=/path/to/python" >&2; exit 1

# Some dependencies publish their newest release without a wheel for every machine.
$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --prefer-binary --editable .
	@touch $@

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --disable-pip-version-check --prefer-binary --editable '.[docs]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing the test tools and case libraries. This takes a few minutes, once."
	$(BIN)/python -m pip install --disable-pip-version-check --prefer-binary --editable '.[dev]'
	@touch $@ $(VENV)/.installed
