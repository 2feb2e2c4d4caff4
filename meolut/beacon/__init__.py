"""Bits and waveforms: BCH codes, protocols and modulation."""
