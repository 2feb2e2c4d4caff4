// Sounds, and raises a desktop notice, while an alert waits or the station cannot be heard from.

class Alarm {
  constructor() {
    this.audio = new AudioContext();
    // Two tones that alternate by themselves, so that no timer is needed.
    const tone = new OscillatorNode(this.audio, { type: "triangle", frequency: 800 });
    const warble = new OscillatorNode(this.audio, { type: "square", frequency: 1.5 });
    this.volume = new GainNode(this.audio, { gain: 0 });
    warble.connect(new GainNode(this.audio, { gain: 150 })).connect(tone.frequency);
    tone.connect(this.volume).connect(this.audio.destination);
    tone.start();
    warble.start();
    this.audio.onstatechange = () => this.showPermissions();
    for (const event of ["click", "keydown"]) addEventListener(event, () => this.audio.resume());
    this.waiting = { unacknowledged: 0 };
  }

  // `fault` is in words, or null. With no connection, what was waiting stays so.
  set(fault, waiting = this.waiting) {
    const { unacknowledged: count, newest_unacknowledged: newest } = waiting;
    if (fault !== this.silenced) this.silenced = null;
    const loudFault = fault !== this.silenced && fault;
    this.waiting = waiting;
    this.volume.gain.value = loudFault || (count && !this.silenced) || (count && newest.id !== this.silencedWith) ? 0.3 : 0;
    const distress = count > 0 && `${counted(count, "distress alert")} not acknowledged`;
    const silence = () => {
      // An alert cannot be acknowledged while the console is away, so it falls silent with the fault.
      [this.silenced, this.silencedWith] = [fault, fault === LOST && newest?.id];
      this.set(fault);
    };
    byId("alarm").hidden = !distress && !loudFault;
    show(byId("alarm"), [distress, newest, loudFault], () => [
      distress && h(".spread", h("a", { href: "#/alerts" }, distress, count === 1 && `: ${newest.hex_id}`), count === 1 && actionButton("acknowledge", [newest])),
      loudFault && h(".spread", h("span", fault), h("button", { onclick: silence }, "Silence")),
    ]);
    this.notify(loudFault || (distress && `${distress}: ${newest.hex_id}`));
    this.showPermissions();
  }

  notify(text) {
    if (text === this.noticed || window.Notification?.permission !== "granted") return;
    this.noticed = text;
    this.notice?.close();
    try {
      this.notice = text ? new Notification("meolut", { body: text, requireInteraction: true }) : null;
    } catch {
      // Phones allow notices only from an installed app.
      this.unable = true;
    }
    if (this.notice) this.notice.onclick = () => { focus(); location.hash = "#/alerts"; };
  }

  showPermissions() {
    const blocked = this.audio.state !== "running", notices = (!this.unable && window.Notification?.permission) || "denied";
    const off = notices === "denied" && !this.dismissed;
    byId("permissions").hidden = !blocked && notices !== "default" && !off;
    show(byId("permissions"), [blocked, notices, off], () => [
      blocked && h("span", h("strong", "Sound is blocked, so an alert would be silent. "), h("button", "Turn sound on")),
      notices === "default" && h("button", { onclick: () => Notification.requestPermission() }, "Allow desktop notices"),
      off && h("span", "This browser gives no desktop notices here. ", h("button", { onclick: () => { this.dismissed = true; } }, "Hide")),
    ]);
  }
}

const LOST = "The connection to the console is lost.";
