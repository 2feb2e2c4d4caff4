// An antenna's waterfall on the 406 MHz scale, with zoom, and with bursts and interferers marked.

const BAND_HZ = 406.05e6;
const HALF_BAND_HZ = 56e3;
const WATERFALL_ROWS = 60;
// Each waterfall's view, by antenna and downlink. It outlives the page's updates.
const zooms = {};

function waterfallOf(antenna, interferers, [groundHz, inverted], key) {
  const view = zooms[key] ??= { middle: BAND_HZ, half: HALF_BAND_HZ };
  const figure = h(".waterfall");
  const [lowHz, highHz] = antenna.spectrum_hz ?? [groundHz - HALF_BAND_HZ, groundHz + HALF_BAND_HZ];
  const sense = inverted ? -1 : 1;
  // Each byte is half a decibel, and 20 is the noise floor.
  const rows = antenna.waterfall.slice(-WATERFALL_ROWS).map((row) => row.match(/../g).map((byte) => (parseInt(byte, 16) - 17) / 32)).reverse();
  const height = Math.max(rows.length, WATERFALL_ROWS / 3);
  const times = (antenna.waterfall_times ?? []).filter(Boolean).map((time) => Date.parse(time) / 1000).reverse();

  function move(factor, middle = view.middle) {
    view.half = Math.min(Math.max(view.half * factor, HALF_BAND_HZ / 16), HALF_BAND_HZ);
    view.middle = Math.min(Math.max(middle, BAND_HZ - HALF_BAND_HZ + view.half), BAND_HZ + HALF_BAND_HZ - view.half);
    draw();
  }

  function draw() {
    const share = (hz) => (hz - view.middle) / (2 * view.half) + 0.5;
    const hzAt = (part) => view.middle + (2 * part - 1) * view.half;
    const mark = (name, hz, style, ...children) => share(hz) >= 0 && share(hz) <= 1 && h(name, { style: `left:${100 * share(hz)}%;${style}` }, children);
    const column = (part) => Math.floor(((groundHz + sense * (hzAt(part) - BAND_HZ) - lowHz) / (highHz - lowHz)) * rows[0].length);
    const columns = Array.from({ length: 448 }, (_, at) => column((at + 0.5) / 448));
    const pixels = Array.from({ length: height }, (_, row) => columns.map((at) => rows[row]?.[at] ?? 0));
    const picture = heatMap(pixels, "", "Waterfall, newest on top");
    picture.onclick = (event) => move(0.5, hzAt(event.offsetX / picture.clientWidth));
    const bursts = (antenna.bursts ?? []).map(([time, hz]) => {
      const row = times.findLastIndex((at) => at > time);
      return row >= 0 && times[row] - time < 2.5 && mark("i.heard", BAND_HZ + sense * (hz - groundHz), `top:${(100 * (row + 0.5)) / height}%`);
    });
    const step = view.half > 30e3 ? 20e3 : view.half > 15e3 ? 10e3 : view.half > 8e3 ? 5e3 : 2e3;
    const ticks = Array.from({ length: 106e3 / step + 1 }, (_, at) => 406e6 + step * at).filter((hz) => Math.abs(share(hz) - 0.5) < 0.47);
    const button = (text, label, onclick) => h("button", { onclick, "aria-label": label, "data-key": `${key} ${label}` }, text);
    const focused = figure.contains(document.activeElement) && document.activeElement.dataset.key;
    figure.replaceChildren(
      h(".plot", picture, bursts, interferers.map((each) => mark("b.jammer", each.freq_hz, "", "▼"))),
      h(".scale.small.dim", ticks.map((hz) => mark("span", hz, "", (hz / 1e6).toFixed(3).slice(3)))),
      h(".spread.small.dim", h("span", "406 MHz +", h("br"), "○ burst ", h("span.warn", "▼"), " interferer"), h("span",
        button("‹", "Lower frequencies", () => move(1, view.middle - view.half)), button("›", "Higher frequencies", () => move(1, view.middle + view.half)),
        button("+", "Zoom in", () => move(0.5)), button("−", "Zoom out", () => move(2)))));
    if (focused) [...figure.querySelectorAll("button")].find((each) => each.dataset.key === focused).focus();
  }

  draw();
  return figure;
}

// One for each downlink that the antenna hears.
function waterfalls(antenna, interferers) {
  const middleHz = antenna.spectrum_hz ? (antenna.spectrum_hz[0] + antenna.spectrum_hz[1]) / 2 : 0;
  const downlinks = antenna.downlinks?.length && antenna.spectrum_hz ? antenna.downlinks : [[middleHz, false]];
  return downlinks.map((downlink, index) => [
    downlinks.length > 1 && h("p.small.dim", `Through the downlink at ${(downlink[0] / 1e6).toFixed(2)} MHz`),
    waterfallOf(antenna, interferers, downlink, `${antenna.name} ${index}`)]);
}

const megahertz = (hz, digits = 4) => `${(hz / 1e6).toFixed(digits)} MHz`;

const interferenceCard = ({ interferers }) => interferers?.length > 0 && card(".wide", "Interference",
  table(["Frequency", "Kind", "Beacon channels hurt, MHz"], interferers.map((each) =>
    [megahertz(each.freq_hz), each.modulation ?? "not located", each.channels_hz.map((hz) => (hz / 1e6).toFixed(3)).join(", ") || "none"])));
