"""Measurements behind the figures in docs/. Run one as `.venv/bin/python -m benchmarks.NAME`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
