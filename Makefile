PYTHON ?= python3
JOBS ?= 3
PYTEST_ARGS ?=

BIN := .venv/bin
APT_INSTALL := packaging/apt-install

.PHONY: demo test lint dev test-packages broker-packages clean

# Needs no root, broker or compiler, unless BROKER=rabbitmq has to install RabbitMQ.
ifeq ($(BROKER),)
demo: .venv/.run
	$(BIN)/qagent demo
else ifeq ($(BROKER),rabbitmq)
demo: .venv/.run broker-packages
	$(BIN)/python -m tests.support.rabbitmq $(BIN)/qagent demo --broker {url}
else
demo:
	$(error BROKER=$(BROKER) is not known; use BROKER=rabbitmq, or leave it out)
endif

test: lint
	$(BIN)/pytest -n $(JOBS) --dist loadgroup $(PYTEST_ARGS)

lint: dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

dev: .venv/.dev

test-packages:
	@$(APT_INSTALL) tests/debian-packages.txt

broker-packages:
	@$(APT_INSTALL) rabbitmq-server

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip test-packages
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev,journal]'
	@touch $@ .venv/.run

clean:
	rm -rf .venv build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
