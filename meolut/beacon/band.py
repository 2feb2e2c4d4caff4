"""The distress band."""

BAND_CENTER_HZ = 406.05e6
# The first generation's channels. The second generation spreads over the whole band, and one signal hardly hurts it.
CHANNELS_HZ = range(406_022_000, 406_076_001, 3000)
# A burst's bits lie within this of its carrier, once the uplinks' Doppler is allowed for.
_CHANNEL_REACH_HZ = 2000.0


def channels_near(freq_hz: float, bandwidth_hz: float) -> list[int]:
    """The beacon channels that a signal of that frequency and width overlaps."""
    return [hz for hz in CHANNELS_HZ if abs(hz - freq_hz) <= bandwidth_hz / 2 + _CHANNEL_REACH_HZ]
