"""Thin GNU Radio blocks over the signal processing, and the per-antenna flowgraph."""
