// The list of beacons, and one beacon's page.

const PURPOSES = { distress: "Distress", security: "Ship security", self_test: "Self-test", test: "Test", system: "System", reference: "Reference" };
const ALERTS = {
  new: "New beacon", position: "First position", confirmed: "Confirmed", better: "Better position",
  moved: "Moved", conflict: "Position conflict", cancelled: "Cancelled",
  encoded_position: "Its own position", encoded_moved: "Its own position moved",
  cancellation_unplaced: "One beacon with this ID cancelled",
};
const VALIDATIONS = { one_antenna: "one antenna", antennas_combined: "antennas added", repeats_combined: "repeats added", matched: "matched" };
const TOLERANCES = { bit_rate: "bit rate", deviation_rad: "deviation", rise_s: "rise time", carrier_s: "carrier length" };
const QUIET_S = 600;

const isUrgent = (beacon) => ["distress", "security"].includes(beacon.purpose);
const badge = (beacon) =>
  h(`span.pill.${beacon.cancelled ? "dim" : isUrgent(beacon) ? "distress" : "other"}`, beacon.cancelled ? "Cancelled" : PURPOSES[beacon.purpose]);
const heardAt = (time) => h("span.small.dim.when", { "data-time": time, title: time });

const whatInBrief = (beacon) => `${beacon.kind.split(/[,:]/)[0]} · registered in ${beacon.country}`;
const placeInBrief = ({ place }) => place && h(".small.one-line", sentence(place.text));

function whereInBrief({ fix, encoded }) {
  if (!fix && encoded) return h("span", decimalDegrees(encoded), h("span.warn", " · its own GNSS, no fix"));
  if (!fix) return h("span.warn", "No fix");
  if (fix.candidates.length) return h("span.warn", "Two places fit");
  return h("span", `${decimalDegrees(fix)} ± ${distance(fix.ehe_m)}`, fix.motion === "moving" && " · moving",
    fix.setup === "unverified" && h("span.warn", " · unverified"), fix.encoded === "conflicts" && h("span.warn", " · conflict"), fix.shared_id && h("span.warn", " · ID shared"));
}

function beaconRow(beacon, quiet) {
  const tone = quiet || beacon.cancelled ? ".quiet" : isUrgent(beacon) ? ".urgent" : "";
  return h(`a.row${tone}`, { href: `#/beacon/${beacon.hex_id}` },
    h(".spread", h("span", h("span.id", beacon.hex_id), " ", (beacon.purpose !== "distress" || beacon.cancelled) && badge(beacon)), heardAt(beacon.last_time)),
    h(".small.dim.one-line", whatInBrief(beacon)), placeInBrief(beacon),
    h(".spread.small", whereInBrief(beacon), h("span.dim", beacon.bursts > 1 ? counted(beacon.bursts, "burst") : "unconfirmed")));
}

function beaconList(distress, others, emitters, isQuiet, searching, showMore) {
  const section = (title, page, nothing) => [
    h("h2", `${title} · ${page.items.length}${page.next_offset ? "+" : ""}`),
    page.items.length ? page.items.map((beacon) => beaconRow(beacon, isQuiet(beacon))) : h("p.dim", searching ? "None fits the search." : nothing),
    page.next_offset && showMore && h("button", { onclick: showMore }, "Show more"),
  ];
  const interferer = (emitter) => h(".row.quiet",
    h(".spread", h("span", h("span.id", megahertz(emitter.freq_hz)), emitter.modulation && ` · ${emitter.modulation}`), heardAt(emitter.time)),
    h(".small", emitter.lat === null ? "Position unknown" : `${decimalDegrees(emitter)} ± ${distance(emitter.ehe_m)}`,
      emitter.candidates.length > 0 && h("span.warn", " · two places fit")),
    emitter.site && h(".small.dim", `Site ${emitter.site}, ${counted(emitter.observations, "observation")} since ${dateAndTime(emitter.first_time)}`));
  return [
    section("Distress", distress, ["None heard. ", h("a", { href: "#/station" }, "The station's page"), " shows whether it can hear."]),
    section("Test and reference", others, "None heard."),
    emitters.length && [h("h2", "Interferers"), emitters.map(interferer)],
  ];
}

function copyable(text) {
  const code = h("code", text);
  async function copy({ target }) {
    getSelection().selectAllChildren(code);
    // The clipboard is closed to pages that come over plain HTTP from another host.
    const done = await navigator.clipboard?.writeText(text).then(() => true, () => false) || document.execCommand("copy");
    target.textContent = done ? "Copied" : "Selected";
    setTimeout(() => { target.textContent = "Copy"; }, 1500);
  }
  return h(".spread", code, h("button", { onclick: copy }, "Copy"));
}

const CLASSES = { at_rest: "At rest", afloat: "Afloat", under_way: "Under way", in_flight: "In flight" };
const classInWords = ({ motion_class: kind, motion_probabilities: odds }) => kind && `${CLASSES[kind]}, ${Math.min(Math.round(100 * odds[kind]), 99)} % likely. `;

