# Needs Python 3.11 or later. Every target first builds the pinned environment in $(VENV).
PYTHON ?= python3
VENV ?= .venv
CORES ?= 4

export PATH := $(abspath $(VENV))/bin:$(PATH)
BIN := $(VENV)/bin
READY := $(VENV)/.ready

.PHONY: reproduce setup test lint benchmarks hard loops random-systems small report lock clean
.PHONY: publish publish-benchmarks publish-hard publish-loops publish-random-systems

reproduce: $(READY)
	$(BIN)/snakemake --cores $(CORES)

setup: $(READY)

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

benchmarks: $(READY)
	$(BIN)/snakemake benchmarks --cores 2

hard: $(READY)
	$(BIN)/snakemake hard --cores 2

# NETWORKS is the folder with the competition's networks. Without it, those are left out.
loops: $(READY)
	$(BIN)/snakemake loops --cores 2 $(if $(NETWORKS),--config networks="$(NETWORKS)")

random-systems: $(READY)
	$(BIN)/snakemake random_systems --cores $(CORES)

# Only these change files that git tracks: figures/, and the tables in docs/.
publish: $(READY)
	$(BIN)/snakemake publish --cores $(CORES)

publish-benchmarks: $(READY)
	$(BIN)/snakemake publish_benchmarks --cores 2

publish-hard: $(READY)
	$(BIN)/snakemake publish_hard --cores 2

publish-loops: $(READY)
	$(BIN)/snakemake publish_loops --cores 2 --config networks="$(or $(NETWORKS),$(error set NETWORKS))"

publish-random-systems: $(READY)
	$(BIN)/snakemake publish_random_systems --cores $(CORES)

# A small case of each rule that `reproduce` leaves out. It writes only under .test/.
small: $(READY)
	$(BIN)/snakemake benchmarks hard loops random_systems sharded --directory .test --cores 2 \
		--config baseline=HEAD

report: reproduce
	$(BIN)/snakemake --report report.html

$(READY): pyproject.toml requirements.lock $(wildcard src/normotope/kernels/*.[ch])
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "normotope needs Python 3.11 or later: try make PYTHON=python3.11" >&2; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

# Run after changing the dependencies in pyproject.toml. Needs uv.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header \
		--no-annotate pyproject.toml --output-file requirements.lock

clean:
	rm -rf results logs .snakemake report.html
	rm -rf .test/results .test/logs .test/figures .test/.snakemake
