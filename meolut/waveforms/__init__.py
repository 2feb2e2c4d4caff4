"""Each generation's signal behind one interface: search, demodulate, rebuild, measure."""
