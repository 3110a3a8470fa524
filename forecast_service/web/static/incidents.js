// Reporting an incident, and the list of open ones, from which each is cleared.

import { write } from "./api.js";
import { byId, element, fill, note, say } from "./dom.js";
import { attempt, values } from "./forms.js";
import { zoomTo } from "./map.js";
import { loadIncidents } from "./refresh.js";
import { placeToChange } from "./road-choice.js";
import { describe } from "./roads.js";
import { state, watch } from "./state.js";
import { clock, counted, roadName } from "./words.js";

const [form, status] = [byId("incident-form"), byId("incident-status")];

export function startIncidents() {
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(byId("incident-report"), status, report);
  };
  watch(["incidents", "roads"], show);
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
  const { incidents } = state;
  say(byId("incident-count"), incidents.length && String(incidents.length));
  fill(
    byId("incident-list"),
    incidents.length ? element("ul", { className: "entries" }, incidents.map(entry)) : note("None."),
  );
}

function entry(incident) {
  const { incident_id: id, lanes, description, starts_at, ends_at } = incident;
  const spot = state.roads?.find({ edge: incident.edge, offsetM: incident.offset_m });
  const when = `from ${clock(starts_at)} ${ends_at ? `to ${clock(ends_at)}` : "until cleared"}`;
  const about = element(
    "button",
    { id: `incident-${id}`, className: "link", onclick: () => spot && zoomTo([spot]) },
    spot ? describe(spot) : roadName(incident),
    element("small", {}, `${counted(lanes, "lane")} blocked ${when}`),
    element("small", {}, description),
  );
  const clearing = {
    id: `clear-${id}`,
    className: "action",
    ariaLabel: `Clear incident ${id}`,
    disabled: !state.overview.writable,
  };
  const onclick = ({ target }) => attempt(target, status, () => clear(id));
  return element("li", {}, about, element("button", { ...clearing, onclick }, "Clear"));
}
