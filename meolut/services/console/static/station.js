// The station's health.

const card = (classes, title, ...children) => h(`section.card${classes}`, h("h2", title), children);
// Commands and keys in a remedy come between backticks.
const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? h("code", part) : part));

const clockRows = (clock) => (clock ? [
  ["Crystal error", `${signed(clock.crystal_ppm, 1)} ± ${clock.crystal_sigma_ppm} ppm`],
  ["Oscillator drift", `${signed(clock.drift_hz_s, 2)} Hz/s`],
  ["Clock ahead by", `${signed(clock.late_s, 2)} ± ${Math.max(clock.late_sigma_s, 0.01).toFixed(2)} s`],
] : []);

function antennaCard(antenna, { sky, clocks, copies, interferers = [] }) {
  const angles = sky[antenna.satellite];
  const own = copies.filter((copy) => copy.antenna === antenna.name);
  const following = antenna.satellite === "all" ? "every satellite in view" : antenna.satellite ?? (antenna.target ? `turning to ${antenna.target}` : "no satellite");
  const head = h(".spread", h("h3", antenna.name), h("span.dim", following, angles && `, ${Math.round(angles[1])}° up`));
  if (!antenna.role) return h("section.card", head, h("p.warn", "It has not reported."));
  const quality = { exact: h("span.good", "exact"), host: h("span.warn", "computer's clock") };
  return h("section.card", head,
    antenna.waterfall && waterfalls(antenna, interferers),
    pairs([
      ["Level", antenna.level_dbfs === null ? "no samples" : `${antenna.level_dbfs.toFixed(0)} dBFS`],
      ["Noise rise", Number.isFinite(antenna.signal?.rise_now_db) ? `${signed(antenna.signal.rise_now_db, 1)} dB` : "not measured"],
      ["Time", antenna.time_quality === "exact" && antenna.time_doubt ? h("span.warn", `in doubt: ${antenna.time_doubt}`) : quality[antenna.time_quality] ?? "none yet"],
      ["Overflows", antenna.overflows],
      ["Last burst", antenna.last_burst ? dateAndTime(antenna.last_burst) : "none yet"],
      ["Queued", antenna.queued],
      ...clockRows(clocks[antenna.name]),
    ]),
    own.length > 0 && [h("h2", "Copies in the last 20 bursts"), table(["Satellite", "Elevation", "Copies", "dB-Hz"],
      own.map(({ satellite, count, cn0_dbhz: cn0 }) => [satellite, sky[satellite] ? `${Math.round(sky[satellite][1])}°` : "–", count, cn0.toFixed(0)]))]);
}

function learntCard({ learnt }) {
  const sizes = Object.entries(learnt?.errors ?? {});
  const row = ([generation, each]) => [generation === "1" ? "First" : "Second",
    ...["bias", "floor"].map((part) => `${twoFigures(each[`toa_${part}_s`] * 1e6)} µs, ${twoFigures(each[`foa_${part}_hz`])} Hz`)];
  return sizes.length > 0 && card(".wide", "The station's errors", table(["Generation", "Bias", "Error floor"], sizes.map(row)),
    h("p.small.dim", `These are the most probable standard deviations, from ${counted(learnt.beacons, "beacon")}, of which ${learnt.references.length} are reference beacons.`));
}

const peersCard = ({ peers }) => peers?.length > 0 && card(".wide", "Pooled stations",
  table(["Station", "State", "Bursts", "Fixes", "Needed it", "Satellites added", "Last burst"], peers.map((peer) => [
    h("bdi", peer.name), peer.problem ? h("span.warn", "kept out") : h("span.good", "in use"), peer.bursts, peer.fixes,
    peer.fixes_that_needed_it, peer.satellites_added.toFixed(1), dateAndTime(peer.last_burst)])),
  h("p.small.dim", "Counted since the locator started. “Needed it” counts the single-burst fixes that the other stations could not " +
    "have made, and “Satellites added” is the average for a fix."));

const assessmentCard = (assessment) => assessment?.tables.length > 0 && card(".wide", "The last day, by the reference beacons",
  assessment.tables.map(({ title, headings, rows }) => [h("h3", title), table(headings, rows)]),
  assessment.notes.map((text) => h("p.small.dim", text)));

