PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest
JOBS ?= auto
INSTALL ?= $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile
# A worker that runs out of tests takes over some from another, so that no core waits at the end.
SUITE := pytest -q -n $(JOBS) --dist worksteal -rfEs

.PHONY: demo docs lint style types quick test suite test-lowest benchmark benchmark-scale papers

demo: .venv/installed
	$(BIN)/simengine run winter-community --runs 300

docs: .venv/installed-docs
	$(BIN)/python -m sphinx -q -W --keep-going docs build/docs
	@echo "Open build/docs/index.html"

lint: style types

style: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

types: .venv/installed-dev
	$(BIN)/mypy

quick: lint
	$(BIN)/pytest -q -n $(JOBS) --dist loadfile --quick

# mypy uses one core, so it runs beside the tests.
test: style
	@$(MAKE) --no-print-directory -j2 types suite

suite: .venv/installed-dev
	$(BIN)/$(SUITE)

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/$(SUITE)

benchmark: .venv/installed
	$(BIN)/python -m benchmarks.speed

benchmark-scale: .venv/installed
	$(BIN)/python -m benchmarks.scale

papers: .venv/installed
	$(BIN)/python -m benchmarks.papers

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "simengine needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	@touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[docs]'
	@touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e '.[dev]'
	@touch $@ .venv/installed .venv/installed-docs

# Each library at its lower bound in pyproject.toml. Not all of them have wheels for Pythons after 3.12.
$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '[a-z0-9-]+>=[0-9.]+' pyproject.toml | sed 's/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check -c $(LOWEST)/pins.txt -e '.[dev]'
	@touch $@
