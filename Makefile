# Every target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
CONFIGS ?= configs
OUT ?= out

.DELETE_ON_ERROR:
.PHONY: demo test validate oldest sweep figures bench clean

demo: $(READY)  ## hard rods from their potential and from a g(r), then the clusters in a trajectory
	$(BIN)/cpct solve configs/hard-rods.toml
	$(BIN)/cpct solve configs/tables/rods-from-g.toml
	$(BIN)/cpct analyze configs/trajectories/fluid.lammpstrj.gz --d 1.06

test: $(READY)  ## ruff, mypy and the quick tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

validate: $(READY)  ## the long statistical runs, and a plot of every result that any test writes
	$(BIN)/pytest -m slow -n 2 -v -rA --durations=0 --plot-results
	$(BIN)/pytest -q -n 2 --plot-results

oldest:  ## the quick tests with the oldest dependencies that pyproject.toml allows
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install --quiet --editable ".[dev]" $$($(PYTHON) scripts/oldest.py)
	$(VENV)-oldest/bin/pytest -q -n 2

sweep: $(patsubst $(CONFIGS)/%.toml,$(OUT)/%/summary.json,$(wildcard $(CONFIGS)/*.toml))  ## solve each config

# cpct writes a result whole or not at all, so a failed run leaves no new summary.json.
$(OUT)/%/summary.json: $(CONFIGS)/%.toml | $(READY)
	$(BIN)/cpct solve $< --quiet -o $(@D)

figures: $(READY)  ## redraw the paper's figures and the README's in docs/figures
	$(BIN)/python scripts/figures.py

bench: $(VENV)/.bench  ## cpct beside its peers; BENCH="solver clusters" picks some
	$(BIN)/python -m scripts.bench $(BENCH)

clean:
	rm -rf $(VENV) $(VENV)-oldest dist

$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

$(VENV)/.bench: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	touch $@
