// Follows the address, asks the API every second, and says so when it cannot.

const STATES = { running: ["good", "Live"], replay: ["other", "Replay"], stopped: ["dim", "Stopped"], silent: ["distress", "Silent"] };
const alarm = !stored && new Alarm();
const page = { map: null, beacons: 100, incidents: 30, bursts: 20, burstTime: null, caf: {}, assessment: null, assessedAt: 0, answeredAt: null, turn: 0 };

function setState(tone, text) {
  Object.assign(byId("state"), { className: `pill ${tone}`, textContent: text });
}

function setBanner(classes, data, build) {
  Object.assign(byId("banner"), { className: classes, hidden: !data });
  show(byId("banner"), data, () => data && build());
  document.body.classList.toggle("stale", classes === "lost");
}

function showHeader(status, incidents, onStationPage) {
  const { state } = status, problems = [...status.problems, incidents.problem].filter(Boolean);
  page.wasLive ||= state === "running";
  const deaf = status.deaf || (page.wasLive && state === "stopped");
  if (alarm) alarm.set(deaf ? "The station is silent: no beacon would be heard." : null, incidents);
  byId("to-alerts").textContent = `Alerts${incidents.unacknowledged ? ` (${incidents.unacknowledged})` : ""}`;
  document.title = `${incidents.unacknowledged ? `(${incidents.unacknowledged}) ` : ""}${deaf ? "Silent · " : ""}meolut`;
  byId("name").textContent = status.station?.name ?? "";
  byId("clock").textContent = status.time ? `${dateAndTime(status.time)} UTC` : "";
  setState(...(state === "running" && problems.length ? ["warn", `Live, ${counted(problems.length, "problem")}`] : STATES[state]));
  setBanner("", !onStationPage && problems.length && problems, () =>
    [withCode(problems[0]), problems.length > 1 && [" ", h("a", { href: "#/station" }, `${problems.length - 1} more`)]]);
}

function more(key) {
  if (stored || page[key] >= 1000) return null;
  return () => { page[key] = Math.min(page[key] * 3, 1000); update(); };
}

function searched() {
  const fields = [...byId("search").elements].filter((field) => field.value.trim() && field.validity.valid);
  return fields.map((field) => `&${field.name}=${encodeURIComponent(field.value)}`).join("");
}

