// The small pictures: heat maps, the CAF surface, the sky plot and the reference beacons' errors.

const RAMP = [[13, 17, 38], [49, 48, 118], [38, 118, 142], [74, 187, 120], [250, 231, 60]];

function shade(share) {
  const at = Math.min(Math.max(share, 0), 0.9999) * (RAMP.length - 1);
  const [low, high] = RAMP.slice(Math.floor(at));
  return low.map((value, part) => Math.round(value + (high[part] - value) * (at % 1)));
}

// The first row goes on top.
function heatMap(rows, classes, label) {
  const canvas = h(`canvas.picture${classes}`, { width: rows[0].length, height: rows.length, role: "img", "aria-label": label });
  const pixels = Uint8ClampedArray.from(rows.flat().flatMap((share) => [...shade(share), 255]));
  canvas.getContext("2d").putImageData(new ImageData(pixels, rows[0].length), 0, 0);
  return canvas;
}

function surface(values) {
  const size = 400, last = values.length - 1;
  const canvas = h("canvas.picture", { width: size, height: size, role: "img", "aria-label": "CAF surface" });
  const pen = canvas.getContext("2d");
  const point = (row, column) => [
    size * (0.5 + (0.48 * (column - row)) / last), size * (0.5 + (0.23 * (column + row)) / last - values[row][column] * 0.0066)];
  for (let row = 0; row < last; row++) {
    for (let column = 0; column < last; column++) {
      const corners = [[row, column], [row, column + 1], [row + 1, column + 1], [row + 1, column]];
      pen.beginPath();
      for (const corner of corners) pen.lineTo(...point(...corner));
      pen.fillStyle = pen.strokeStyle = `rgb(${shade(0.15 + corners.reduce((sum, [r, c]) => sum + values[r][c], 0) / 440)})`;
      pen.fill();
      pen.stroke();
    }
  }
  return canvas;
}

function skyPlot(sky, antennas, cells = []) {
  const at = (azimuth, elevation) => [Math.sin, (angle) => -Math.cos(angle)].map((part) => part(azimuth * RADIANS) * (90 - elevation) * 1.4);
  const text = ([x, y], words, classes = "") => svg("text", { x, y, "text-anchor": "middle", class: classes }, words);
  // A cell is 30° of azimuth by 15° of elevation.
  const cell = ({ azimuth_deg: azimuth, elevation_deg: low, heard, expected }) => svg("polygon", {
    points: [...[0, 10, 20, 30].map((step) => at(azimuth + step, low)), ...[30, 20, 10, 0].map((step) => at(azimuth + step, low + 15))].join(" "),
    fill: `hsl(${Math.round((125 * heard) / expected)} 65% 45% / 45%)`,
  }, svg("title", {}, `${heard} of ${expected} copies heard`));
  return svg("svg", { viewBox: "-150 -144 300 292", role: "img", "aria-label": "Sky plot" }, cells.map(cell),
    [0, 30, 60].map((elevation) => svg("circle", { r: (90 - elevation) * 1.4, class: "grid" })),
    svg("path", { d: "M-126 0H126M0-126V126", class: "grid" }),
    [..."NESW"].map((letter, quarter) => text(at(90 * quarter, -7).map((value, axis) => value + 3 * axis), letter)),
    Object.entries(sky).map(([name, angles]) => {
      const [cx, cy] = at(...angles), used = antennas.some((antenna) => antenna.satellite === name);
      return [svg("circle", { cx, cy, r: used ? 5 : 3, class: used ? "used" : "unused" }), text([cx, cy - 8], name, used ? "named" : "")];
    }));
}

function errorPlot(errors) {
  const [first, last] = [errors[0], errors.at(-1)].map((point) => seconds(point.time));
  const usual = errors.map((point) => Math.max(point.ehe_m, point.error_m)).sort((a, b) => a - b)[Math.floor(errors.length * 0.7)];
  const top = 1.5 * usual;
  const x = (point) => 48 + (244 * (seconds(point.time) - first)) / (last - first || 1);
  const y = (metres) => 88 - 80 * Math.min(metres / top, 1);
  return svg("svg", { viewBox: "0 0 300 104", role: "img", "aria-label": "Error over time" },
    svg("path", { d: "M44 8V88H296", class: "grid" }),
    svg("text", { x: 40, y: 12, "text-anchor": "end" }, distance(top)), svg("text", { x: 40, y: 90, "text-anchor": "end" }, "0"),
    svg("text", { x: 44, y: 101 }, timeOfDay(errors[0].time)), svg("text", { x: 296, y: 101, "text-anchor": "end" }, timeOfDay(errors.at(-1).time)),
    svg("polyline", { points: errors.map((point) => `${x(point)},${y(point.ehe_m)}`).join(" "), class: "radius" }),
    errors.map((point) => svg("circle", { cx: x(point), cy: y(point.error_m), r: 2, class: "error" })));
}
