"""The correlator: from all antennas' snippets to each burst's detection and measurements."""
