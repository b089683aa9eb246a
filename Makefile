# Each target installs what it needs into .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Its minor version must be that in pipeline/deploy/flink/pom.xml.
FLINK_VERSION := 1.20.5
FLINK := build/flink
AZURITE_VERSION := 3.35.0
AZURITE := build/azurite/node_modules/.bin/azurite-blob

.DELETE_ON_ERROR:
.PHONY: demo test test-slow test-stores test-tables test-flink flink flink-jars postgres lint bench sample clean
.PHONY: test-hosts test-kafka kafka-jars

demo: $(VENV)/.has-report
	@$(BIN)/mmup demo --output out/demo

test: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2

# pytest exits with 5 where it selects no test.
test-slow: $(VENV)/.has-test
	$(BIN)/python -m pytest -n 2 -m slow || test $$? = 5

# The tests start the mocks themselves, on loopback, and stop them.
test-stores: $(VENV)/.has-test-stores $(AZURITE)
	$(BIN)/python -m pytest -n 2 -m stores tests/stores

# The tests start PostgreSQL themselves, on loopback, and stop it.
test-tables: $(VENV)/.has-test postgres
	$(BIN)/python -m pytest -n 2 -m tables tests/tables

postgres:
	@command -v initdb >/dev/null || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || \
	  .ci/install postgresql

# The tests start the broker themselves, on loopback, and stop it.
test-kafka: $(VENV)/.has-test kafka-jars
	$(BIN)/python -m pytest -m kafka tests/kafka

kafka-jars: build/kafka/assembled

test-flink: $(VENV)/.has-test flink-jars kafka-jars
	$(BIN)/python -m pytest -m flink tests/flink

# More failures of three hosts than test-flink has time for, and what a job costs on them.
test-hosts: $(VENV)/.has-test flink-jars
	$(BIN)/python -m pytest -m hosts -rP --durations=0 tests/flink

# A cluster on loopback, until Ctrl-C. Choose its port with FLINK_PORT=8082.
flink: $(VENV)/.has-report flink-jars
	@exec $(BIN)/python pipeline/deploy/flink/cluster.py $(FLINK_PORT:%=--port %)

flink-jars: $(FLINK)/job-server.jar $(FLINK)/lib/flink-dist-$(FLINK_VERSION).jar

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: kafka-jars $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

sample: $(VENV)/.has-test
	$(BIN)/python data/make_sample.py

# Keeps the environment. The __pycache__ folders also hold the compiled kernels.
clean:
	rm -rf build dist out .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find benchmarks data mmup_core pipeline tests -name __pycache__ -prune -exec rm -rf {} +

$(AZURITE):
	@command -v npm >/dev/null || { echo "The mock of Azure needs Node.js and npm." >&2; exit 1; }
	@npm install --prefix build/azurite --no-save --no-package-lock --no-audit --no-fund \
	  --ignore-scripts --loglevel=error azurite@$(AZURITE_VERSION)

build/kafka/assembled: tests/kafka/pom.xml
	@command -v mvn >/dev/null || { echo "Kafka needs a JDK 17 and Maven (mvn)." >&2; exit 1; }
	@echo "Assembling a Kafka broker in $(@D); the first time takes a minute." >&2
	@rm -rf $(@D) && mvn --batch-mode --quiet --file $< package && touch $@

$(FLINK)/job-server.jar: $(addprefix pipeline/deploy/flink/,pom.xml LoopbackOnly.java)
	@command -v mvn >/dev/null || { echo "Flink needs a JDK 17 and Maven (mvn)." >&2; exit 1; }
	@echo "Assembling Beam's job server in $(FLINK); the first time takes a minute or two." >&2
	@mvn --batch-mode --quiet --file $< package

# The Flink project publishes its distribution's jars as this Python package.
$(FLINK)/lib/flink-dist-$(FLINK_VERSION).jar: | $(BIN)/pip
	@echo "Fetching Apache Flink $(FLINK_VERSION) into $(FLINK)." >&2
	@rm -rf $(FLINK)/lib $(FLINK)/download
	@$(BIN)/python -m pip download --quiet --disable-pip-version-check --no-deps \
	  --dest $(FLINK)/download apache-flink-libraries==$(FLINK_VERSION)
	@cd $(FLINK)/download && tar -xzf *.tar.gz && mkdir lib && \
	  mv */deps/lib/flink-dist-* */deps/lib/log4j-* lib && mv lib ..
	@rm -rf $(FLINK)/download

# One stamp for each extra of pyproject.toml.
$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing mmup[$*] into $(VENV); the first time takes a minute or two." >&2
	@$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
	  echo "mmup needs Python 3.11 or newer, but '$(PYTHON) --version' says:" \
	    "$$($(PYTHON) --version 2>&1)"; \
	  echo "Name another interpreter, as in: make $(MAKECMDGOALS) PYTHON=python3.12"; \
	  exit 1; } >&2
	@$(PYTHON) -m venv $(VENV)
