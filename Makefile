PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
SHELL := bash
.SHELLFLAGS := -e -o pipefail -c
.DELETE_ON_ERROR:
.PHONY: setup demo test lint examples wheel-check floors bench man templates interface clean

setup: $(VENV)/ready
	@python -m compileall -q mrs_cli

$(VENV)/ready: pyproject.toml $(wildcard mrs_cli/_kernel/*.[ch])
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install -q --disable-pip-version-check -e '.[dev]'
	touch $@

demo: setup
	@bash tools/demo.sh build/demo
	@echo "The report is build/demo/results/report.html. To use the programs: source $(VENV)/bin/activate"

test: setup
	pytest -q -n auto

lint: setup
	ruff check .
	ruff format --check .
	mypy
	lint-imports --no-cache
	python tools/make_man_pages.py --check

examples: setup
	python tools/run_doc_examples.py

wheel-check: setup
	bash tools/check_install.sh

# The tests with the oldest version of each dependency that pyproject.toml admits.
floors:
	$(PYTHON) -m venv --clear build/floors
	$(PYTHON) tools/oldest_versions.py >build/floors/oldest.txt
	build/floors/bin/pip install -q --disable-pip-version-check -c build/floors/oldest.txt -e '.[dev]'
	build/floors/bin/python -m compileall -q mrs_cli
	build/floors/bin/pytest -q -n auto

# All benchmarks, or some: make bench ONLY="hsvd convert"
bench: setup
	python tools/run_benchmarks.py $(ONLY)

man: setup
	python tools/make_man_pages.py

templates: setup
	python tools/make_templates.py

interface: setup
	python tests/compatibility/interface.py

clean:
	rm -rf build dist
