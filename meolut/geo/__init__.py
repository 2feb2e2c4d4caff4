"""Time scales, frames, orbits, light time and the Earth's surface."""
