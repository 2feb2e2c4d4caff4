// The map. Its plain latitude-longitude grid reaches the poles, and longitudes run on across the date line.

const EARTH_M = 6371009;

class BeaconMap {
  constructor(station, tiles) {
    this.home = station ?? { lat: 0, lon: 0 };
    this.tiles = tiles;
    const crs = tiles ? L.CRS.EPSG3857 : L.CRS.EPSG4326;
    this.map = L.map("map", { crs, preferCanvas: true, minZoom: 0, maxZoom: 17, zoomSnap: 0.5 });
    this.map.setView([this.home.lat, this.home.lon], 3).attributionControl.setPrefix(false);
    L.control.scale({ imperial: false }).addTo(this.map);
    const key = (tone, text) => h("span", h(`i.${tone}`), text);
    const legend = h(".legend.small", key("distress", "Distress"), key("other", "Test"), key("warn", "Interferer, search area"), key("encoded.ring", "Encoded"), key("good.ring", "Station"));
    const region = h("button", { onclick: () => this.map.setZoom(Math.min(this.map.getZoom(), 5)) }, "Show the region");
    this.map.on("zoomend", () => { region.hidden = this.map.getZoom() < 7; });
    for (const element of [legend, region]) addControl(this.map, "topright", element);
    addMapTools(this.map);
    this.ground = new Ground(this.map, Boolean(tiles));
    this.marks = L.layerGroup().addTo(this.map);
    if (station) this.stationName = station.name;
    if (tiles) L.tileLayer(tiles, { attribution: "Online tiles" }).addTo(this.map);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => {
      this.ground.soon();
      this.draw(...(this.drawn ?? [[], null, [], []]));
    };
  }

  // The longitude within 180 degrees of `near`.
  at(place, near = this.home.lon) {
    return [place.lat, near + wrapped(place.lon - near)];
  }

  ellipse(place, majorM, minorM, azimuth) {
    const [lat, lon] = this.at(place);
    const [sin, cos] = [Math.sin(lat * RADIANS), Math.cos(lat * RADIANS)];
    const ring = [];
    for (let turn = 0; turn <= 360; turn += 5) {
      const [along, across] = [majorM * Math.cos(turn * RADIANS), minorM * Math.sin(turn * RADIANS)];
      const arc = Math.min(Math.hypot(along, across) / EARTH_M, 1.5);
      const bearing = azimuth * RADIANS + Math.atan2(across, along);
      const north = Math.sin(arc) * Math.cos(bearing);
      const east = Math.atan2(Math.sin(arc) * Math.sin(bearing), cos * Math.cos(arc) - sin * north) / RADIANS;
      const point = { lat: Math.asin(sin * Math.cos(arc) + cos * north) / RADIANS, lon: lon + east };
      ring.push(this.at(point, ring.at(-1)?.[1] ?? lon));
    }
    // A ring round a pole does not close on this grid; it is closed along the pole's edge.
    const pole = Math.sign(lat) * 90;
    if (Math.abs(ring[0][1] - ring.at(-1)[1]) > 180) ring.push([pole, ring.at(-1)[1]], [pole, ring[0][1]]);
    return ring;
  }

  dot(place, color, label, options = {}) {
    const style = { radius: 6, color: colour("card"), weight: 1.5, fillColor: color, fillOpacity: 1, ...options };
    return L.circleMarker(this.at(place), style).bindTooltip(h("span", label), { direction: "top" }).addTo(this.marks);
  }

  // A ring of longitudes and latitudes, kept unbroken across the date line.
  ring(points, near) {
    return points.map(([lon, lat]) => [lat, (near += wrapped(lon - near))]);
  }

  outline(area) {
    const { type, coordinates } = area.outline;
    return (type === "Polygon" ? [coordinates] : coordinates).map((rings) => rings.map((ring) => this.ring(ring, this.at(area)[1])));
  }

  drawArea(area) {
    const style = { color: colour("warn"), weight: 2, fillOpacity: 0.12, smoothFactor: 0, interactive: false };
    L.polygon(this.outline(area), style).addTo(this.marks);
    L.polyline(this.ring(area.iamsar.square, this.at(area)[1]), { ...style, weight: 1, dashArray: "5 5" }).addTo(this.marks);
    L.polyline(this.ring(area.track.points.map(({ lat, lon }) => [lon, lat]), this.at(area)[1]), { ...style, color: colour("text") }).addTo(this.marks);
    this.dot(area, colour("warn"), `Centre of the search area for ${timeOfDay(area.time).slice(0, 5)} UTC`, { radius: 4 });
  }

