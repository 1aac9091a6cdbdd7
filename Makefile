# Every target sets up what it needs, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
CONFIGS ?= configs
OUT ?= out
WORKERS ?= -n 2 --dist worksteal

# Without bytecode on disk, every process of the tests would compile each module that it imports.
unexport PYTHONDONTWRITEBYTECODE

.DELETE_ON_ERROR:
.PHONY: demo test validate oldest sweep figures bench clean

demo: $(READY)  ## hard rods from their potential and from a g(r), then the clusters in a trajectory
	$(BIN)/cpct solve configs/hard-rods.toml
	$(BIN)/cpct solve configs/tables/rods-from-g.toml
	$(BIN)/cpct analyze configs/trajectories/fluid.lammpstrj.gz --d 1.06

# The tests import only a part of what is installed, and Python compiles that part by itself.
test: PIP_OPTIONS := --no-compile
# mypy runs beside pytest, since it uses one CPU. Its report comes last, and either of them can fail the target.
test: $(READY)  ## ruff, mypy and the quick tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy >$(VENV)/mypy.log 2>&1 & mypy=$$!; \
	$(BIN)/pytest -q $(WORKERS); tests=$$?; \
	wait $$mypy; types=$$?; \
	sed 's/^/mypy: /' $(VENV)/mypy.log; \
	[ $$tests = 0 ] && [ $$types = 0 ]

validate: $(READY)  ## the long statistical runs, and a plot of every result that any test writes
	$(BIN)/pytest -m slow $(WORKERS) -v -rA --durations=0 --plot-results
	$(BIN)/pytest -q $(WORKERS) --plot-results

oldest:  ## the quick tests with the oldest dependencies that pyproject.toml allows
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/python -m pip install --quiet --editable ".[dev]" $$($(PYTHON) scripts/oldest.py)
	$(VENV)-oldest/bin/pytest -q $(WORKERS)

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

# A recent pip picks wheels much faster than the one that comes with Python 3.11. ensurepip, which is slow too, is
# for a Python that has no pip of its own.
$(READY): pyproject.toml
	$(PYTHON) -m venv --without-pip $(VENV)
	$(PYTHON) -m pip --python $(BIN)/python install --quiet --no-compile --upgrade pip || $(BIN)/python -m ensurepip
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --editable ".[dev]"
	touch $@

$(VENV)/.bench: $(READY)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	touch $@
