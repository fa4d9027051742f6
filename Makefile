# pybullet has a wheel for Python 3.11 only; a newer Python compiles it.
PYTHON ?= $(shell command -v python3.11 || command -v python3 || command -v python)
BIN := .venv/bin
PIP := -m pip install --quiet --disable-pip-version-check --no-compile
INSTALL := $(BIN)/python $(PIP) -c constraints.txt
# Where the environments of test-ros2 and test-lowest go.
ENVS ?= .venv/other
# pip compiles nothing, so Python must keep the bytecode of what it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint test-ros2 test-lowest

run: .venv/runs
	$(BIN)/debtgate run ablation
	$(BIN)/debtgate run rescue

test: .venv/tests
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Against real ROS 2 nodes. Without root, a user namespace lets the tests make their networks.
test-ros2: .venv/tests $(ENVS)/jazzy/ready $(ENVS)/kilted/ready
	DEBTGATE_TEST_ROS2=$(ENVS) $(if $(filter 0,$(shell id -u)),,unshare -rn) $(BIN)/pytest tests/hw/ros2

# At the lowest versions that pyproject.toml allows. TESTS can name a part of the suite.
test-lowest: $(ENVS)/lowest/ready
	$(ENVS)/lowest/bin/pytest $(TESTS)

$(ENVS)/%/ready: tests/hw/ros2/%.txt
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/python $(PIP) --no-deps --requirement $<
	@touch $@

$(ENVS)/lowest/ready: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	grep -oE '[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' $< | sed -E 's/(\[.*)?>=/==/' > $(@D)/lowest.txt
	sed -n 's/^opencv-python/&-headless/p' $(@D)/lowest.txt > $(@D)/headless.txt
	$(@D)/bin/python $(PIP) -c $(@D)/lowest.txt --editable '.[dev]'
	$(@D)/bin/python -c 'import cv2' 2>/dev/null \
		|| $(@D)/bin/python $(PIP) --force-reinstall --no-deps --requirement $(@D)/headless.txt
	@touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("needs Python 3.11 or newer")'
	$(PYTHON) -m venv .venv

# opencv-python needs libGL. Where that is missing, the headless build is laid over it.
.venv/tests: EXTRAS := [dev]
.venv/runs .venv/tests: pyproject.toml constraints.txt | $(BIN)/python
	@echo "installing debtgate into .venv; this takes a few minutes" >&2
	$(INSTALL) --editable '.$(EXTRAS)'
	$(BIN)/python -c 'import cv2' 2>/dev/null \
		|| $(INSTALL) --force-reinstall --no-deps opencv-python-headless
	@echo "compiling the supervisor and the plant" >&2
	@rm -rf .venv/warm && $(BIN)/debtgate run ablation --seeds 1 --no-mlflow --out .venv/warm >/dev/null
	@touch .venv/runs $@
