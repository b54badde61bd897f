PYTHON ?= python3
NOTEBOOKS ?= force
BIN := .venv/bin

.PHONY: demo test test-oldest test-newest lint docs notebooks validate test-deploy test-install
.PHONY: bench bench-latency bench-scanner bench-directions bench-study
.PHONY: bench-peers bench-pores bench-terabyte bench-hosts bench-interfaces

demo: .venv/.user
	$(BIN)/surfcorr demo

# The first line fills the kernels' cache, so that the test processes do not all compile at once.
# Three of them keep two cores busy, since some tests wait.
test: .venv/.dev
	$(BIN)/python -c "import numpy, dask_surfcorr; dask_surfcorr.correlate(numpy.eye(9) > 0)"
	$(BIN)/pytest -n 3 --dist worksteal

test-oldest test-newest: .venv/.dev
	bash .ci/test-versions $(@:test-%=%)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	rm -rf build/site
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env \
		--conf-dir docs --doctree-dir build/doctrees -D nb_execution_mode=$(NOTEBOOKS) . build/site
	@echo "Open build/site/index.html"

notebooks: .venv/.dev
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/pytest --nbmake -n 2 notebooks

validate: .venv/.dev
	$(BIN)/pytest -m validation -rP

test-deploy: .venv/.mpi
	PATH="$(CURDIR)/.servers/bin:$$PATH" $(BIN)/pytest -m deploy

test-install: .venv/.dev
	bash .ci/check-install

bench: .venv/.dev
	$(BIN)/python benchmarks/speed.py $(SCAN)
	$(BIN)/python benchmarks/reads.py
	$(BIN)/python benchmarks/line_step.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/geometry.py
	$(BIN)/python benchmarks/pores.py
	$(BIN)/python benchmarks/live.py

bench-directions: .venv/.dev
	$(BIN)/python benchmarks/directions.py

bench-latency: .venv/.dev
	PATH="$(CURDIR)/.servers/bin:$$PATH" $(BIN)/python benchmarks/latency.py

bench-hosts: .venv/.dev
	PATH="$(CURDIR)/.servers/bin:$$PATH" $(BIN)/python benchmarks/hosts.py $(SIDES)

bench-interfaces: .venv/.dev
	$(BIN)/python benchmarks/interfaces.py $(SECTIONS)

bench-scanner: .venv/.dev
	$(BIN)/python benchmarks/scanner.py

bench-study: .venv/.dev
	$(BIN)/python benchmarks/study.py

BEREA ?= ../shared/data/segmented/berea.zip

bench-peers: .venv/.dev .venv-peers/.peers
	$(BIN)/python benchmarks/peers.py .venv-peers/bin/python
	$(BIN)/python benchmarks/pores.py .venv-peers/bin/python $(BEREA)
	$(BIN)/python benchmarks/transport.py .venv-peers/bin/python

bench-pores: .venv/.dev
	$(BIN)/python benchmarks/pores_at_scale.py
	$(BIN)/python benchmarks/pores_at_scale.py 1024 diameters

bench-terabyte: .venv/.dev
	$(BIN)/python benchmarks/terabyte.py

.venv/bin/python .venv-peers/bin/python:
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and \
		'Python 3.11 or later is needed. Name one, as in: make demo PYTHON=python3.12')"
	$(PYTHON) -m venv $(@:/bin/python=)

.venv/.user: pyproject.toml | .venv/bin/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.dev: pyproject.toml | .venv/bin/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@

.venv/.mpi: .venv/.dev
	$(BIN)/python -m pip install --quiet -e ".[mpi]"
	touch $@

.venv-peers/.peers: | .venv-peers/bin/python
	.venv-peers/bin/python -m pip install --quiet porespy scikit-image torch==2.13.0 taufactor openpnm lbmpy
	touch $@
