# Everything here needs only Python 3.11 or newer. Each target installs what it lacks into .venv.
PYTHON ?= python3
LOCK := requirements.lock
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := $(CURDIR)/.venv/$(SCRIPTS)
INSTALL := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check --constraint $(LOCK)
# An editable install holds a copy of the samples, so a change to them calls for a new one.
INSTALLED_FROM := pyproject.toml $(LOCK) $(wildcard sample_data/*.*)
# Some images set this, and each process that a test or a benchmark starts would compile us afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs bench lock test-oldest check-wheel check-git

# The main job on a sample log.
demo: .venv/installed
	@"$(BIN)/procident" sample heater --out demo
	@cd demo && "$(BIN)/procident" auto heater.csv -o report.html --format table
	@echo "Open the report in a browser: $(CURDIR)/demo/report.html"

# With work stealing a file's tests stay on one worker, which makes their shared fixtures once.
test: lint
	"$(BIN)/python" -m pytest -n 2 --dist worksteal

lint: .venv/installed-dev
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

# Write the reference pages from the code, and the output of the manual's examples from a real run.
docs: .venv/installed-dev
	"$(BIN)/python" -m tools.references
	REWRITE_DOCS=1 "$(BIN)/python" -m pytest -n 2 tests/test_docs.py

bench: .venv/installed-dev
	$(INSTALL) --editable ".[bench]"
	"$(BIN)/python" benchmarks/all.py

# Keeps the versions that are pinned already; `make lock UPGRADE=--upgrade` moves them on.
lock: | .venv/pyvenv.cfg
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check uv
	"$(BIN)/uv" pip compile pyproject.toml --quiet --universal --python-version 3.11 --all-extras \
		--custom-compile-command "make lock" --output-file $(LOCK) $(UPGRADE)

# The tests on the lowest versions that pyproject.toml allows. Those need Python 3.11 or 3.12.
test-oldest: .venv/installed-dev
	$(PYTHON) -m venv --clear .venv-oldest
	"$(BIN)/python" -m pip install --quiet --disable-pip-version-check uv
	"$(BIN)/uv" pip compile pyproject.toml --quiet --python .venv-oldest --no-deps \
		--resolution lowest-direct --extra opcua --extra cluster --no-emit-package tzdata \
		--output-file .venv-oldest/pins.txt
	"$(BIN)/uv" pip install --quiet --python .venv-oldest --constraint .venv-oldest/pins.txt \
		--editable ".[dev]"
	.venv-oldest/$(SCRIPTS)/python -m pytest -n 2

# Install as a user would, outside the checkout, and run the main job there.
check-wheel: .venv/installed-dev
	rm -rf dist
	"$(BIN)/python" -m build --quiet
	"$(BIN)/python" .ci/check_install.py dist/*.whl

check-git:
	$(PYTHON) .ci/check_install.py "git+file://$(CURDIR)"

.venv/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("procident needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: $(INSTALLED_FROM) | .venv/pyvenv.cfg
	@echo "Installing into .venv, which takes a minute the first time."
	@$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: $(INSTALLED_FROM) | .venv/pyvenv.cfg
	$(INSTALL) --editable ".[dev]"
	@touch $@ .venv/installed
