# Every target sets up what it lacks. GNU Radio binds to the system's Python, so the environment does too.
SYSTEM_PYTHON ?= /usr/bin/python3
BIN := .venv/bin

.PHONY: radios setup demo test test-long test-mutants lint test-docker test-install test-tools system pins clean

setup: .venv/ready

system:
	@scripts/install-debian-packages gnuradio proj-data python3-venv python3-zmq

# Drivers and tools for real radios and rotators.
radios: setup
	@scripts/install-debian-packages uhd-host soapysdr-tools soapysdr0.8-module-all libhamlib-utils
	@echo "A USB USRP also needs its firmware: sudo uhd_images_downloader --types b2xx"

test-tools:
	@scripts/install-debian-packages git g++ libsoapysdr-dev libhamlib-utils chromium chromium-driver mosquitto

.venv/ready: pyproject.toml constraints.txt | system
	$(SYSTEM_PYTHON) -m venv --system-site-packages .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]' \
		"numpy==$$($(SYSTEM_PYTHON) -c 'import numpy; print(numpy.__version__)')"
	@echo "Compiling the signal processing kernels"
	$(BIN)/meolut demo --report .venv/warm-up.html >/dev/null 2>&1 || $(BIN)/meolut demo
	@touch $@

demo: setup
	$(BIN)/meolut demo --report out/demo.html

test: setup test-tools
	$(BIN)/pytest --numprocesses 3 --dist worksteal --ignore tests/docker -m "not long"

test-long: setup test-tools
	$(BIN)/pytest --numprocesses 2 --dist worksteal --ignore tests/docker -m long

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-mutants: setup
	$(BIN)/python tests/mutants.py

test-docker: setup
	$(BIN)/pytest --capture=no tests/docker/test_deployment.py

test-install: setup test-tools
	scripts/test-install $(SYSTEM_PYTHON)

# Takes the newest release of every dependency. NumPy stays the system's.
pins: system
	rm -rf .venv && echo '# The versions that CI tests. `make pins` writes this file.' >constraints.txt
	$(MAKE) setup
	$(BIN)/pip freeze --local --exclude-editable --exclude numpy >>constraints.txt

clean:
	rm -rf .venv build dist out *.egg-info
