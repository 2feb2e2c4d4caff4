"""The station's processes and the links between them."""
