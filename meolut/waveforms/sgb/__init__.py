"""Second-generation bursts: direct-sequence spread offset QPSK."""
