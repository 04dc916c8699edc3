PYTHON ?= python3
BIN := .venv/bin
RUN := .venv/.installed
ENV := .venv/.installed-dev
PEERS := .venv-peers/.installed
SHARED := $(wildcard ../shared/data)

export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: data-link run env test lint docs test-slow test-slurm test-slurm-long bench pins record-draws rule-graph

run: $(RUN)  ## a short campaign on real data, into results/quick/
	$(BIN)/chainwright run --configfile config/quick.yaml

env: $(ENV)  ## only build .venv

test: lint docs  ## the linters, the manual, then the tests
	$(BIN)/pytest --numprocesses auto --dist loadgroup

lint: $(ENV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

docs: $(ENV)  ## the manual as a site: open site/index.html
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

test-slow: $(ENV) $(PEERS)  ## calibration, long runs, and the comparison with PyBNF
	CHAINWRIGHT_PYBNF_PYTHON="$(CURDIR)/.venv-peers/bin/python" $(BIN)/pytest -m "slow and not slurm" --numprocesses auto

test-slurm: $(ENV)  ## campaigns on a Slurm cluster on loopback; needs root on Debian
	$(BIN)/pytest -m "slurm and not slow"

test-slurm-long: $(ENV)  ## the same with outages, preemption and two nodes
	$(BIN)/pytest -m slurm

bench: $(ENV) $(PEERS)  ## the ratios in docs/performance.md; keep the machine quiet
	$(BIN)/python -m pip install --quiet --requirement benchmarks/requirements.txt
	$(BIN)/python -m benchmarks $(ONLY)

rule-graph: $(ENV)  ## the picture in docs/workflow.md; needs Graphviz
	$(BIN)/snakemake all forecast --configfile config/quick.yaml --rulegraph \
		| tred | dot -Tsvg -Granksep=0.3 -Nfontsize=12 -Nheight=0.35 -o docs/images/rules.svg

record-draws: $(ENV)  ## after raising the version of a sampler's or an engine's behaviour
	$(BIN)/python -P tests/support/behaviour.py $(ONLY)

# Some packages need a late patch release, so the pins are resolved for the oldest Python that we support.
resolve = $(BIN)/uv pip compile --quiet --no-header --no-annotate --python-version 3.11.0 pyproject.toml

pins: $(ENV)  ## resolve the two requirements files again from pyproject.toml
	$(resolve) --extra install -o requirements.txt
	$(resolve) --extra dev --constraints requirements.txt -o requirements-dev.txt

# Third-party data that lie beside the checkout become its `data` folder, unless it has one.
data-link:
	@test -z "$(SHARED)" || test -e data || ln -sfn $(SHARED) data

# The pins are complete, so nothing is resolved. uv is many times faster than pip, but does not read pip's
# settings, such as a site's mirror.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode --no-deps --requirement $(1) \
	|| $(BIN)/python -m pip install --quiet --no-deps --requirement $(1)

$(RUN): requirements.txt pyproject.toml | data-link
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "chainwright needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet "$$(grep '^uv==' requirements.txt)"
	$(call install,requirements.txt)
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q src
	touch $@

$(ENV): $(RUN) requirements-dev.txt
	$(call install,requirements-dev.txt)
	touch $@

# The peers of some tests and benchmarks get an environment of their own. AMICI needs a C++ compiler.
$(PEERS): benchmarks/peers/requirements.txt | $(ENV)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-peers
	$(BIN)/uv pip install --quiet --no-config --python .venv-peers/bin/python --compile-bytecode --requirement $<
	touch $@
