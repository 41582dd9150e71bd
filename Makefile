PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: ber test lint bench accuracy docs notebooks run-notebooks

ber: $(VENV)/.core
	$(BIN)/cdma-rx ber

# Also runs the notebooks, and the examples in the docstrings, the README and the manual.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks

accuracy: $(VENV)/.dev
	$(BIN)/python -m benchmarks accuracy

docs: $(VENV)/.dev
	$(BIN)/python -m tools.api_reference

notebooks: $(VENV)/.notebooks
	$(BIN)/jupyter lab notebooks

# Renews the stored outputs. The last notebook needs CDMA_RX_GPS, the path of its recording.
run-notebooks: $(VENV)/.dev
	$(BIN)/python -m tools.run_notebooks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.notebooks: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@
