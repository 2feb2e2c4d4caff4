// Distress incidents, and what an operator can do about them.

const INCIDENT_STATES = {
  unacknowledged: ["distress", "Not acknowledged"], reopened: ["distress", "Closed, but still sending"],
  acknowledged: ["warn", "Acknowledged"], resolved: ["dim", "Resolved"], false_alarm: ["dim", "False alarm"],
};
// What its button says, and what the logbook says afterwards.
const ACTIONS = {
  acknowledge: ["Acknowledge", "acknowledged it"], note: ["Add a note", "noted"],
  resolved: ["Close as resolved", "closed it as resolved"], false_alarm: ["Close as false alarm", "closed it as a false alarm"],
};
const isWaiting = ({ state }) => INCIDENT_STATES[state][0] === "distress";
const isClosed = ({ state }) => state in ACTIONS;

// The form lies outside the parts that are rebuilt, so what is being typed survives.
function ask(action, incidents) {
  const dialog = byId("handling"), form = dialog.firstElementChild, failure = form.querySelector("p");
  byId("handling-title").textContent = `${ACTIONS[action][0]}: ${incidents.length > 1 ? `${incidents.length} alerts` : incidents[0].hex_id}`;
  Object.assign(form.note, { value: "", required: action === "note" });
  form.operator.value ||= localStorage.operator ?? "";
  failure.textContent = "";
  form.cancel.onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.saving) return;
    form.saving = true;
    try {
      await api("actions", { incidents: incidents.map((each) => each.id), action, name: form.operator.value, note: form.note.value });
      localStorage.operator = form.operator.value;
      dialog.close();
      update();
    } catch (error) {
      failure.textContent = `Not saved: ${error.name === "Error" ? error.message : "the console does not answer"}.`;
    }
    form.saving = false;
  };
  dialog.showModal();
  if (action === "note" && form.operator.value) form.note.focus();
}

const actionButton = (action, incidents, text = ACTIONS[action][0]) =>
  h(action === "acknowledge" ? "button.main" : "button", { "data-key": `${action} ${incidents[0].id}`, onclick: () => ask(action, incidents) }, text);

function handling(incident) {
  const [tone, words] = INCIDENT_STATES[incident.state];
  const offered = [isWaiting(incident) && "acknowledge", "note", ...(isClosed(incident) ? [] : ["resolved", "false_alarm"])].filter(Boolean);
  return [
    h(".spread.small", h("span.dim", `Raised ${dateAndTime(incident.time)}`), h(`span.pill.${tone}`, words)),
    incident.actions.map(({ time, name, action, note }) =>
      h("p.small.entry", h("span.dim", `${dateAndTime(time)} `), h("bdi", name), ` ${ACTIONS[action][1]}`, note && [": ", h("bdi", note)])),
    !stored && h(".buttons", offered.map((action) => actionButton(action, [incident]))),
  ];
}

function incidentRow(incident) {
  const { beacon, hex_id: hexId, alerts: [latest] } = incident;
  return h(`.row.incident${isWaiting(incident) ? ".urgent" : isClosed(incident) ? ".quiet" : ""}`,
    h(".spread", h("a.id", { href: `#/beacon/${hexId}` }, hexId), beacon && heardAt(beacon.last_time)),
    beacon && [h(".small.dim.one-line", whatInBrief(beacon)), placeInBrief(beacon), h(".spread.small", whereInBrief(beacon), h("span.dim", ALERTS[latest?.kind]))],
    handling(incident));
}

function incidentList({ items, next_offset: next }, searching, showMore) {
  const waiting = items.filter(isWaiting);
  return [
    h(".spread", h("h2", `Alerts · ${items.length}${next ? "+" : ""}`),
      !stored && waiting.length > 1 && actionButton("acknowledge", waiting, `Acknowledge these ${waiting.length}`)),
    items.length ? items.map(incidentRow) : h("p.dim", searching ? "None fits the search." : "No distress beacon has been heard."),
    next && showMore && h("button", { onclick: showMore }, "Show more"),
  ];
}
