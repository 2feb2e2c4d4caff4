"""What reaches an antenna without passing a MEO repeater: local signals, and a low-orbit satellite's downlink."""

import numpy as np

from meolut.arrays import Floats, Samples
from meolut.geo.light import C_MPS
from meolut.sim.scenario import Scenario

_LOW_ORBIT_HZ, _SPEED_MPS, _CLOSEST_M = 1544.5e6, 7e3, 1.1e6
# Its data are biphase-L on the carrier's phase.
_BIT_RATE, _DEVIATION_RAD = 2400.0, 0.6
_TELEPHONE_SYMBOL_RATE, _FRAME_S, _SLOT_S = 5600.0, 0.04, 0.015


def neighbours(scenario: Scenario, zero_hz: float, time_s: Floats) -> Samples:
    """Their sum at those times from the start, with 0 dB-Hz at unit amplitude. `zero_hz` lies at 0 Hz."""
    total = np.zeros(len(time_s), np.complex64)
    signals = list[tuple[float, float, Floats, Floats | float]]()
    for each in scenario.carriers:
        if each.kind == "telephone":
            symbols = np.floor(time_s * _TELEPHONE_SYMBOL_RATE) % 1e6
            quarters = np.floor(1e4 * np.sin(symbols**2 % 100_003)) % 4
            signals.append((each.cn0_dbhz, each.freq_hz, quarters / 4, 1.0 * (time_s % _FRAME_S < _SLOT_S)))
        else:
            signals.append((each.cn0_dbhz, each.freq_hz, 0.0 * time_s, 1.0))
    if passing := scenario.low_orbit:
        range_m = np.hypot(_CLOSEST_M, _SPEED_MPS * (time_s - passing.closest_s))
        bits, within = np.divmod(time_s * _BIT_RATE, 1)
        levels = np.sign(np.sin(bits**2 % 1013)) * np.sign(within - 0.5)
        cycles = _DEVIATION_RAD / (2 * np.pi) * levels - range_m * _LOW_ORBIT_HZ / C_MPS
        signals.append((passing.cn0_dbhz, _LOW_ORBIT_HZ, cycles, 1.0))
    for cn0_dbhz, freq_hz, cycles, keying in signals:
        # The radio's filter keeps out what lies beyond its band.
        if scenario.intermediate or abs(freq_hz - zero_hz) < scenario.sample_rate_hz / 2:
            total += keying * 10 ** (cn0_dbhz / 20) * np.exp(2j * np.pi * (((freq_hz - zero_hz) * time_s + cycles) % 1))
    return total
