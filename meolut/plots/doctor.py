"""The pictures in a bug report: each antenna's spectrum, and the sky map."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from meolut.planning.receiver import SKY_CELL_DEG
from meolut.records import Json


def spectra(antennas: Sequence[Json]) -> Figure:
    """The noise across each antenna's band, from the front ends' statuses. The downlinks' 90 kHz are shaded."""
    figure = Figure((8, 3.2), layout="constrained")
    axes = figure.subplots()
    signals = {each["name"]: each["signal"] for each in antennas if (each.get("signal") or {}).get("span_hz")}
    for name, signal in signals.items():
        freq_mhz = np.linspace(signal["span_hz"][0], signal["span_hz"][1], len(signal["noise_db"])) / 1e6
        axes.plot(freq_mhz, signal["noise_db"], linewidth=1, label=name.replace("$", r"\$"))
    for hz in {signal["downlink_hz"] for signal in signals.values()}:
        axes.axvspan((hz - 45e3) / 1e6, (hz + 45e3) / 1e6, color="tab:green", alpha=0.12)
    axes.set(xlabel="Frequency, MHz; the downlink is shaded", ylabel="Noise over its median, dB")
    axes.set_ylim(max(axes.get_ylim()[0], -8) - 0.5, max(min(axes.get_ylim()[1], 20), 3.5))
    axes.ticklabel_format(useOffset=False)
    axes.grid(alpha=0.3)
    if signals:
        axes.legend(fontsize="small", ncols=4)
    return figure


def sky_map(reception: Json) -> Figure:
    """The share of the expected copies that were heard from each direction, with the satellites that are up."""
    figure = Figure((5.6, 4.8), layout="constrained")
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    colours, width_rad = colormaps["RdYlGn"], np.radians(SKY_CELL_DEG[0])
    for cell in reception.get("sky_map", ()):
        corner = (
            np.radians(cell["azimuth_deg"]),
            SKY_CELL_DEG[1],
            width_rad,
            90 - SKY_CELL_DEG[1] - cell["elevation_deg"],
        )
        axes.bar(*corner, align="edge", color=colours(cell["heard"] / cell["expected"]), alpha=0.8)
    for each in reception.get("satellites", ()):
        at = np.radians(each["azimuth_deg"]), 90 - each["elevation_deg"]
        axes.plot(*at, "k.")
        axes.annotate(each["name"], at, (0, 4), textcoords="offset points", ha="center", fontsize="small")
    axes.set_xticks(np.radians([0, 90, 180, 270]), list("NESW"))
    axes.set_yticks([30, 60, 90], ["60°", "30°", ""], color="grey")
    axes.set_ylim(0, 90)
    figure.colorbar(ScalarMappable(cmap=colours), ax=axes, shrink=0.7, label="Copies heard over copies expected")
    return figure
