# Everything is installed into .venv, and nowhere else.
PYTHON ?= python3
SEEDS ?= 5
# 12 for a V100 or a P100, or where the driver is older than CUDA 13.
CUDA ?= 13
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadscope

.PHONY: run check test test-thorough test-all lint bench bench-gpu paper many reference

run: .venv/has-hvdist
	$(BIN)/hvdist run configs/main.toml --out out/main
	$(BIN)/hvdist contrib out/main/front.parquet -r 2 -o out/main/contributions.csv
	@$(BIN)/hvdist plot out/main/front.parquet -r 2 -o out/main/front.png --quiet
	@echo
	@echo "SMS-EMOA has optimised DTLZ2 in five objectives. In out/main:"
	@echo "  front.parquet      the best designs: their variables (x) and objectives (f)"
	@echo "  contributions.csv  the same, with the hypervolume that each alone covers"
	@echo "  front.png          a picture of them"
	@echo "For your own data or function, see docs/tutorial.md."

check: lint .venv/has-test
	$(PYTEST) --quiet -m 'not slow and not thorough'

test: .venv/has-test
	$(PYTEST) --durations 10 -m 'not thorough'

test-thorough: .venv/has-test
	$(PYTEST) --durations 10 -m thorough

test-all: .venv/has-test
	$(PYTEST) --durations 10

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

reference: .venv/has-hvdist
	$(BIN)/python docs/reference.py > docs/reference.md

bench: .venv/has-bench .venv/has-cuda$(CUDA)
	$(BIN)/python -m benchmarks

bench-gpu: .venv/has-bench .venv/has-test .venv/has-cuda$(CUDA)
	$(BIN)/python -m benchmarks gpu.gpu_exact gpu.gpu_estimates

paper: .venv/has-bench
	$(BIN)/hvdist grid configs/gpu-paper.toml --seeds $(SEEDS) --out out/gpu-paper
	$(BIN)/python -m benchmarks published.paper_grid

many: .venv/has-bench
	$(BIN)/hvdist grid configs/many-objective.toml --seeds $(SEEDS) --out out/many-objective
	$(BIN)/hvdist report out/many-objective

.venv/has-hvdist: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/has-%: .venv/has-hvdist
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
