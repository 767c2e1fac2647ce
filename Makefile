PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml CMakeLists.txt clients/python/pyproject.toml $(wildcard gpu_kernels/*.txt gpu_kernels/*/* native/*)
CPP := $(wildcard gpu_kernels/*/* native/* tests/gpu/*.cpp tests/gpu/*.h)
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo install test lint bench gpu-check clean

demo: .venv/installed
	$(BIN)/python clients/examples/demo.py

install: .venv/installed

test: .venv/with-test .venv/oldest
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)

bench: .venv/with-bench
	for name in speed majority auto upper_bound tones moving distortion modes files service host recovery certificates; do \
	    $(BIN)/python benchmarks/$$name.py || exit; done

# It has its own environment, since CuPy's builds for CUDA 12 and 13 cannot share one.
gpu-check:
	@extra=$$($(PYTHON) benchmarks/gpu_extra.py) && set -x && $(PYTHON) -m venv .venv-gpu && \
	.venv-gpu/bin/python -m pip install -q "pip>=25.1" && \
	.venv-gpu/bin/python -m pip install -q --group checks ".[$$extra,formats]" "./clients/python[stream]"
	.venv-gpu/bin/python benchmarks/gpu_check.py

clean:
	rm -rf .venv .venv-gpu build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q "pip>=25.1"

.venv/installed: $(SOURCES) | $(BIN)/python
	@echo "Compiling the kernels and fetching the dependencies, into .venv: about two minutes."
	$(BIN)/python -m pip install -e ".[formats]" -e "clients/python[stream]"
	touch $@

.venv/oldest: pyproject.toml | $(BIN)/python
	rm -rf $@
	$(BIN)/python -m pip install -q --no-deps --target $@ --group oldest

.venv/with-%: .venv/installed
	$(BIN)/python -m pip install -q --group $*
	touch $@
