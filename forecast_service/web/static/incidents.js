// Reporting an incident, and the list of the open ones that operators and feeds have reported.

import { write } from "./api.js";
import { byId, element, fill, note, say } from "./dom.js";
import { attempt, values } from "./forms.js";
import { zoomTo } from "./map.js";
import { planButton } from "./plans.js";
import { loadIncidents } from "./refresh.js";
import { placeToChange } from "./road-choice.js";
import { describe } from "./roads.js";
import { state, watch } from "./state.js";
import { clock, count, counted, date, day, distance, roadName } from "./words.js";

const LISTED = 100;
const KINDS = { accident: "Accident", obstruction: "Obstruction", roadworks: "Roadworks" };

const [form, status] = [byId("incident-form"), byId("incident-status")];

export function startIncidents() {
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(byId("incident-report"), status, report);
  };
  watch(["incidents", "roads", "units"], show);
  show();
}

async function report() {
  const { incident_id } = await write("POST", "incidents", { ...values(form), ...placeToChange() });
  form.reset();
  await loadIncidents();
  return `Incident ${incident_id} is reported. It enters the next forecast.`;
}

async function clear(id) {
  await write("DELETE", `incidents/${id}`);
  await loadIncidents();
  return `Incident ${id} is cleared. The next forecast is without it.`;
}

function show() {
  const isWorks = (incident) => incident.kind === "roadworks";
  const inState = (name) => state.incidents.filter((incident) => incident.state === name);
  const active = inState("active").toSorted((one, other) => isWorks(one) - isWorks(other));
  const planned = inState("planned").toSorted((one, other) => one.starts_at.localeCompare(other.starts_at));
  say(byId("incident-count"), active.length && String(active.length));
  fill(
    byId("incident-list"),
    active.length ? list(active) : note("None."),
    planned.length > 0 && [element("h3", {}, "Planned"), ...list(planned)],
  );
}

const list = (incidents) => [
  element("ul", { className: "entries whole" }, incidents.slice(0, LISTED).map(entry)),
  incidents.length > LISTED && note(`The API lists ${count(incidents.length - LISTED)} more.`),
];

function entry(incident) {
  const { incident_id: id, kind, source, source_id, description } = incident;
  const spot = state.roads?.find({ edge: incident.edge, offsetM: incident.offset_m });
  const about = element(
    "button",
    { id: `incident-${id}`, className: "link", onclick: () => spot && zoomTo([spot]) },
    KINDS[kind] && element("b", {}, `${KINDS[kind]}: `),
    spot ? describe(spot) : roadName(incident),
    element("small", {}, `${blocked(incident)} ${when(incident)}`),
    element("small", {}, description.replace(`${KINDS[kind]}; `, "")),
    source_id && element("small", {}, `${source || "Feed"}, record ${source_id}`),
  );
  const clearing = {
    id: `clear-${id}`,
    className: "action",
    ariaLabel: `Clear incident ${id}`,
    disabled: !state.overview.writable,
    onclick: ({ target }) => attempt(target, status, () => clear(id)),
  };
  const buttons = [planButton(incident), element("button", clearing, "Clear")];
  return element("li", {}, about, element("div", { className: "actions" }, buttons));
}

function blocked({ lanes, lanes_open, length_m, opposite_edge }) {
  if (lanes === null && lanes_open !== 0) return "Lanes not reported,";
  const what = lanes_open === 0 ? "Closed" : `${counted(lanes, "lane")} blocked`;
  return `${what}${length_m >= 100 ? ` for ${distance(length_m)}` : ""}${opposite_edge ? ", both ways," : ""}`;
}

function when({ starts_at, ends_at }) {
  const time = (own) => (date(own) === date(state.overview.now) ? clock(own) : `${day(own)}, ${clock(own)}`);
  return `from ${time(starts_at)} ${ends_at ? `to ${time(ends_at)}` : "until cleared"}`;
}
