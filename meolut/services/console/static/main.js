// Follows the address, asks the API every second, and says so when it cannot.

const STATES = { running: ["good", "Live"], replay: ["other", "Replay"], stopped: ["dim", "Stopped"], silent: ["distress", "Silent"] };
const page = { map: null, beacons: 100, bursts: 20, caf: {}, assessment: null, assessedAt: 0, answeredAt: null, turn: 0 };

function setState(tone, text) {
  Object.assign(byId("state"), { className: `pill ${tone}`, textContent: text });
}

function setBanner(classes, data, build) {
  Object.assign(byId("banner"), { className: classes, hidden: !data });
  show(byId("banner"), data, () => data && build());
  document.body.classList.toggle("stale", classes === "lost");
}

function showHeader(status, onStationPage) {
  const { problems, state } = status;
  byId("name").textContent = status.station?.name ?? "";
  byId("clock").textContent = status.time ? `${status.time.slice(0, 10)} ${timeOfDay(status.time)} UTC` : "";
  setState(...(state === "running" && problems.length ? ["warn", `Live, ${counted(problems.length, "problem")}`] : STATES[state]));
  setBanner("", !onStationPage && problems.length && problems, () =>
    [withCode(problems[0]), problems.length > 1 && [" ", h("a", { href: "#/station" }, `${problems.length - 1} more`)]]);
}

function more(key) {
  if (stored || page[key] >= 1000) return null;
  return () => { page[key] = Math.min(page[key] * 3, 1000); update(); };
}

async function showBeacons(status, hexId, isCurrent) {
  const lists = ["distress", "other"].map((group) => api(`beacons?group=${group}&limit=${page.beacons}`));
  const chosen = hexId ? [api(`beacons/${hexId}`), api(`beacons/${hexId}/bursts?limit=${page.bursts}`)] : [];
  const [distress, others, emitters, beacon, bursts] = await Promise.all([...lists, api("emitters?limit=20"), ...chosen]);
  if (!isCurrent()) return;
  const all = [...distress.items, ...others.items];
  const now = status.state === "running" && status.time ? seconds(status.time) : null;
  const isQuiet = (each) => now !== null && now - seconds(each.last_time) > QUIET_S;
  if (hexId) {
    const key = `${hexId} ${beacon?.last_time}`;
    // The pictures take a moment, and the rest of the page does not wait for them.
    if (beacon && page.caf.key !== key) {
      const mine = page.caf = { key, answer: page.caf.key?.startsWith(hexId) ? page.caf.answer : null };
      api(`beacons/${hexId}/caf`).then((answer) => { mine.answer = answer; update(); }, () => {});
    }
    show(byId("panel"), [beacon, bursts, page.caf.answer?.time], () => beaconPage(beacon, bursts, page.caf.answer, more("bursts")));
  } else {
    show(byId("panel"), [all, all.map(isQuiet), emitters], () => beaconList(distress, others, emitters.items, isQuiet, more("beacons")));
  }
  for (const element of document.querySelectorAll(".when")) {
    const { time } = element.dataset;
    element.textContent = now === null ? `${time.slice(5, 10)} ${timeOfDay(time)}` : `${duration(now - seconds(time))} ago`;
  }
  const urgent = distress.items.filter((each) => now !== null && !isQuiet(each) && !each.cancelled).length;
  document.title = `${urgent ? `(${urgent}) ` : ""}meolut`;
  // The list is painted before the map is built.
  if (!page.map) await new Promise((go) => { setTimeout(go, 20); });
  if (!isCurrent()) return;
  page.map ??= new BeaconMap(status.station, status.tiles);
  const drawn = JSON.stringify([all, beacon, emitters]);
  if (drawn !== page.drawn) page.map.draw(all, beacon, emitters.items);
  page.drawn = drawn;
  if (beacon) page.map.frameBeacon(beacon);
  else page.map.frameAll(all.filter((each) => !isQuiet(each)));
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
  const onStationPage = location.hash === "#/station";
  const hexId = location.hash.match(/^#\/beacon\/([0-9A-F]+)$/i)?.[1].toUpperCase();
  clearTimeout(page.timer);
  try {
    const status = await api("status");
    if (turn !== page.turn) return;
    for (const [name, here] of [["station", onStationPage], ["beacons", !onStationPage]]) {
      byId(`${name}-view`).hidden = !here;
      byId(`to-${name}`).classList.toggle("here", here);
    }
    showHeader(status, onStationPage);
    if (onStationPage) showStation(status);
    else await showBeacons(status, hexId, () => turn === page.turn);
    page.answeredAt = new Date();
  } catch (error) {
    // A failed fetch is a TypeError or a timeout; any other reason comes from the server and is worth showing.
    const why = error.name === "Error" ? ` (${error.message})` : "";
    const since = page.answeredAt ? `What you see is from ${timeOfDay(page.answeredAt.toISOString())} UTC. ` : "";
    setState("distress", "Offline");
    setBanner("lost", [why, since], () => `Connection lost${why}. ${since}Trying again; check that the console is running.`);
    document.title = "Offline · meolut";
  }
  if (!stored && turn === page.turn) page.timer = setTimeout(update, 1000);
}

onhashchange = () => { byId("panel").scrollTop = 0; update(); };
update();
