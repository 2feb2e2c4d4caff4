// The cursor's position, and a ruler that gives distance and true bearing along the great circle.

function bearingDeg(from, to) {
  const [a, b, east] = [from.lat, to.lat, to.lng - from.lng].map((degrees) => degrees * RADIANS);
  return Math.atan2(Math.sin(east) * Math.cos(b), Math.cos(a) * Math.sin(b) - Math.sin(a) * Math.cos(b) * Math.cos(east)) / RADIANS;
}

function addControl(map, position, element) {
  L.DomEvent.disableClickPropagation(element);
  Object.assign(L.control({ position }), { onAdd: () => element }).addTo(map);
}

function addMapTools(map) {
  const readout = h(".readout.small", { hidden: "" }), line = L.polyline([], { color: colour("text"), weight: 1.5, dashArray: "6 4", interactive: false });
  // The ruler's ends so far, or null while it is off.
  let ends = null;
  const button = h("button", { "aria-pressed": false, onclick() {
    ends = ends ? null : [];
    button.ariaPressed = Boolean(ends);
    line.setLatLngs([]).addTo(map);
    Object.assign(readout, { hidden: !ends, textContent: "Click on the start, and then on the end." });
  } }, "Ruler");
  map.on("mousemove click", ({ type, latlng }) => {
    if (Math.abs(latlng.lat) > 90) return;
    if (ends && type === "click") ends = ends.length === 1 ? [ends[0], latlng] : [latlng];
    const [from, to = latlng] = ends ?? [], metres = from && map.distance(from, to);
    if (from) line.setLatLngs([from, to]);
    const measured = from ? ` · ${miles(metres, Math.round)} (${distance(metres)}) at ${course(bearingDeg(from, to))}` : "";
    Object.assign(readout, { hidden: false, textContent: degreesMinutes({ lat: latlng.lat, lon: wrapped(latlng.lng) }) + measured });
  });
  addControl(map, "topleft", button);
  addControl(map, "bottomright", readout);
}
