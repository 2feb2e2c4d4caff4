// What the other scripts share. Text only ever enters the page as text nodes, so markup in a name stays text.

const byId = (id) => document.getElementById(id);
// A report carries the API's answers inside it.
const stored = byId("answers") && JSON.parse(byId("answers").textContent);

async function api(path, body) {
  if (stored) return stored[path.replace(/[?&]limit=\d+/, "")];
  const sent = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/v1/${path}`, { signal: AbortSignal.timeout(8000), ...sent });
  if (response.status === 404 && !body) return null;
  if (!response.ok) {
    const { detail } = await response.json();
    throw new Error(detail[0].msg ?? detail);
  }
  return response.json();
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element[name] = value;
    // The page's security policy refuses a style attribute.
    else if (name === "style") element.style.cssText = value;
    else element.setAttribute(name, value);
  }
  element.append(...children.flat(3).filter((child) => child || child === 0));
  return element;
}

// h("a.row", {href}, ...children); the attributes may be left out.
function h(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  return fill(document.createElement(tag || "div"), { class: classes.join(" "), ...attributes }, children);
}

const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const table = (headings, rows) =>
  h(".scrolls", h("table", h("tr", headings.map((text) => h("th", text))),
    rows.map((cells) => h("tr", cells.map((cell) => h("td", cell))))));

const pairs = (rows) => h("dl", rows.map(([label, value]) => [h("dt", label), h("dd", value)]));
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const seconds = (time) => Date.parse(`${time.slice(0, 19)}Z`) / 1000;
const timeOfDay = (time) => time.slice(11, 19);
const dateAndTime = (time) => `${time.slice(0, 10)} ${timeOfDay(time)}`;
const signed = (value, digits) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function duration(span) {
  if (span < 100) return `${Math.max(Math.round(span), 0)} s`;
  if (span < 6000) return `${Math.round(span / 60)} min`;
  return span < 172800 ? `${Math.round(span / 3600)} h` : `${Math.round(span / 86400)} days`;
}

// Rounded up, so that a radius never looks better than it is.
function distance(metres) {
  if (metres < 995) return `${Math.ceil(metres / 10) * 10} m`;
  return `${metres < 20e3 ? (Math.ceil(metres / 100) / 10).toFixed(1) : Math.ceil(metres / 1e3)} km`;
}

function miles(metres, round = Math.ceil) {
  const digits = metres < 1843 ? 2 : metres < 18430 ? 1 : 0;
  return `${(round((metres / 1852) * 10 ** digits) / 10 ** digits).toFixed(digits)} NM`;
}

const RADIANS = Math.PI / 180;
const radius = (metres) => `${distance(metres)} (${miles(metres)})`;
const course = (degrees) => `${String((Math.round(degrees) + 360) % 360).padStart(3, "0")}°`;
const sentence = (text) => text[0].toUpperCase() + text.slice(1);
const twoFigures = (value) => value.toLocaleString("en", { maximumSignificantDigits: 2, useGrouping: false });
const wrapped = (lon) => (((lon % 360) + 540) % 360) - 180;
const decimalDegrees = (place) => `${place.lat.toFixed(5)}, ${place.lon.toFixed(5)}`;

function degreesMinutes(place) {
  const angle = (degrees, width, signs) => {
    const thousandths = Math.round(Math.abs(degrees) * 60000);
    const minutes = ((thousandths % 60000) / 1000).toFixed(3).padStart(6, "0");
    return `${String(Math.floor(thousandths / 60000)).padStart(width, "0")}°${minutes}′${signs[+(degrees < 0)]}`;
  };
  return `${angle(place.lat, 2, "NS")} ${angle(place.lon, 3, "EW")}`;
}

// Rebuilds a part only when what it shows has changed, so that a selection or a click survives the updates.
function show(element, data, build) {
  const key = JSON.stringify(data);
  if (element.shown === key) return;
  const nameOf = (control) => control.dataset.key ?? control.getAttribute("href") ?? control.textContent;
  const focused = element.contains(document.activeElement) && nameOf(document.activeElement);
  element.replaceChildren(...[build()].flat(4).filter(Boolean));
  element.shown = key;
  // Someone who works by keyboard keeps their place.
  if (focused) [...element.querySelectorAll("a, button")].find((control) => nameOf(control) === focused)?.focus({ preventScroll: true });
}
