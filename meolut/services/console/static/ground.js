// The map's ground, drawn on one canvas: land and water, a grid of latitude and longitude, and the names of towns.

const TILE_DEG = 5, FINE_ZOOM = 6;
const GRID_MINUTES = [1800, 600, 300, 120, 60, 30, 20, 10, 5, 2, 1, 0.5, 0.2, 0.1];

// The steps of each line become its points and its bounds.
function unpackGround(layers) {
  for (const name of ["land", "lakes", "islands", "borders"]) {
    layers[name] = layers[name].map((steps) => {
      const points = [];
      for (let i = 0, x = 0, y = 0; i < steps.length; i += 2) points.push(L.latLng((y += steps[i + 1]) / layers.scale, (x += steps[i]) / layers.scale));
      return { points, bounds: L.latLngBounds(points) };
    });
  }
  return layers;
}

class Ground {
  // Over online tiles it draws only the grid and the overlays.
  constructor(map, overTiles) {
    Object.assign(this, { map, overTiles, tiles: new Map(), overlays: [] });
    map.createPane("ground").style.zIndex = 250;
    this.canvas = map.getPane("ground").appendChild(h("canvas"));
    map.on("move resize viewreset", () => this.soon());
    map.on("zoomanim", () => { this.canvas.hidden = true; });
    if (!overTiles) api("basemap").then((layers) => { this.world = unpackGround(structuredClone(layers)); this.soon(); }, () => {});
    api("overlays").then((answer) => { this.overlays = answer?.items ?? []; this.soon(); }, () => {});
  }

  soon() {
    this.frame ??= requestAnimationFrame(() => { this.frame = null; this.draw(); });
  }

  // The fine ground of the squares in view, each with its shift in longitude; or the coarse one, until all have come.
  inView(view) {
    const coarse = [-360, 0, 360].map((shift) => [this.world, shift]), fine = [];
    const [west, east] = [view.getWest(), view.getEast()].map((lon) => Math.floor((lon + 180) / TILE_DEG));
    const [south, north] = [view.getSouth(), view.getNorth()].map((lat) => Math.min(Math.max(Math.floor((lat + 90) / TILE_DEG), 0), 35));
    if (this.map.getZoom() < FINE_ZOOM || (east - west + 1) * (north - south + 1) > 30) return coarse;
    for (let column = west; column <= east; column++) {
      for (let row = south; row <= north; row++) {
        const own = ((column % 72) + 72) % 72, path = `ground/${own}/${row}`;
        if (!this.tiles.has(path)) {
          this.tiles.set(path, null);
          api(path).then((layers) => { this.tiles.set(path, layers && unpackGround(structuredClone(layers))); this.soon(); }, () => this.tiles.delete(path));
        }
        fine.push([this.tiles.get(path), (column - own) * TILE_DEG]);
      }
    }
    return fine.every(([layers]) => layers) ? fine : coarse;
  }