  draw(beacons, chosen, emitters, areas) {
    this.drawn = [beacons, chosen, emitters, areas];
    this.marks.clearLayers();
    for (const area of areas) this.drawArea(area);
    if (this.stationName) this.dot(this.home, colour("card"), `Station ${this.stationName}`, { radius: 5, color: colour("good"), weight: 3 });
    for (const emitter of emitters.filter((each) => each.lat !== null)) {
      for (const place of emitter.candidates.length ? emitter.candidates : [emitter]) {
        const style = { color: colour("warn"), weight: 1, dashArray: "3 4", fillOpacity: 0.06, smoothFactor: 0, interactive: false };
        L.polygon(this.ellipse(place, place.ehe_m, place.ehe_m, 0), style).addTo(this.marks);
        this.dot(place, colour("warn"), `Interferer, ${megahertz(emitter.freq_hz)}, within ${distance(place.ehe_m)}`, { radius: 4 });
      }
    }
    for (const beacon of [...beacons.filter((each) => each.hex_id !== chosen?.hex_id).reverse(), chosen].filter(Boolean)) {
      this.drawBeacon(beacon, beacon === chosen);
    }
  }

  drawBeacon(beacon, chosen) {
    const { fix, encoded } = beacon;
    const color = colour(beacon.cancelled ? "dim" : isUrgent(beacon) ? "distress" : "other");
    const open = () => { location.hash = `#/beacon/${beacon.hex_id}`; };
    const line = (points, style) => L.polyline(points, { interactive: false, weight: 1.5, ...style }).addTo(this.marks);
    if (encoded && (chosen || !fix || fix.encoded === "conflicts")) {
      if (fix) line([this.at(fix), this.at(encoded, this.at(fix)[1])], { color: colour("encoded"), dashArray: "2 5" });
      const style = { radius: 5, color: colour("encoded"), weight: 2, fillOpacity: 0.15 };
      this.dot(encoded, colour("encoded"), `Where ${beacon.hex_id} says it is`, style).on("click", open);
    }
    if (!fix) return;
    if (chosen) {
      const track = beacon.track.filter((point) => point.ehe_m < 10 * fix.ehe_m + 5e3).map((point) => this.at(point, this.at(fix)[1]));
      line(track, { color, opacity: 0.6 });
      for (const point of track) L.circleMarker(point, { radius: 2, stroke: false, fillColor: color, fillOpacity: 0.7, interactive: false }).addTo(this.marks);
    }
    for (const other of beacon.others ?? []) this.dot(other, color, `Another beacon with the ID ${beacon.hex_id}`).on("click", open);
    for (const place of fix.candidates.length ? fix.candidates : [fix]) {
      const shape = place === fix ? [fix.major_m, fix.minor_m, fix.azimuth_deg] : [place.ehe_m, place.ehe_m, 0];
      L.polygon(this.ellipse(place, ...shape), { color, weight: 1.2, fillOpacity: 0.1, smoothFactor: 0, interactive: false }).addTo(this.marks);
      const doubt = place === fix ? "" : `, ${Math.round(100 * place.probability)} % likely here`;
      this.dot(place, color, `${beacon.hex_id}${doubt}`, { radius: chosen ? 7 : 6, fillOpacity: place === fix ? 1 : 0.5 }).on("click", open);
    }
  }

  // Moves the view only when its subject changes, or when a new place appears outside a view that nobody moved.
  frame(subject, points) {
    if (!points.length || !byId("map").clientHeight) return;
    this.map.invalidateSize();
    const untouched = this.framed?.equals(this.map.getCenter(), 1e-3);
    if (subject === this.subject && !(untouched && !this.map.getBounds().contains(points))) return;
    this.map.fitBounds(L.latLngBounds(points).pad(0.2), { animate: false, maxZoom: subject === "all" ? 5 : 15 });
    [this.subject, this.framed] = [subject, this.map.getCenter()];
  }

  frameAll(beacons, emitters) {
    const sites = emitters.filter((each) => each.lat !== null);
    this.frame("all", [this.home, ...sites, ...beacons.map((beacon) => beacon.fix ?? beacon.encoded).filter(Boolean)].map((place) => this.at(place)));
  }

  frameBeacon({ hex_id, fix, encoded, track, others }, search) {
    const around = (place) => this.ellipse(place, 3 * place.ehe_m, 3 * place.ehe_m, 0);
    const recent = track.slice(-12).filter((point) => point.ehe_m < 10 * fix?.ehe_m).map((point) => this.at(point));
    const points = fix ? (fix.candidates.length ? fix.candidates : [fix]).concat(others ?? []).flatMap(around) : [];
    // An aircraft's reach is far larger than its track, so it is framed only once the slider has been moved.
    const areas = (search?.areas ?? []).filter((area) => search.moved || area.kind !== "reach");
    this.frame(`${hex_id} ${areas.length && search.answered}`, [...areas.flatMap((area) => this.outline(area).flat(2)), ...points, ...recent, ...(encoded ? [this.at(encoded)] : [])]);
  }
}
