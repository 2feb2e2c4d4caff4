"""Time scales, frames, orbits, light time and the Earth's surface."""

Vector = tuple[float, float, float]
