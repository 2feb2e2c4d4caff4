import json

import pytest

from meolut.errors import InputError
from meolut.geo import places
from meolut.geo.places.regions import Regions
from meolut.geo.timescale import parse_utc

# The countries and the seas are model-labelled.
LAND = """
FR 48.857 2.352; GB 51.507 -0.128; ES 40.417 -3.704; PT 38.571 -7.909; DE 52.52 13.405; IT 41.903 12.496;
CH 46.948 7.447; AT 48.208 16.373; PL 52.23 21.012; NO 60.795 11.068; SE 59.859 17.639; FI 66.503 25.729;
IS 64.8 -18.5; IE 53.423 -7.94; GR 39.639 22.419; GR 35.2 24.9; TR 39.933 32.86; RU 55.756 37.617; RU 54.63 21.81;
RU 67.0 -177.0; RU 68.0 179.99; RU 71.2 -179.5; UA 50.45 30.52; KZ 51.17 71.45; CN 39.904 116.407; CN 29.65 91.1;
MN 47.92 106.92; JP 36.65 138.19; JP 43.77 142.37; KR 36.35 127.38; IN 28.61 77.21; NP 27.72 85.32; LK 7.29 80.63;
TH 18.79 98.98; ID -6.92 107.61; PH 16.41 120.6; AU -23.7 133.88; AU -42.0 146.5; NZ -43.6 171.5; FJ -17.8 178.0;
PG -6.08 145.39; US 39.74 -104.99; US 64.84 -147.72; US 19.6 -155.5; CA 53.55 -113.49; CA 81.0 -75.0;
GL 72.58 -38.46; MX 19.43 -99.13; CU 22.41 -79.96; JM 18.15 -77.3; CO 4.71 -74.07; BR -15.79 -47.88;
PE -13.53 -71.97; BO -16.5 -68.15; CL -33.45 -70.67; AR -31.42 -64.19; EG 30.04 31.24; MA 31.63 -7.99; NG 9.06 7.49;
KE -1.29 36.82; ZA -26.2 28.05; LS -29.6 28.3; MG -18.88 47.51; MU -20.3 57.57; SA 24.71 46.68; IR 35.69 51.39;
AQ -90 0; AQ -78.46 106.84; AQ -86 180; ES 28.27 -16.64
"""
SEA = """
90 0; 89.9 180; 85 -120; 0 180; 0 -180; -30 179.999; 55 -179.999; 0 0; 48 -6; 45 -4; 56 3; 57.5 19.9; 35 18; 43 34;
41.5 50.8; 20 38.5; 26.8 51.8; 15 65; 15 88; 12 114; 40 135; -40 160; -48.88 -123.39; 30 -150; 25 -90; 15 -75;
60 -86; -58 -65; -62 20; 50.2 -1
"""


def test_a_hundred_known_places_have_the_right_country_and_cover():
    known = [each.split() for each in LAND.split(";")] + [[None, *each.split()] for each in SEA.split(";")]
    found = [places.describe(float(lat), float(lon)) for _, lat, lon in known]
    assert len(known) == 100
    assert [k for k, f in zip(known, found, strict=True) if (f["country_code"], f["at_sea"]) != (k[0], not k[0])] == []


def test_a_place_at_sea_is_given_from_the_nearest_town_with_its_local_time():
    place = places.describe(47.9, -5.2, 300, parse_utc("2026-07-01T12:00:00Z"))
    assert place["text"].startswith("at sea, ") and place["text"].endswith(", France") and " NM " in place["text"]
    assert 15e3 < place["coast_m"] < 45e3 and place["local_time"] == "2026-07-01T14:00:00+02:00"
    assert place["position_dm"] == "47 54.000 N  005 12.000 W"


def test_a_radius_that_spans_a_coast_or_a_border_says_so():
    assert "spans" not in places.describe(42.85, 0.3, 500)["text"]
    assert "may be in Spain" in places.describe(42.85, 0.3, 30e3)["text"]
    assert "may be on land" in places.describe(47.9, -5.2, 60e3)["text"]


def box(name, west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Feature", "properties": {"NAME": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def test_regions_are_found_across_the_date_line_and_at_the_pole(tmp_path):
    features = [box("Biscay", -8, 44, -1, 48), box("Fiji", 175, -20, -175, -15), box("Arctic", -180, 85, 180, 90)]
    (path := tmp_path / "r.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features}), "utf-16"
    )
    regions = Regions([path])
    cases = [(46, -4, 1), (48.1, -4, 5e3), (48.1, -4, 15e3), (-17, 179, 1), (-17, -179, 1), (-17, 0, 1), (90, 0, 1e3)]
    assert [regions.touching(*case) for case in cases] == [
        ["Biscay"],
        [],
        ["Biscay"],
        ["Fiji"],
        ["Fiji"],
        [],
        ["Arctic"],
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<kml/>", "not GeoJSON"),
        ("[]", "not GeoJSON"),
        ('{"type": "FeatureCollection", "features": []}', "no region"),
        ('{"type": "Point", "coordinates": [1, 2]}', "has no inside"),
        ('{"type": "Polygon", "coordinates": [[[1, 2]]]}', "no valid polygon"),
        (json.dumps(box("metres", 5e5, 4e6, 6e5, 5e6)), "not longitude and then latitude"),
    ],
)
def test_a_file_that_holds_no_regions_is_refused_with_the_cause(tmp_path, text, cause):
    (path := tmp_path / "r.geojson").write_text(text)
    with pytest.raises(InputError, match=cause):
        Regions([path])
