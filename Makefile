PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip -qq --disable-pip-version-check
PINS := .constraints.txt

.PHONY: demo install test bench lint install-check pins

demo: install
	@$(BIN)/supplymix demo

install: .venv/installed

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 3 --dist loadfile --no-loadscope-reorder

bench: .venv/installed-dev
	$(BIN)/python tests/benchmarks/scale.py
	$(BIN)/python tests/benchmarks/tracking.py
	$(BIN)/python tests/benchmarks/exact.py
	$(BIN)/python tests/benchmarks/deliveries.py
	$(BIN)/python tests/benchmarks/rules.py

lint: .venv/installed-dev
	$(BIN)/ruff check --output-format concise .
	$(BIN)/ruff format --check .
	rm -rf .venv/links && mkdir -p .venv/links/supplymix
	cd .venv/links/supplymix && ln -s ../../../flows/package/*.py ../../../flows ../../../tasks ../../../schemas ../../../data .
	$(BIN)/mypy
	PYTHONPATH=.venv/links $(BIN)/lint-imports --no-cache

install-check: .venv/installed
	bash .ci/install-check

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