  draw() {
    const { map, canvas } = this, size = map.getSize(), view = map.getBounds(), pen = canvas.getContext("2d");
    Object.assign(canvas, { width: size.x * devicePixelRatio, height: size.y * devicePixelRatio, hidden: false });
    Object.assign(canvas.style, { width: `${size.x}px`, height: `${size.y}px`, position: "absolute" });
    L.DomUtil.setPosition(canvas, map.containerPointToLayerPoint([0, 0]));
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    const origin = map.getPixelBounds().min, edges = L.bounds([-9, -9], size.add([9, 9]));
    const pixel = (lat, lon) => map.project([lat, lon]).subtract(origin);
    const trace = (points) => points.forEach(({ x, y }, at) => (at ? pen.lineTo(x, y) : pen.moveTo(x, y)));
    const parts = this.world ? this.inView(view) : [];
    for (const [name, tone] of [["land", "land"], ["lakes", "sea"], ["islands", "land"], ["borders", "border"]]) {
      pen.fillStyle = pen.strokeStyle = colour(tone);
      for (const [layers, shift] of parts) {
        const seen = L.latLngBounds([view.getSouth(), view.getWest() - shift], [view.getNorth(), view.getEast() - shift]);
        pen.beginPath();
        for (const line of layers[name].filter(({ bounds }) => seen.intersects(bounds))) {
          const points = line.points.map(({ lat, lng }) => pixel(lat, lng + shift));
          trace(name === "borders" ? points : L.PolyUtil.clipPolygon(points, edges));
        }
        if (name === "borders") pen.stroke(); else pen.fill("evenodd");
      }
    }
    const taken = [];
    const label = (text, x, y) => {
      const box = L.bounds([x - 8, y - 16], [x + pen.measureText(text).width + 8, y + 8]);
      if (!edges.contains([x, y]) || taken.some((other) => other.intersects(box))) return false;
      pen.fillText(text, x, y);
      return taken.push(box);
    };
    this.drawGrid(pen, view, size, pixel, label);
    for (const { name, kind, rings } of this.overlays) {
      pen.fillStyle = pen.strokeStyle = colour(kind === "coverage" ? "good" : "encoded");
      for (const shift of [-360, 0, 360]) {
        const lines = rings.map((ring) => ring.map(([lon, lat]) => pixel(lat, lon + shift)));
        pen.beginPath();
        lines.forEach(trace);
        pen.stroke();
        lines.flat().some(({ x, y }) => label(name, x + 4, y - 4));
      }
    }
    pen.fillStyle = colour("dim");
    const towns = parts.flatMap(([layers, shift]) => layers.towns.map(([name, lat, lon], rank) => [rank, name, lat, lon + shift]));
    const most = taken.length + (size.x * size.y) / 14e3;
    for (const [, name, lat, lon] of towns.sort((a, b) => a[0] - b[0])) {
      const { x, y } = pixel(lat, lon);
      if (taken.length < most && label(name, x + 4, y + 4)) pen.fillRect(x - 1.5, y - 1.5, 3, 3);
    }
    this.credit(parts[0]?.[0]);
  }

  drawGrid(pen, view, size, pixel, label) {
    const span = Math.max(view.getNorth() - view.getSouth(), ((view.getEast() - view.getWest()) * 400) / size.x);
    const minutes = GRID_MINUTES.find((each) => each / 60 < span / 2.5) ?? GRID_MINUTES.at(-1), step = minutes / 60;
    const text = (degrees, signs) => {
      const tenths = Math.round(Math.abs(degrees) * 600), rest = ((tenths % 600) / 10).toFixed(+(minutes < 1));
      return `${Math.floor(tenths / 600)}°${minutes < 60 ? `${rest.padStart(minutes < 1 ? 4 : 2, "0")}′` : ""}${tenths ? signs[+(degrees < 0)] : ""}`;
    };
    const rule = (x, y, width, height, words, at) => {
      pen.globalAlpha = 0.22;
      pen.fillRect(x, y, width, height);
      pen.globalAlpha = 1;
      label(words, ...at);
    };
    pen.fillStyle = colour("dim");
    for (let n = Math.ceil(Math.max(view.getSouth(), -90) / step); n * step <= Math.min(view.getNorth(), 90); n++) {
      const { y } = pixel(n * step, 0);
      rule(0, y, size.x, 1, text(n * step, "NS"), [y < 125 ? 48 : 4, y - 3]);
    }
    for (let n = Math.ceil(view.getWest() / step); n * step <= view.getEast(); n++) {
      const { x } = pixel(0, n * step);
      rule(x, 0, 1, size.y, text(wrapped(n * step), "EW"), [x + 3, size.y - 44]);
    }
  }

  credit(layers) {
    const words = layers && `Coast: GSHHG, to ${distance(layers.accuracy_m ?? 5000).replace(".0", "")}. Towns: GeoNames`;
    if (words === this.words) return;
    if (this.words) this.map.attributionControl.removeAttribution(this.words);
    if (words) this.map.attributionControl.addAttribution(words);
    this.words = words;
  }
}
