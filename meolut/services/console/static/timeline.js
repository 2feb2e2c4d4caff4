// A beacon's bursts, to step through and to download.

function antennaTable({ measurements, fixes }) {
  const fix = fixes.find((each) => each.kind === "single") ?? fixes[0];
  return table(["Antenna", "Satellite", "dB-Hz", "TOA, µs", "FOA, Hz"], measurements.map((m) => {
    const left = fix?.residuals.find((each) => each.antenna === m.antenna && each.satellite === m.satellite);
    const name = fix?.rejected.includes(m.antenna) ? h("span.warn", `${m.antenna} (rejected)`) : m.antenna;
    return [name, m.satellite, m.cn0_dbhz.toFixed(1), left ? signed(left.toa_s * 1e6, 1) : "–", left ? signed(left.foa_hz, 3) : "–"];
  }));
}

const decodedBy = ({ validation }) => VALIDATIONS[validation] ?? validation;

function chosenBurst({ items, next_offset: next }, chosen, choose) {
  const at = items.indexOf(chosen ?? items[0]), burst = items[at], { detection, fixes, measurements } = burst;
  // They stay enabled at the ends, so that the keyboard's focus is not lost.
  const step = (text, to, open) => h("button", { "aria-disabled": !open, onclick: () => open && choose(to) }, text);
  const fix = fixes.find((each) => each.kind === "single") ?? fixes[0];
  return h("section.burst",
    h(".spread", h("strong", `${dateAndTime(detection.time)} UTC`),
      h(".buttons", step("Earlier", at + 1, Boolean(at + 1 < items.length || (next && !stored))), step("Later", at - 1, at > 0))),
    h("p.small.dim", `${at ? counted(at, "burst") + " before the latest" : "The latest burst"}. Decoded by: ${decodedBy(detection)}.`,
      measurements.some((m) => m.downlink_s) && ` One antenna heard ${measurements.length} copies whose satellites are known.`),
    at > 0 || fix?.kind === "single" && fixes.length > 1 ? positionBox({ fix, detection, last_time: detection.time }) : null,
    measurements.length > 0 && [antennaTable(burst), h("p.small.dim", "The TOA and FOA columns give residuals: each measurement minus what the fix predicts.")]);
}

function timeline(beacon, bursts, chosen, choose, showMore) {
  const row = (burst, at) => {
    const { detection, fixes } = burst, single = fixes.find((fix) => fix.kind === "single");
    const time = h("button.plain", { "aria-current": burst === (chosen ?? bursts.items[0]), onclick: () => choose(at) }, dateAndTime(detection.time));
    return [time, detection.cn0_dbhz.toFixed(1), decodedBy(detection), single ? distance(single.ehe_m) : "–"];
  };
  // Of its latest incident, if it has had others.
  const span = beacon.incidents.length > 1 && !beacon.others.length ? `?since=${beacon.incidents[0].time}` : "";
  const link = ([form, text]) => h("a", { href: `api/v1/beacons/${beacon.hex_id}/timeline.${form}${span}` }, text);
  return bursts.items.length > 0 && [
    h("h2", "Timeline"), chosenBurst(bursts, chosen, choose),
    table(["UTC", "dB-Hz", "Decoded by", "Radius"], bursts.items.map(row)),
    bursts.next_offset && showMore && h("p", h("button", { onclick: showMore }, "Show more")),
    !stored && h("p.buttons", "Download:", Object.entries({ html: "Page to print", geojson: "GeoJSON", kml: "KML", gpx: "GPX" }).map(link)),
  ];
}
