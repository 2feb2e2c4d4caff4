"""Snippets made into looks for the CAF map, and looks on the wire."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from meolut.arrays import Samples
from meolut.geo.timescale import to_ns
from meolut.locate.cafmap.look import Look, Trace
from meolut.services.correlator.hearing import Path
from meolut.services.net.wire import WireError


def trace_at(path: Path, toa_ns: int, foa_hz: float, lead_s: float, samples: Samples) -> Trace:
    """`samples` hold the satellite's `toa_ns` at `lead_s` from their start, and its `foa_hz` at 0 Hz."""
    assert path.downlink
    return Trace(
        path.antenna, path.satellite, toa_ns - to_ns(lead_s), float(foa_hz), *path.downlink.state(toa_ns), samples
    )


def pack(look: Look) -> tuple[dict[str, Any], bytes]:
    traces = [
        asdict(replace(trace, samples=np.zeros(0, np.complex64))) | {"samples": len(trace.samples)}
        for trace in look.traces
    ]
    samples = np.concatenate([trace.samples for trace in look.traces])
    return {"rate_hz": look.rate_hz, "traces": traces}, samples.astype("<c8").tobytes()


def unpack(header: dict[str, Any], payload: bytes) -> Look:
    described: Sequence[dict[str, Any]] = header["traces"]
    samples = np.frombuffer(payload, "<c8").copy()
    if len(described) < 2 or len(samples) < 64 * len(described) or not np.isfinite(samples).all():
        raise WireError("the look is malformed")
    rows = samples.reshape(len(described), -1)
    return Look(
        [Trace(**entry | {"samples": row}) for entry, row in zip(described, rows, strict=True)],
        float(header["rate_hz"]),
    )
