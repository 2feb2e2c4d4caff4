from meolut.geo.frames import distance_m
from meolut.sim.score import read_truth
from tests.signals import SHORT


def test_two_beacons_with_one_id_are_two_tracks_and_two_incidents(simulate, meolut):
    twins = [
        {"message": SHORT, "lat": lat, "lon": lon, "first_burst_s": at_s}
        for lat, lon, at_s in ((50, -10, 0.3), (35, 20, 1.5))
    ]
    station = simulate(antennas=5, captures=3, beacons=twins)
    records = meolut("replay", station, "--json").records
    alerts = [
        (a["kind"], a["incident"], a["shared_id"]) for a in records if a["type"] == "alert" and a["kind"] != "better"
    ]
    assert alerts == [("new", 1, False), ("new", 2, True), ("confirmed", 1, True), ("confirmed", 2, True)]
    assert [r["confirmed"] for r in records if r["type"] == "detection"] == [False, False, True, True, True, True]
    tracks = [r for r in records if r.get("kind") == "multi"]
    assert [(fix["bursts"], fix["shared_id"]) for fix in tracks] == [(2, True), (2, True), (3, True), (3, True)]
    for fix, sent in zip(tracks, read_truth(station.with_name("truth.jsonl"))[2:], strict=True):
        assert distance_m(fix["lat"], fix["lon"], sent["lat"], sent["lon"]) < 1000
