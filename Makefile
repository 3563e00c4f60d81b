PYTHON ?= python3
BIN := .venv/bin
TORCH := build/torch/site-packages
EXPORTING := build/exporting/site-packages
# The newest Python that Ray has wheels for.
NEWEST := 3.14
NEWEST_ENV := build/python$(NEWEST)
QUICK := tests/stopping tests/constants tests/traces/test_traces.py tests/test_public_surface.py \
	tests/test_structure.py $(addprefix tests/orchestrator/,inputs study/test_core.py \
	study/test_refusals.py study/test_where_features_meet.py api/test_selection.py api/test_analysis.py)
SLOW := tests/deploy tests/bucket tests/test_docs.py tests/workers/test_embedded.py \
	tests/workers/test_kept.py tests/workers/test_ray_forms.py tests/watch/test_browser.py \
	tests/models/test_on_workers.py tests/examples/test_gallery.py \
	$(addprefix tests/orchestrator/,run/test_signals.py audit/test_audit_on_ray.py)

.PHONY: demo check test test-slow test-torch test-exporting test-newest lint benchmark

demo: .venv/installed
	$(BIN)/orchestrator run examples/inventory/inventory.py examples/inventory/policies.csv \
		--minimize --delta 0.5 --crn --seed 1

check: lint
	$(BIN)/pytest -q -n 2 --dist loadfile $(QUICK)

test: .venv/installed-dev
	$(BIN)/python -m compileall -q orchestrator stopping workers
	$(BIN)/pytest -n 2 --dist loadfile $(addprefix --ignore ,$(SLOW))

test-slow: .venv/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile $(SLOW)

# torch is large, so it is kept out of .venv, and its tests skip in the target above.
test-torch: .venv/installed-dev
	test -d $(TORCH)/torch || $(BIN)/python -m pip install --quiet --target $(TORCH) torch==2.13.0
	PYTHONPATH=$(TORCH) $(BIN)/pytest tests/models/test_libraries.py -k torch

# The same for MLflow, and for the extras with which a Ray exports metrics.
test-exporting: .venv/installed-dev
	test -d $(EXPORTING)/mlflow || $(BIN)/python -m pip install --quiet --target $(EXPORTING) mlflow-skinny \
		"ray[default]==$$($(BIN)/python -c 'import ray; print(ray.__version__)')"
	PYTHONPATH=$(EXPORTING) $(BIN)/pytest tests/test_exporting.py

test-newest: $(NEWEST_ENV)/installed
	$(NEWEST_ENV)/bin/python -m pytest -q -n 2 --dist loadfile $(QUICK) \
		tests/orchestrator/store/test_pythons.py tests/models/test_in_process.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks.scale

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.11 ...")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(NEWEST_ENV)/installed: pyproject.toml
	test -x $(@D)/bin/pip || micromamba create --yes --quiet --prefix "$(CURDIR)/$(@D)" --channel conda-forge python=$(NEWEST) pip
	$(@D)/bin/python -m pip install --quiet --editable . pytest pytest-timeout pytest-xdist
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