// The speed is left to the merged track, so that the page gives only one.
const motionInWords = ({ motion, motion_class: kind }) =>
  ({ moving: "It is moving.", static: "No motion seen." })[motion] ?? `The data do not show whether it moves, so this ${kind ? "radius allows for motion" : "fix assumes that it does not"}.`;

function placeBox({ place, regions, fix }) {
  return place && h(".place", h("strong", sentence(place.text)), !fix && h("span.warn", " (by its own GNSS)"), pairs([
    ["Nearest airfield", sentence(place.airfield.text)], ["The coast", `${miles(place.coast_m, Math.round)} away`],
    ["Local time", `${timeOfDay(place.local_time).slice(0, 5)} (${place.time_zone}), when last heard`],
    ...(regions?.length ? [["It may lie in", regions.join(", ")]] : [])]));
}

function positionBox({ fix, encoded, detection, last_time: heard }) {
  const reason = detection?.no_fix ? `No fix: ${detection.no_fix}.` : "No fix.";
  if (!fix && encoded) {
    return h(".position", copyable(decimalDegrees(encoded)), copyable(degreesMinutes(encoded)),
      h("p.warn", "This position comes from the beacon's own GNSS receiver. The station has no fix to check it against."), h("p.small.dim", withCode(reason)));
  }
  if (!fix) return h(".position.warn", withCode(reason));
  const place = (each) => [
    each.probability && h("p.warn", `${Math.round(100 * each.probability)} % likely`),
    copyable(decimalDegrees(each)), copyable(degreesMinutes(each)), h("p", h("strong", `95 % within ${radius(each.ehe_m)}`)),
  ];
  const apart = fix.encoded && `The position in its message ${fix.encoded} with this fix, and is ${distance(fix.encoded_distance_m)} away.`;
  return h(".position", (fix.candidates.length ? fix.candidates : [fix]).map(place),
    h("p.small.dim", `From ${counted(fix.bursts, "burst")} through ${counted(fix.satellites.length, "satellite")}, at ${dateAndTime(fix.time)}. `,
      classInWords(fix), motionInWords(fix), fix.height_solved && ` Height about ${Math.round(fix.height_m / 100) * 100} m.`,
      fix.calibrated ? " Calibrated by reference beacons." : " Not calibrated by a reference beacon."),
    fix.setup_note && h("p.small.warn", `This fix is ${fix.setup}: ${fix.setup_note}.`),
    seconds(heard) - seconds(fix.time) > 2 && h("p.small.warn", "Its latest burst gave no fix; this one is older. ", detection?.no_fix && withCode(reason)),
    apart && h(`p.small.${fix.encoded === "agrees" ? "dim" : "warn"}`, apart));
}

function cafFigures(caf) {
  const span = ([low, high], digits) => (high - low).toFixed(digits);
  const map = heatMap(caf.map.values.map((row) => row.map((value) => value / 99)).reverse(), "", "CAF map");
  return h(".figures",
    h("figure", surface(caf.surface.values), h("figcaption", `${caf.pair.join(" × ")}, over ${span(caf.surface.x, 0)} ms and ${span(caf.surface.y, 0)} Hz`)),
    h("figure", map, h("figcaption", `All pairs, on ${Math.round((caf.map.y[1] - caf.map.y[0]) * 111.3)} km of ground around the fix`)));
}

// The page has three parts, since the search area between the other two is never rebuilt.
function beaconHead(beacon) {
  const back = h("a.back", { href: "#/" }, "← All beacons");
  if (!beacon) return [back, h("p", "The archive holds no such beacon.")];
  return [
    back, h(".spread", h("h3.id", beacon.hex_id), badge(beacon)),
    h(".small.dim", `${beacon.bursts > 1 ? counted(beacon.bursts, "burst") : "One burst, not yet confirmed"}, last `, heardAt(beacon.last_time)),
    beacon.incidents.map((incident) => h(".incident", handling(incident))),
    placeBox(beacon), positionBox(beacon),
    beacon.others?.map((fix) => [h("p.warn", "Another beacon, far away, sends the same ID:"), positionBox({ fix, last_time: fix.time })]),
    beacon.detection.out_of_tolerance?.length && h("p.small.warn", `Outside its tolerances: ${beacon.detection.out_of_tolerance.map((name) => TOLERANCES[name]).join(", ")}.`),
  ];
}

function beaconDetails(beacon, caf, steps) {
  const hz = beacon.fix?.freq_hz, heardHz = beacon.heard_hz;
  const frequency = hz ? megahertz(hz) : heardHz && `About ${megahertz(heardHz, 3)}`;
  return [
    h("h2", "Identity"), pairs([...beacon.identity.filter(([label]) => label !== "Beacon ID"), ...(frequency ? [["Frequency", frequency]] : []), ["Message", h("code.small", beacon.detection.message)]]),
    steps,
    caf?.surface && [h("h2", "CAF surface and CAF map"), cafFigures(caf)],
    beacon.alerts.length && [h("h2", "Alerts"), pairs(beacon.alerts.map((alert) => [dateAndTime(alert.time), ALERTS[alert.kind] ?? alert.kind]))],
  ];
}
