"""A CAF map of three transmitters that share one frequency."""

from meolut import api

emitters = {"count": 3, "kind": "bpsk", "freq_hz": 406.03e6, "cn0_dbhz": 40}
simulation = api.simulate(antennas=4, duration_s=1, emitters=emitters)

found = api.caf_map(simulation.station)
for emitter in found.emitters:
    error_m = min(api.distance_m(emitter.lat, emitter.lon, sent["lat"], sent["lon"]) for sent in simulation.emitters)
    print(emitter, "is", round(error_m), "m from the truth")
found.plot().savefig("caf_map.png")
