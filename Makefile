PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip -qq --disable-pip-version-check
PINS := .constraints.txt
# Bytecode is cached, or each process that a test starts would compile the package again.
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -q

.PHONY: demo install quick test compat reference bench lint install-check pins

demo: install
	@$(BIN)/supplymix demo

install: .venv/installed

# The first case of each test that needs no server or browser and is not slow.
# They share little, so a worker that is done takes tests from another.
quick: .venv/installed-dev
	$(PYTEST) -m "not (server or browser or slow or further_case)" -n logical --maxprocesses 4 --dist worksteal

# Every test. A file's tests stay together to share its server, and a third worker fills the time that they wait.
test: .venv/installed-dev
	$(PYTEST) -n 3 --dist loadfile --no-loadscope-reorder

# Compares the results with those of the last release.
compat: .venv/installed-dev
	$(BIN)/python tests/compatibility/compare_with_release.py

# Writes docs/reference from the schemas and the commands.
reference: .venv/installed
	$(BIN)/python docs/generate_reference.py

bench: .venv/installed-dev
	$(BIN)/python tests/benchmarks/scale.py
	$(BIN)/python tests/benchmarks/tracking.py
	$(BIN)/python tests/benchmarks/exact.py
	$(BIN)/python tests/benchmarks/deliveries.py
	$(BIN)/python tests/benchmarks/database.py
	$(BIN)/python tests/benchmarks/workbook.py
	$(BIN)/python tests/benchmarks/rules.py
	$(BIN)/python tests/benchmarks/integer.py
	$(BIN)/python tests/benchmarks/tender.py
	$(BIN)/python tests/benchmarks/pack.py
	$(BIN)/python tests/benchmarks/savings.py
	$(BIN)/python tests/benchmarks/slips.py
	$(BIN)/python tests/benchmarks/watch.py

lint: .venv/installed-dev
	$(BIN)/ruff check --output-format concise .
	$(BIN)/ruff format --check .
	rm -rf .venv/links && mkdir -p .venv/links/supplymix
	cd .venv/links/supplymix && ln -s ../../../flows/package/*.py ../../../flows ../../../tasks ../../../schemas ../../../data .
	$(BIN)/mypy
	$(BIN)/mypy docs/generate_reference.py
	PYTHONPATH=.venv/links $(BIN)/lint-imports --no-cache

# Installs the package as a user does, into an empty environment, and runs it there.
install-check:
	PYTHON=$(PYTHON) bash .ci/install-check

# Moves every pin to the newest release, for all platforms and Python versions.
pins: .venv/pyvenv.cfg
	$(PIP) install uv
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --extra dev \
		--no-header --no-annotate --output-file $(PINS) pyproject.toml

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "supplymix needs Python 3.11 or later. Name one: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml $(PINS) | .venv/pyvenv.cfg
	@echo "Installing supplymix into .venv. This takes a minute or two, once."
	@$(PIP) install --constraint $(PINS) --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(PIP) install --constraint $(PINS) --editable '.[dev]'
	@touch $@
