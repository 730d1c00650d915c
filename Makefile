PYTHON ?= python3
VENV ?= .venv
export PATH := $(abspath $(VENV))/bin:$(PATH)
SHELL := bash
.SHELLFLAGS := -o pipefail -c
.DELETE_ON_ERROR:
.PHONY: setup test lint man clean

setup: $(VENV)/ready
	@python -m compileall -q mrs_cli

$(VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install -q -e '.[dev]'
	touch $@

test: setup
	pytest -q -n auto

lint: setup
	ruff check .
	ruff format --check .
	mypy
	python tools/make_man_pages.py --check

man: setup
	python tools/make_man_pages.py

clean:
	rm -rf build dist