function calibrationCard({ calibration, reference_beacons: references }) {
  if (!references.length) return card("", "Calibration", h("p.dim", "No reference beacon has been heard, so the station is not calibrated."));
  const row = (bias) => [bias.antenna, `${signed(bias.toa_s * 1e6, 1)} ± ${(bias.toa_sigma_s * 1e6).toFixed(1)}`,
    `${signed(bias.foa_hz, 2)} ± ${bias.foa_sigma_hz.toFixed(2)}`];
  if (calibration?.biases.every((bias) => Math.hypot(bias.toa_s, bias.toa_sigma_s) < 2e-7 && Math.hypot(bias.foa_hz, bias.foa_sigma_hz) < 0.005)) {
    return card("", "Calibration", h("p.good", "Calibrated: the reference beacons show no bias."), h("p.small.dim", `At ${dateAndTime(calibration.time)}.`));
  }
  return card("", "Calibration", calibration
    ? [h("p.good", "Calibrated by reference beacons."), table(["Antenna", "Time, µs", "Frequency, Hz"], calibration.biases.toSorted((a, b) => a.antenna.localeCompare(b.antenna)).map(row)), h("p.small.dim", `Biases are relative to the mean of all antennas, as of ${dateAndTime(calibration.time)}.`)]
    : h("p.warn", "Not calibrated: no reference beacon has been located yet."));
}

const referenceCard = ({ hex_id, errors }) => card("", "Reference beacon's error", h("a.id", { href: `#/beacon/${hex_id}` }, hex_id),
  errors.length ? [errorPlot(errors), h("p.small.dim", "Each dot is the position error of one burst, and the dashes are its 95 % radius.")] : h("p.warn", "Not located yet."));

function servicesCard({ services, alert_targets: targets, orbit_age_s: orbitAge, state }) {
  const counters = (service) => service.counters ?? {};
  const errors = (service) => Object.entries(counters(service)).reduce((sum, [name, count]) => sum + count * /errors|malformed|dropped/.test(name), 0);
  const alerts = services.at(-1);
  const delivery = targets ? `${counters(alerts).delivered ?? 0} delivered, ${alerts.queued} waiting` : state === "replay" ? "none in a replay" : "no target is set";
  return card("", "Services",
    table(["Service", "Queued", "Errors", "Restarts"], services.map((service) => [service.name, service.queued ?? "–", errors(service), counters(service).restarts ?? 0])),
    h("p"), pairs([["Alert delivery", delivery], ["Orbit files' age", orbitAge === null ? "–" : duration(orbitAge)]]));
}

const VERDICTS = { true: ["span.good", "ok"], false: ["span.warn", "wrong"], null: ["span.dim", "cannot tell"] };
const checksCard = ({ findings }) => findings?.length > 0 && card(".wide", "Checks", pairs(findings.map(({ check, ok, text }) =>
  [check, h("span", h(...VERDICTS[ok]), " · ", withCode(`${text}.`))])));

function receptionCard({ reception: { satellites = [], reference_beacons: references = [] } = {} }) {
  return satellites.length > 0 && card("", "Expected and heard",
    table(["Satellite", "Azimuth", "Elevation", "Expected", "Heard"], satellites.map((each) => [each.name, `${each.azimuth_deg}°`, `${each.elevation_deg}°`, each.expected, each.heard])),
    references.length > 0 && table(["Reference beacon", "Expected", "Heard"], references.map((each) => [h("bdi", each.name ?? each.hex_id), each.expected.toFixed(0), each.heard])));
}

function stationPage(status, assessment) {
  return [
    card(".wide", "Health", status.problems.length
      ? h("ul.warn", status.problems.map((text) => h("li", withCode(text)))) : h("p.good", `Nothing ${status.interferers?.length ? "but interference " : ""}is known to be wrong.`)),
    checksCard(status),
    interferenceCard(status),
    h(".cards", card("", "Sky", skyPlot(status.sky, [...status.antennas, ...status.copies], status.reception?.sky_map),
      h("p.small.dim", "Green cells gave all the copies that were expected from them, and red cells none.")), receptionCard(status), servicesCard(status)),
    h(".cards", status.antennas.map((antenna) => antennaCard(antenna, status)), calibrationCard(status), learntCard(status), status.reference_beacons.map(referenceCard)),
    peersCard(status),
    assessmentCard(assessment),
  ];
}
