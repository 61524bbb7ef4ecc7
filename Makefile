# Every target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
CONFIG ?= configs/default.yaml

.PHONY: demo simulate strong-order density verify test lint bench validate calibrate clean

demo: simulate strong-order density

simulate strong-order verify: .venv/.installed
	$(BIN)/chfdm $@ "$(CONFIG)"

density: .venv/.installed
	$(BIN)/chfdm density "$(CONFIG)" --x 1.57
	$(BIN)/chfdm density "$(CONFIG)" --converge

test: .venv/.dev
	$(BIN)/python -m compileall -q chfdm_cli  # for the tests that start a command
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/.installed
	$(BIN)/python -m validation $(ONLY)

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(ONLY)

calibrate: .venv/.installed
	$(BIN)/python -m calibration $(ONLY)

clean:
	rm -rf .venv .hypothesis .import_linter_cache .mypy_cache .pytest_cache .ruff_cache

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
