"""Choosing satellites by the accuracy that their geometry allows."""
