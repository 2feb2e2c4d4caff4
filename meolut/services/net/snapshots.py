"""Snapshots on the wire and in the archive."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from meolut.observables.snapshot import CafSnapshot, Trace
from meolut.services.net.wire import WireError


def pack(snapshot: CafSnapshot) -> tuple[dict[str, Any], bytes]:
    """A snapshot as a header and its samples' bytes."""
    traces = [
        asdict(replace(trace, samples=np.zeros(0, np.complex64))) | {"samples": len(trace.samples)}
        for trace in snapshot.traces
    ]
    # Earlier releases refuse a key that they do not know.
    for described in (each for each in traces if not each["ground"]):
        del described["ground"]
    samples = np.concatenate([trace.samples for trace in snapshot.traces])
    return {"rate_hz": snapshot.rate_hz, "traces": traces}, samples.astype("<c8").tobytes()


def unpack(header: dict[str, Any], payload: bytes) -> CafSnapshot:
    """The snapshot for a header and a payload."""
    described: Sequence[dict[str, Any]] = header["traces"]
    samples = np.frombuffer(payload, "<c8").copy()
    if len(described) < 2 or len(samples) < 64 * len(described) or not np.isfinite(samples).all():
        raise WireError("the snapshot is malformed")
    rows = samples.reshape(len(described), -1)
    return CafSnapshot(
        [Trace(**entry | {"samples": row}) for entry, row in zip(described, rows, strict=True)],
        float(header["rate_hz"]),
    )
