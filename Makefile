PYTHON ?= python3
ENGINE ?= auto
BIN := .venv/bin
SOURCES := pyproject.toml CMakeLists.txt tools/build_backend.py clients/python/pyproject.toml $(wildcard gpu_kernels/*.txt gpu_kernels/*/* native/*)
CPP := $(wildcard gpu_kernels/*/* native/* tools/*.cpp tests/gpu/*.cpp tests/gpu/*.h tests/gpu/*/*.cpp tests/gpu/*/*.h)
TOOLS := build/tools/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: demo install test test-cuda12 lint bench gpu-check wheels check-wheels check-images clean

demo: .venv/installed
	@$(BIN)/python clients/examples/demo.py

install: .venv/installed

test: .venv/with-test .venv/oldest
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# The GPU's tests again, with CuPy's build for CUDA 12, which needs an environment of its own.
test-cuda12:
	$(PYTHON) -m venv .venv-cuda12
	.venv-cuda12/bin/python -m pip install -q "pip>=25.1"
	.venv-cuda12/bin/python -m pip install -q --group checks ".[cuda12,formats]" "./clients/python[stream]"
	.venv-cuda12/bin/pytest -q --gpu=simulated tests/gpu

lint: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)

bench: .venv/with-bench
	for name in speed majority auto upper_bound tones moving distortion measurements modes files service limits live host recovery certificates; do \
	    $(BIN)/python benchmarks/$$name.py || exit; done

# It has its own environment, since CuPy's builds for CUDA 12 and 13 cannot share one.
gpu-check:
	@extra=$$($(PYTHON) benchmarks/gpu_extra.py) && set -x && $(PYTHON) -m venv .venv-gpu && \
	.venv-gpu/bin/python -m pip install -q "pip>=25.1" && \
	.venv-gpu/bin/python -m pip install -q --group checks ".[$$extra,formats]" "./clients/python[stream]"
	.venv-gpu/bin/python benchmarks/gpu_check.py

# docs/install.md says what these three need. SYSTEMS="windows-x64 ..." chooses among the wheels.
wheels: build/tools/installed
	PATH="$(CURDIR)/$(TOOLS):$$PATH" $(TOOLS)/python tools/build_wheels.py $(SYSTEMS)

check-wheels: build/tools/installed .venv/installed
	$(TOOLS)/python tools/check_wheels.py --source $(BIN)/python $(SYSTEMS)

check-images:
	$(PYTHON) tools/check_images.py --engine $(ENGINE)

clean:
	rm -rf .venv .venv-gpu .venv-cuda12 build dist demo

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q "pip>=25.1"

.venv/installed: $(SOURCES) | $(BIN)/python
	@echo "Compiling the kernels and fetching the dependencies, into .venv: about two minutes."
	@$(BIN)/python -m pip install -q -e ".[formats]" -e "clients/python[stream]"
	touch $@

.venv/oldest: pyproject.toml | $(BIN)/python
	rm -rf $@
	$(BIN)/python -m pip install -q --no-deps --target $@ --group oldest

.venv/with-%: .venv/installed
	$(BIN)/python -m pip install -q --group $*
	touch $@

build/tools/installed: pyproject.toml
	$(PYTHON) -m venv build/tools
	$(TOOLS)/python -m pip install -q "pip>=25.1"
	$(TOOLS)/python -m pip install -q --group wheels
	touch $@
