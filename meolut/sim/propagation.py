"""What lies between a beacon and a satellite: the troposphere, the ionosphere, and a reflection off the water.

None of it uses the receiver's atmosphere, so that the two cannot share a mistake.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from meolut.arrays import Array, Floats
from meolut.geo.frames import RADIUS_M
from meolut.geo.light import C_MPS
from meolut.sim.beacons import Transmission
from meolut.sim.scenario import Atmosphere, Scenario
from meolut.sim.sea import Sea

FADING_STEP_S = 2e-3
_SHELL_M = RADIUS_M + 350e3
# The large structure turns over in this distance; travelling disturbances are far shorter, and move.
_CREST_M = 12_000e3
_RIPPLE_M, _RIPPLE_MPS, _RIPPLE_SHARE = 400e3, 150.0, 0.01
# The antenna's height over the water that reflects moves by this share of the waves' own height.
_BOBBING = 0.2
# Irregularities that drift past at 100 m/s decorrelate a 406 MHz path in about a second.
_SCINTILLATION_SIGMA_HZ, _RAYS = 0.25, 16


@dataclass(frozen=True, eq=False)
class AtmosphereModel:
    """The simulated troposphere and ionosphere."""

    settings: Atmosphere
    # Unit vectors along which the electron content varies, and the phases of that.
    directions: Floats
    phases_rad: Floats

    @classmethod
    def of(cls, scenario: Scenario) -> Self | None:
        """A scenario's atmosphere, or None if it has none."""
        if not (settings := scenario.atmosphere):
            return None
        rng = np.random.default_rng([scenario.seed, 2])
        directions = rng.standard_normal((3, 3))
        return cls(settings, directions / np.linalg.norm(directions, axis=1)[:, None], rng.uniform(0, 2 * np.pi, 3))

    def delays_s(self, ground_m: Floats, satellite_m: Floats, time_s: Floats, freq_hz: float) -> tuple[Floats, Floats]:
        """The atmospheric delay of the modulation, and that of the carrier."""
        line = (satellite_m - ground_m) / np.linalg.norm(satellite_m - ground_m, axis=-1, keepdims=True)
        radius_m = np.linalg.norm(ground_m, axis=-1)
        rise_m = np.sum(line * ground_m, axis=-1)
        inside_m = np.sqrt(rise_m**2 + _SHELL_M**2 - radius_m**2)
        along_m = (ground_m + line * (inside_m - rise_m)[..., None]) @ self.directions.T
        crests = np.sin(2 * np.pi * along_m[..., :2] / _CREST_M + self.phases_rad[:2]).sum(axis=-1)
        ripple = np.sin(2 * np.pi * (along_m[..., 2] - _RIPPLE_MPS * time_s) / _RIPPLE_M + self.phases_rad[2])
        relative = np.exp(self.settings.gradient * _CREST_M / 1e6 / (2 * np.pi) * crests) * (1 + _RIPPLE_SHARE * ripple)
        iono_delay_m = 40.308e16 * self.settings.tecu * relative * _SHELL_M / inside_m / freq_hz**2
        tropo_delay_m = 2.47 / (rise_m / radius_m + 0.0121)
        return (tropo_delay_m + iono_delay_m) / C_MPS, (tropo_delay_m - iono_delay_m) / C_MPS


def fading(burst: Transmission, satellite_m: Floats, rng: np.random.Generator) -> Array:
    """The link's complex gain every `FADING_STEP_S` from the burst's start. Its mean power is 1."""
    group = burst.beacon.group
    place_m = burst.position_m(np.zeros(()))
    time_s = np.arange(burst.start_s, burst.stop_s + 2 * FADING_STEP_S, FADING_STEP_S)
    gain = np.ones(len(time_s), complex)
    if group.reflection:
        sine = (satellite_m - place_m) @ place_m / np.linalg.norm(satellite_m - place_m) / np.linalg.norm(place_m)
        height_m = _BOBBING * Sea.draw(max(burst.beacon.waves_m, 0.05), rng).displacement_m(time_s)[:, 2]
        cycles = 2 * height_m * sine * burst.freq_hz / C_MPS + rng.random()
        gain *= (1 + group.reflection * np.exp(2j * np.pi * cycles)) / np.hypot(1, group.reflection)
    if group.scintillation:
        # A Rician channel, whose steady share of the power follows from S4.
        steady = np.sqrt(1 - group.scintillation**2)
        rays = rng.standard_normal((_RAYS, 2)) @ [1, 1j] * np.sqrt((1 - steady) / (2 * _RAYS))
        gain *= (
            np.sqrt(steady)
            + np.exp(2j * np.pi * np.outer(time_s, rng.normal(0, _SCINTILLATION_SIGMA_HZ, _RAYS))) @ rays
        )
    return gain
