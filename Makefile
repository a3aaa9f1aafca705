PYTHON ?= python3
BIN := .venv/bin

.PHONY: report test lint docs

# Every suite, on the tokenizer that the builder makes. ARGS passes options to pytest.
report: .venv/installed
	$(BIN)/pytest -n auto -q $(ARGS)

# The product's own tests.
test: .venv/installed-dev
	$(BIN)/pytest tests -n auto -q -m "not slow" $(ARGS)

# mypy reads PyTorch's types for the training code.
lint: .venv/installed-torch
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

# docs/checks.md, from the docstrings of the gate's checks.
docs: .venv/installed
	$(BIN)/python scripts/write_checks_page.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/installed

.venv/installed-torch: .venv/installed-dev
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[torch]' torch==2.13.0
	touch $@
