# Every target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.DELETE_ON_ERROR:
.PHONY: demo test validate clean

demo: $(READY)  ## solve hard rods from their potential, then from a table of g(r)
	$(BIN)/cpct solve configs/hard-rods.toml
	$(BIN)/cpct solve configs/tables/rods-from-g.toml

test: $(READY)  ## ruff, mypy and the quick tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

validate: $(READY)  ## the long statistical runs
	$(BIN)/pytest -m slow -v --durations=0

clean:
	rm -rf $(VENV) out dist

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
