"""First-generation bursts: a plain carrier, then Biphase-L phase modulation."""