// `incidents` is given in the alerts view.
async function showBeacons(status, hexId, incidents, isCurrent) {
  const search = hexId ? "" : searched();
  const lists = ["distress", "other"].map((group) => api(`beacons?group=${group}&limit=${page.beacons}${search}`));
  const chosen = hexId ? [api(`beacons/${hexId}`), api(`beacons/${hexId}/bursts?limit=${page.bursts}`)] : [];
  const [distress, others, emitters, beacon, bursts] = await Promise.all([...lists, api("emitters?limit=60"), ...chosen]);
  if (!isCurrent()) return;
  const all = [...distress.items, ...others.items];
  const now = status.state === "running" && status.time ? seconds(status.time) : null;
  const isQuiet = (each) => now !== null && now - seconds(each.last_time) > QUIET_S;
  const earlier = bursts?.items.slice(1).find((burst) => burst.detection.time === page.burstTime);
  byId("search").hidden = Boolean(hexId || stored);
  if (hexId) {
    const key = `${hexId} ${beacon?.last_time}`;
    // The pictures take a moment, and the rest of the page does not wait for them.
    if (beacon && page.caf.key !== key) {
      const mine = page.caf = { key, answer: page.caf.key?.startsWith(hexId) ? page.caf.answer : null };
      api(`beacons/${hexId}/caf`).then((answer) => { mine.answer = answer; update(); }, () => {});
    }
    const choose = (at) => {
      // The list grows before its end is reached.
      if (at + 2 >= bursts.items.length && bursts.next_offset) more("bursts")?.();
      page.burstTime = at ? bursts.items[at]?.detection.time ?? page.burstTime : null;
      update();
    };
    if (page.search?.hexId !== hexId) Object.assign(page, { search: new SearchArea(hexId), head: h("div"), details: h("div") });
    show(byId("panel"), hexId, () => [page.head, page.search.element, page.details]);
    show(page.head, beacon ?? null, () => beaconHead(beacon));
    if (beacon) page.search.refresh(beacon, now); else page.search.element.hidden = true;
    show(page.details, [beacon, bursts, page.burstTime, page.caf.answer?.time], () =>
      beacon && beaconDetails(beacon, page.caf.answer, timeline(beacon, bursts, earlier, choose, more("bursts"))));
  } else if (incidents) {
    show(byId("panel"), [incidents, search], () => incidentList(incidents, search, more("incidents")));
  } else {
    show(byId("panel"), [all, all.map(isQuiet), emitters, search], () => beaconList(distress, others, search ? [] : emitters.items, isQuiet, search, more("beacons")));
  }
  for (const element of document.querySelectorAll(".when")) {
    const { time } = element.dataset;
    element.textContent = now === null ? dateAndTime(time) : `${duration(now - seconds(time))} ago`;
  }
  // The list is painted before the map is built.
  if (!page.map) await new Promise((go) => { setTimeout(go, 20); });
  if (!isCurrent()) return;
  page.map ??= new BeaconMap(status.station, status.tiles);
  const mapped = earlier ? { ...beacon, fix: earlier.fixes.find((fix) => fix.kind === "single") ?? earlier.fixes[0] } : beacon;
  const searchArea = beacon && !earlier ? page.search : null, areas = searchArea?.areas ?? [];
  const drawn = JSON.stringify([all, mapped, emitters, areas]);
  if (drawn !== page.drawn) page.map.draw(all, mapped, emitters.items, areas);
  page.drawn = drawn;
  if (beacon) page.map.frameBeacon(mapped, searchArea);
  else page.map.frameAll(all.filter((each) => search || !isQuiet(each)), search ? [] : emitters.items);
}

function showStation(status) {
  // A day's figures take a moment, and the rest of the page does not wait for them.
  if (Date.now() - page.assessedAt > 20_000) {
    page.assessedAt = Date.now();
    api("assessment").then((answer) => { page.assessment = answer; update(); }, () => {});
  }
  show(byId("station-view"), [status, page.assessment], () => stationPage(status, page.assessment));
}

async function update() {
  const turn = ++page.turn;
  const onStationPage = location.hash === "#/station", onAlerts = location.hash === "#/alerts";
  const hexId = location.hash.match(/^#\/beacon\/([0-9A-F]+)$/i)?.[1].toUpperCase();
  page.busy = true;
  try {
    const [status, incidents] = await Promise.all([api("status"), api(`incidents?limit=${onAlerts ? page.incidents + searched() : 1}`)]);
    if (turn !== page.turn) return;
    byId("station-view").hidden = !onStationPage;
    byId("beacons-view").hidden = onStationPage;
    for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === (onStationPage || onAlerts ? location.hash : "#/");
    showHeader(status, incidents, onStationPage);
    if (onStationPage) showStation(status);
    else await showBeacons(status, hexId, onAlerts && incidents, () => turn === page.turn);
    page.answeredAt = new Date();
  } catch (error) {
    // A failed fetch is a TypeError or a timeout; any other reason comes from the server and is worth showing.
    const why = error.name === "Error" ? ` (${error.message})` : "";
    const since = page.answeredAt ? `What you see is from ${dateAndTime(page.answeredAt.toISOString())} UTC. ` : "";
    setState("distress", "Offline");
    setBanner("lost", [why, since], () => `Connection lost${why}. ${since}Trying again; check that the console is running.`);
    document.title = "Offline · meolut";
    if (alarm) alarm.set(LOST);
  } finally {
    if (turn === page.turn) page.busy = false;
  }
}

onhashchange = () => {
  byId("panel").parentElement.scrollTop = 0;
  page.burstTime = null;
  update();
};
byId("search").oninput = update;
byId("search").onsubmit = (event) => event.preventDefault();
if (!stored) new Worker("ticker.js").onmessage = () => page.busy || update();
update();
