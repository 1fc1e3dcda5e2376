# The system's own is what the package runs on, and it needs a fifth less CPU than a pyenv build.
PYTHON ?= $(shell /usr/bin/python3 -c 'import ensurepip, tomllib' 2>/dev/null && echo /usr/bin/)python3
JOBS ?= 6
QUICK_JOBS ?= 8
SUITES ?= bookworm trixie
PYTEST_ARGS ?=
ARGS ?=

BIN := .venv/bin
PARALLEL := -n $(JOBS) --dist loadgroup
APT_INSTALL := packaging/apt-install
BUILD_DEPENDS := $(shell sed -n '/^Build-Depends:/,/^[^ ]/s/^ \([^ ,]*\).*/\1/p' \
	packaging/debian/control | sed 's/^debhelper-compat$$/debhelper/')

# Booting a test host needs root. These options keep root's files out of the checkout.
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
ROOT_PYTEST := $(BIN)/python -B -m pytest -p no:cacheprovider -p no:hypothesispytest

.PHONY: demo test quick simulate test-vm test-current bench chaos lint deb dev clean
.PHONY: test-packages broker-packages build-packages vm-packages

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

# PYTHONDONTWRITEBYTECODE may be set. The tests start the agent thousands of times, and each of
# pytest's workers would compile every test anew.
test: lint
	@$(BIN)/python -m compileall -q qagent benchmarks tests/support
	@PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --collect-only $(PYTEST_ARGS) >/dev/null || true
ifeq ($(SUDO),)
	$(BIN)/pytest $(PARALLEL) $(PYTEST_ARGS)
else
	$(BIN)/pytest $(PARALLEL) --ignore tests/system $(PYTEST_ARGS)
	@echo "Using sudo to boot a test host."
	sudo $(ROOT_PYTEST) $(PARALLEL) tests/system $(PYTEST_ARGS)
endif

quick: lint
	$(BIN)/pytest -n $(QUICK_JOBS) --dist loadgroup -m 'not server' $(PYTEST_ARGS)

simulate: dev
	$(BIN)/python -m tests.simulation $(ARGS)

test-vm: $(SUITES:%=test-vm-%)

test-vm-%: dev vm-packages
	@[ -z "$(SUDO)" ] || echo "Using sudo to boot a test host."
	$(SUDO) env QAGENT_TEST_HOST=vm:$* $(ROOT_PYTEST) tests/system $(PYTEST_ARGS)

test-current: dev
	@[ -z "$(SUDO)" ] || echo "Using sudo to enter a Debian sid system."
	$(SUDO) $(BIN)/python -B -m tests.current $(PARALLEL) $(PYTEST_ARGS)

bench: dev
	@[ -z "$(SUDO)" ] || echo "Using sudo to boot a test host."
	$(SUDO) $(BIN)/python -B -m benchmarks $(ARGS)

chaos: dev
	@[ -z "$(SUDO)" ] || echo "Using sudo to boot a test host."
	$(SUDO) $(BIN)/python -B -m tests.chaos $(ARGS)

# The manual installs dist/qagent_*_all.deb, so that must be this build and no earlier one.
deb: build-packages
	rm -f dist/qagent_*_all.deb
	packaging/build-deb dist
	@echo "Install or upgrade with: sudo apt install --reinstall ./dist/qagent_*_all.deb"

lint: dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

dev: .venv/.dev

test-packages:
	@$(APT_INSTALL) $(wildcard tests/packages/*.txt benchmarks/*packages.txt) $(BUILD_DEPENDS)

build-packages:
	@$(APT_INSTALL) $(BUILD_DEPENDS)

vm-packages:
	@$(APT_INSTALL) e2fsprogs openssh-client qemu-system-x86

broker-packages:
	@$(APT_INSTALL) rabbitmq-server

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.dev: pyproject.toml | test-packages $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev,journal]'
	@touch $@ .venv/.run

clean:
	rm -rf .venv build dist .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache
