# Every target makes the environment that it needs.
PYTHON ?= python3
# Some targets need Python 3.12 or later. Set NEW_PYTHON if this does not find one.
NEW_PYTHON ?= $(shell for p in python3.14 python3.13 python3.12 $(PYTHON) \
	$$(ls -dr $${PYENV_ROOT:-$$HOME/.pyenv}/versions/3.*/bin/python 2>/dev/null); do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null && echo $$p && break; done)
NEED_NEW = $(or $(NEW_PYTHON),$(error Python 3.12 or later is needed; set NEW_PYTHON to its path))
OLDEST = scikit-learn==1.6.0 numpy==1.26.0 scipy==1.11.3 pandas==2.1.4 joblib==1.4.0 \
	matplotlib==3.8.0 "pyarrow<18" "pyparsing<3.3"
PYTEST = -m pytest -q -n auto --maxprocesses 4 --dist worksteal
BIN = .venv/bin

.PHONY: demo test test-slow lint docs paper validation benchmark fuzz reference test-oldest test-newest

demo: .venv/with-maps .venv/with-report
	$(BIN)/python examples/demo.py

test: .venv/with-test
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m "not slow"

test-slow: .venv/with-test
	OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) -m slow

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/with-docs
	$(BIN)/sphinx-build -W --keep-going -b html docs build/html

paper: .venv/with-plot .venv/with-progress
	$(BIN)/python -m tests.studies.paper

validation: .venv/with-progress
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.studies.validation

benchmark: .venv-benchmark/ready
	.venv-benchmark/bin/python -m tests.benchmarks.run

fuzz: .venv/with-test
	HYPOTHESIS_PROFILE=long OMP_NUM_THREADS=1 $(BIN)/python $(PYTEST) tests/estimators/test_properties.py tests/estimators/test_design_properties.py

reference:
	for script in tests/reference/*.R; do Rscript $$script || exit 1; done

test-oldest test-newest: test-%: .venv-%/ready
	OMP_NUM_THREADS=1 .venv-$*/bin/python $(PYTEST)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

.venv-oldest/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install -q -e ".[test]" $(OLDEST)
	touch $@

.venv-newest/ready: pyproject.toml
	$(NEED_NEW) -m venv $(@D)
	$(@D)/bin/python -m pip install -q --upgrade --upgrade-strategy eager -e ".[test]"
	touch $@

.venv-benchmark/ready: pyproject.toml
	$(NEED_NEW) -m venv $(@D)
	$(@D)/bin/python -m pip install -q -e ".[benchmark]"
	touch $@
