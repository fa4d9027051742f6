# pybullet has a wheel for Python 3.11 only; a newer Python compiles it.
PYTHON ?= $(shell command -v python3.11 || command -v python3 || command -v python)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run test lint

run: .venv/runs
	$(BIN)/debtgate run ablation

test: .venv/tests
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("needs Python 3.11 or newer")'
	$(PYTHON) -m venv .venv

# opencv-python needs libGL. Where that is missing, the headless build is laid over it.
.venv/runs: pyproject.toml constraints.txt | $(BIN)/python
	@echo "installing debtgate into .venv; this takes a few minutes" >&2
	$(INSTALL) --editable .
	$(BIN)/python -c 'import cv2' 2>/dev/null \
		|| $(INSTALL) --force-reinstall --no-deps opencv-python-headless
	@echo "compiling the supervisor and the plant" >&2
	@rm -rf .venv/warm && $(BIN)/debtgate run ablation --seeds 1 --no-mlflow --out .venv/warm >/dev/null
	@touch $@

.venv/tests: .venv/runs
	$(INSTALL) --editable '.[dev]'
	@touch $@
