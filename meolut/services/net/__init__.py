"""The lossless links between services."""
