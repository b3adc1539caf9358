# Each target makes the virtual environment that it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint benchmark faults versions

demo: $(VENV)/.installed
	$(BIN)/solarboost demo

# Two files run at a time, so idle OpenMP threads must not spin.
test: $(VENV)/.installed-dev
	OMP_WAIT_POLICY=passive $(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(VENV)/.installed
	$(BIN)/python benchmarks/run.py $(ARGS)

# Fails each storage call of each command in turn.
faults: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/storage_faults.py $(ARGS)

# uv finds or downloads the Pythons. NEWEST_PYTHON may be a version, or the path of an interpreter.
versions: $(VENV)/.installed
	$(BIN)/pip install --quiet uv
	UV=$(abspath $(BIN)/uv) .ci/versions $(ARGS)

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

# PyTorch is pinned so that pip takes a CPU build of it wherever its index or links offer one.
# Most of these packages' modules are never imported, so compiling them all would waste minutes.
$(VENV)/.installed-dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-compile torch==2.13.0 --editable '.[dev]'
	touch $@ $(VENV)/.installed
