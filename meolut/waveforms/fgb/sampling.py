"""The sample grid of a first-generation snippet."""

# TOA lives in the phase edges, which reach some 10 kHz from the carrier.
RATE_HZ = 24_000

LENGTH = 16_384

# Where the end of bit 24 is meant to lie; the burst then has 80 ms to spare at each end.
REFERENCE_S = 0.3

# Phase is tracked in steps of one nominal bit.
STEP = 60

STEPS = LENGTH // STEP
