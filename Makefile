# Every target sets up what it lacks. GNU Radio binds to one Python, so the environment is made on top of that one.
SYSTEM_PYTHON ?= $$(scripts/base-python "$(abspath $(CONDA))")
VENV ?= .venv
CONDA ?= .conda
BIN := $(VENV)/bin
# An active conda environment that the last set-up did not see calls for a new one.
READY := $(VENV)/ready$(if $(CONDA_PREFIX),-$(notdir $(CONDA_PREFIX)))

.PHONY: radios setup demo docs image test test-long test-mutants lint test-arm64 test-conda test-docker test-install test-tools pins clean

setup: $(READY)

# Drivers and tools for real radios and rotators. With apt, an RTL-SDR older than the Blog V4 needs none of them.
radios: setup
	@scripts/install-debian-packages uhd-host soapysdr-tools soapysdr0.8-module-all libhamlib-utils
	@scripts/install-librtlsdr
	@echo "A USB USRP also needs its firmware: sudo uhd_images_downloader --types b2xx"

# A test whose tool is missing skips, and says so.
test-tools:
	@scripts/install-debian-packages --optional git g++ libsoapysdr-dev libhamlib-utils chromium chromium-driver mosquitto \
		rtl-sdr soapysdr0.8-module-airspy soapysdr0.8-module-hackrf

# The pinned versions are for Debian 12's NumPy; any other takes the newest that fit it.
$(READY): pyproject.toml constraints.txt environment.yml
	python="$(SYSTEM_PYTHON)" && "$$python" -m venv --clear --system-site-packages $(VENV)
	numpy=$$($(BIN)/python -c 'import numpy; print(numpy.__version__)') && \
	case $$numpy in 1.24.*) pins="--constraint constraints.txt" ;; *) pins= ;; esac && \
	$(BIN)/pip install --quiet $$pins --editable '.[dev,docs]' "numpy==$$numpy"
	$(BIN)/python -m compileall -q meolut
	$(BIN)/meolut demo --report $(VENV)/warm-up.html >/dev/null
	@touch $@

demo: setup
	$(BIN)/meolut demo --report out/demo.html

docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --site-dir out/site

test: setup test-tools
	$(BIN)/pytest --numprocesses 3 --dist worksteal --ignore tests/docker -m "not long" $(TESTS)

test-long: setup test-tools
	$(BIN)/pytest --numprocesses 3 --dist worksteal --ignore tests/docker -m long

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-mutants: setup
	$(BIN)/python tests/mutants.py

# These are the tests that another GNU Radio, NumPy or SciPy could break.
test-conda:
	NEW_CONDA=1 $(MAKE) demo test VENV=$(CONDA)-venv TESTS="$(addprefix tests/,acquisition blocks dsp estimation geo \
		observables recordings waveforms locate/test_locator.py system/test_replay.py system/test_one_antenna.py)"

# Emulation is over ten times slower, so by default this runs only the tests of the compiled code. Name others in TESTS.
test-arm64: setup
	scripts/test-arm64 $(or $(TESTS),$(addprefix tests/,dsp beacon waveforms estimation blocks))

image: setup
	$(BIN)/python -m tests.docker.building

test-docker: setup
	$(BIN)/pytest --capture=no tests/docker/test_deployment.py

test-install: setup test-tools
	scripts/test-install "$(SYSTEM_PYTHON)"

# Takes the newest release of every dependency. NumPy stays the system's.
pins:
	echo '# The versions that CI tests. `make pins` writes this file.' >constraints.txt
	$(MAKE) setup
	$(BIN)/pip freeze --local --exclude-editable --exclude numpy >>constraints.txt

clean:
	rm -rf $(VENV) $(CONDA) $(CONDA)-venv build dist out *.egg-info
