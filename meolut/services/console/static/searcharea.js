// A beacon's merged track and its search area. The controls are built once, so that a drag or typing survives updates.

const OBJECTS = { "": "Not known", person: "Person in the water", ballasted_raft: "Raft with ballast", raft: "Raft without", skiff: "Skiff", fishing_vessel: "Fishing vessel" };
// A report holds only a few times.
const HOURS_AFTER = stored ? [0, 1, 3, 6] : [0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 12, 18, 24, 36, 48, 72];

class SearchArea {
  constructor(hexId) {
    const changed = () => { this.moved = true; update(); };
    const number = (max) => h("input", { type: "number", min: 0, max, step: "any", oninput: changed });
    this.slider = h("input", { type: "range", min: 0, max: HOURS_AFTER.length - 1, value: HOURS_AFTER.indexOf(1), oninput: changed });
    const object = h("select", { oninput: changed }, Object.entries(OBJECTS).map(([value, text]) => h("option", { value }, text)));
    Object.assign(this, { hexId, from: number(360), knots: number(150), object, when: h("span"), figures: h("div"), track: h("div"), areas: [] });
    this.wind = h(".wind", h("label", "Wind from, °", this.from), h("label", "Knots", this.knots), h("label", "Object", object));
    this.element = h("section", this.track, h("h2", "Where to look"), h("label", this.when, this.slider), this.wind, this.figures);
  }

  query() {
    const windy = [this.from, this.knots].every((field) => field.value && field.validity.valid);
    const wind = windy ? `&wind_from=${this.from.value}&wind_knots=${this.knots.value}&object=${this.object.value}` : "";
    return `?after_s=${3600 * HOURS_AFTER[this.slider.value]}${wind}`;
  }

  // Asks again if the controls or the beacon have changed. The rest of the page does not wait for the answer.
  refresh(beacon, now) {
    const query = this.query(), key = `${query} ${beacon.last_time}`, hours = HOURS_AFTER[this.slider.value], [area] = this.areas;
    const ago = area && now !== null ? `, which was ${duration(now - seconds(area.track.time))} ago` : "";
    this.when.textContent = `${hours < 1 ? `${60 * hours} min` : `${hours} h`} after its last position${ago}`;
    if (key !== this.key && !this.asking) {
      [this.key, this.asking] = [key, true];
      api(`beacons/${this.hexId}/search.json${query}`)
        .then((answer) => Object.assign(this, { areas: answer?.items ?? [], failure: null, answered: query }),
          (error) => Object.assign(this, { areas: [], failure: error.message }))
        .finally(() => { this.asking = false; update(); });
    }
    this.element.hidden = !area && !this.failure;
    this.wind.hidden = Boolean(stored) || area?.kind !== "drift";
    show(this.track, area?.track ?? null, () => area && mergedTrack(area.track));
    show(this.figures, [this.areas, this.failure], () => (this.failure ? h("p.warn", `No search area: ${this.failure}.`) : this.areas.map((each) => this.describe(each))));
  }

  describe(area) {
    const reach = area.kind === "reach", { iamsar, place } = area;
    const link = ([form, text]) => h("a", { href: `api/v1/beacons/${this.hexId}/search.${form}${this.answered}` }, text);
    return h(".position", h("p", `For ${dateAndTime(area.time).slice(0, 16)} UTC, this is ${area.text}.`),
      copyable(degreesMinutes(area)), h("p", h("strong", `${reach ? "Within" : "95 % within"} ${radius(area.radius_95_m)}`)), h("p", sentence(place.text)),
      pairs([[reach ? "Half the area within" : "50 % within", radius(area.radius_50_m)], ["IAMSAR probable error", radius(iamsar.probable_error_m)],
        ["First search square", `${radius(iamsar.square_side_m)} a side`]]),
      area.notes.map((note) => h("p.small.dim", note)),
      !stored && h("p.buttons", "Download:", Object.entries({ html: "Page to print", gpx: "GPX", kml: "KML" }).map(link)));
  }
}

const mergedTrack = (track) => [
  h("h2", "Merged track"),
  h(".position", h("strong", sentence(track.text)), copyable(degreesMinutes(track)), h("p", `95 % within ${radius(track.ehe_m)}`),
    h("p.small.dim", `Merged from the fixes of ${counted(track.bursts, "burst")} and ${counted(track.gnss_positions, "position")} from the beacon's own GNSS. Errors are 95 %.`)),
];
