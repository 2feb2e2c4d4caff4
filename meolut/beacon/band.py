"""The distress band."""

BAND_CENTER_HZ = 406.05e6
