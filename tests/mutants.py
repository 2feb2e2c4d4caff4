"""Breaks the code on purpose, one way at a time, and checks that a test notices. `make test-mutants` runs it."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# By the tests that must notice: the file, its text, and what replaces that.
MUTANTS = {
    "tests/estimation tests/locate/test_coverage.py": [
        ("estimation/model.py", "_SAGNAC_PER_M = EARTH_RATE_RAD_S / C_MPS", "_SAGNAC_PER_M = 0.0"),
        ("estimation/model.py", "-unit[k] - turning[k] * t", "unit[k] - turning[k] * t"),
        ("estimation/model.py", "state[2, n] = gravity_per_s2 * state[0, n]", "state[2, n] = 0.0"),
        ("estimation/batch.py", "self.sigma[:, None] ** 2 *", "1.5 * self.sigma[:, None] ** 2 *"),
        ("estimation/radius.py", "CONFIDENCE = 0.95", "CONFIDENCE = 0.9"),
        ("estimation/gaussian.py", "2) - half_log_det", "2)"),
    ],
    "tests/acquisition/test_clock.py": [
        ("acquisition/clock.py", "_LEAP_SLACK_S = 3.0", "_LEAP_SLACK_S = 3e6"),
        ("acquisition/clock.py", "_SAME_NS = 200", "_SAME_NS = 20_000"),
        ("acquisition/clock.py", "idle_s > _STALL_S and not waited", "False"),
        ("acquisition/clock.py", "Start(host_ns, center_hz, True)", "Start(host_ns, center_hz)"),
    ],
    "tests/services/net": [
        ("services/net/link.py", "min(peer.open, default=peer.expected)", "peer.expected"),
        ("services/net/link.py", "self._acknowledge(peer, peer.expected, round_)", "pass"),
        ("services/net/link.py", "elif number == peer.expected:", "elif number <= peer.expected:"),
        ("services/net/link.py", "if not peer or peer.epoch != epoch:", "if not peer:"),
    ],
}


def survivors(copy):
    def run(tests):
        return subprocess.run([sys.executable, "-m", "pytest", "-xq", *tests.split()], cwd=copy, capture_output=True)

    for tests, mutants in MUTANTS.items():
        assert run(tests).returncode == 0, f"{tests} must pass before anything is broken"
        for name, old, new in mutants:
            sound = (path := copy / "meolut" / name).read_text()
            assert old in sound, f"{name} no longer holds {old!r}"
            path.write_text(sound.replace(old, new))
            caught = run(tests).returncode == pytest.ExitCode.TESTS_FAILED
            path.write_text(sound)
            print("caught  " if caught else "SURVIVED", name, old, flush=True)
            if not caught:
                yield old


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name in ("meolut", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        sys.exit(bool(list(survivors(Path(folder)))))
