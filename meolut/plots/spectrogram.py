"""A recording's spectrogram with its bursts marked, and each burst's phase."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from meolut.arrays import Array, Floats
from meolut.dsp import fourier
from meolut.recordings.recording import Recording
from meolut.records import Detection

MAX_PHASES = 12
_COLUMNS, _ROWS = 1000, 500
_WINDOW_S = 0.04


def _spectrogram(recording: Recording) -> tuple[Array, float]:
    """The spectrogram and its length in seconds.

    Each cell holds its peak power, so that a carrier shows at any scale.
    """
    size = _ROWS * max(round(recording.rate_hz * _WINDOW_S / _ROWS), 1)
    per_column = max(recording.count // size // _COLUMNS, 1)
    columns: list[Array] = []
    count = 0
    for capture in recording.captures:
        for block in recording.blocks(capture, size * recording.channels):
            power = np.abs(fourier.forward(block[:, 0] * np.hanning(len(block)), size)) ** 2
            cells = np.fft.fftshift(power).reshape(_ROWS, -1).max(axis=1)
            columns[len(columns) - bool(count % per_column) :] = [
                np.maximum(columns[-1], cells) if count % per_column else cells
            ]
            count += 1
    return 10 * np.log10(np.array(columns).T + 1e-20), len(columns) * per_column * size / recording.rate_hz


def write(
    path: Path, recording: Recording, found: Sequence[Detection], phases: Sequence[tuple[Detection, Floats, Floats]]
) -> None:
    """Writes the picture as a PNG. `phases` holds bursts with their times from the first bit and their phases."""
    shown = [
        entry
        for entry in phases
        if any((entry[0].offset_s, entry[0].message) == (d.offset_s, d.message) for d in found)
    ]
    shown = shown[:MAX_PHASES]
    figure = Figure((12, 5 + 1.3 * len(shown)), layout="constrained")
    top, *rest = figure.subplots(1 + len(shown), squeeze=False, height_ratios=[4, *[1] * len(shown)])[:, 0]
    image_db, length_s = _spectrogram(recording)
    edge_khz = recording.rate_hz / 2e3
    floor_db = float(np.median(image_db))
    top.imshow(
        image_db,
        origin="lower",
        aspect="auto",
        extent=(0, length_s, -edge_khz, edge_khz),
        vmin=floor_db - 3,
        vmax=floor_db + 22,
    )
    top.set(xlabel="time, s", ylabel="kHz from the centre", ylim=(-edge_khz * recording.encoding.is_complex, edge_khz))
    top.set_title(f"{recording.path.name}: {len(found)} burst(s)", parse_math=False)
    for number, burst in enumerate(found[:1000], 1):
        # A spread burst is a second long and 76 kHz wide; the others start with 160 ms of carrier.
        narrow = 0.16, 0.22 + len(burst.message) / 100, max(1.2, edge_khz / 30)
        lead_s, span_s, half_khz = (0.0, 1.0, 38.0) if len(burst.message) == 63 else narrow
        corner = (burst.offset_s or 0) - lead_s, (burst.offset_hz or 0) / 1e3 - half_khz
        top.add_patch(Rectangle(corner, span_s, 2 * half_khz, fill=False, edgecolor="red"))
        top.annotate(str(number), (corner[0], corner[1] + 2.2 * half_khz), color="white")
    for axes, (burst, time_s, phase) in zip(rest, shown, strict=True):
        number = 1 + [d.offset_s for d in found].index(burst.offset_s)
        axes.plot(1e3 * time_s, phase, linewidth=0.6)
        axes.set(xlim=(-180, 380), ylim=(-2.5, 2.5), ylabel="rad" if burst.cn0_dbhz else "audio")
        axes.set_title(f"{number}: {burst.hex_id} at {burst.offset_s:.3f} s", loc="left", fontsize=9)
    if rest:
        rest[-1].set_xlabel("ms from the first bit")
    figure.savefig(path, format="png")
