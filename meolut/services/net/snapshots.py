"""Looks on the wire and in the archive."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from meolut.observables.snapshot import Look, Trace
from meolut.services.net.wire import WireError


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
