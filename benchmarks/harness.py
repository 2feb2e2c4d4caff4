"""Simulates and replays scenarios through the `meolut` command, as a user would."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from meolut.records import Json
from meolut.sim import score
from meolut.sim.score import Outcome

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
IMAGES = ROOT / "docs" / "images"


class Run(NamedTuple):
    records: list[Json]
    wall_s: float
    cpu_s: float
    # Of all the command's processes together, shared pages counted once.
    peak_bytes: int


def tree(pid: int) -> Iterator[int]:
    yield pid
    with suppress(OSError):
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            yield from tree(int(child))


def tree_bytes(pid: int, kind: str = "Pss") -> int:
    total = 0
    for each in tree(pid):
        with suppress(OSError, IndexError):
            total += 1024 * int(Path(f"/proc/{each}/smaps_rollup").read_text().partition(f"{kind}:")[2].split()[0])
    return total


def tree_cpu_s(pid: int) -> float:
    ticks = (Path(f"/proc/{each}/stat").read_text().rpartition(")")[2].split()[11:13] for each in tree(pid))
    return sum(int(user) + int(system) for user, system in ticks) / os.sysconf("SC_CLK_TCK")


def best_cpu_s(work: Callable[[], object], repeats: int) -> float:
    times_s = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times_s.append(time.process_time() - started)
    return min(times_s)


@contextmanager
def running(*arguments: object) -> Iterator[int]:
    with subprocess.Popen([sys.executable, "-m", "meolut", *map(str, arguments)], stdout=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.terminate()


def meolut(*arguments: object, watch_memory: bool = False) -> Run:
    started, peak_bytes = time.monotonic(), 0
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        process = subprocess.Popen([sys.executable, "-m", "meolut", *map(str, arguments)], stdout=output, stderr=errors)
        while not (waited := os.wait4(process.pid, os.WNOHANG if watch_memory else 0))[0]:
            peak_bytes = max(peak_bytes, tree_bytes(process.pid))
            time.sleep(0.25)
        wall_s, process.returncode = time.monotonic() - started, waited[1]
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(errors.read().decode())
        records = [json.loads(line) for line in output] if "--json" in arguments else []
    return Run(records, wall_s, waited[2].ru_utime + waited[2].ru_stime, peak_bytes)


@contextmanager
def simulated(scenario: Json, both_searches: bool = False) -> Iterator[Path]:
    """Yields the station file; truth.jsonl lies beside it. The second search changes only the time taken."""
    with tempfile.TemporaryDirectory(prefix="meolut-bench-") as name:
        folder = Path(name)
        (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
        meolut("simulate", folder / "scenario.yaml", "--out", folder)
        with (folder / "station.yaml").open("a") as file:
            file.write(f"second_generation: {both_searches}\n")
        yield folder / "station.yaml"


def attributed(station: Path, records: list[Json], seed: int, late_s: float = 0.0) -> tuple[list[Outcome], list[Json]]:
    """As `score.attribute`. It prints each wrong or invented detection with its seed, so that it can be traced."""
    outcomes, strays = score.attribute(score.read_truth(station.with_name("truth.jsonl")), records, late_s)
    pairs = ((record, outcome.sent) for outcome in outcomes for record in outcome.records["detection"])
    wrong = [record for record, sent in pairs if not score.protected_bits_agree(record["message"], sent["message"])]
    for record in (each for each in (*strays, *wrong) if each["type"] == "detection"):
        print(f"Wrong with seed {seed}: {json.dumps(record)}", file=sys.stderr)
    return outcomes, strays


def trial(scenarios: Iterable[Json], both_searches: bool = False) -> tuple[list[Outcome], list[Json]]:
    """The outcomes of several scenarios together, and the records that match no burst."""

    def one(scenario: Json) -> tuple[list[Outcome], list[Json]]:
        with simulated(scenario, both_searches) as station:
            records = meolut("replay", station, "--json").records
            late_s = scenario.get("one_antenna", {}).get("late_s", 0)
            return attributed(station, records, scenario["seed"], abs(late_s))

    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(one, scenarios))
    return [o for outcomes, _ in results for o in outcomes], [s for _, strays in results for s in strays]


def skies(count: int, beacons: Json | list[Json], seed: int = 0, **settings: Any) -> list[Json]:
    """The same scenario at different times of day, so that no one geometry decides a figure."""
    return [
        {"seed": seed + index, "start": f"2026-03-0{1 + index % 9}T{(7 * index + seed) % 24:02d}:00:00Z"}
        | {"sample_rate_hz": 125e3, "datatype": "ci8", "beacons": beacons}
        | settings
        for index in range(count)
    ]


def row(*cells: object) -> None:
    texts = (format(c, ".0f" if abs(c) >= 100 else ".3g") if isinstance(c, float) else str(c) for c in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def run_chosen(parts: Sequence[Callable[[], None]]) -> None:
    """Runs the parts named on the command line, or all."""
    known = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no part is named {unknown.pop()}; there are {', '.join(known)}")
    for name in sys.argv[1:] or known:
        known[name]()
