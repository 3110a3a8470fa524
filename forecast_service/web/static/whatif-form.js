// Putting a what-if together from one change or several, each at the chosen place.

import { get } from "./api.js";
import { byId, element, fill, say } from "./dom.js";
import { KINDS, toEvent } from "./events.js";
import { attempt, values } from "./forms.js";
import { addFlags } from "./map.js";
import { limitLanes, placeToChange } from "./road-choice.js";
import { state, update, watch } from "./state.js";
import { addPanel } from "./tabs.js";
import { compare } from "./whatif.js";
import { duration, roadName, units } from "./words.js";

const HORIZONS_MIN = [30, 60, 120, 180, 240, 360, 720];

const [form, status] = [byId("whatif-form"), byId("whatif-status")];
const { kind, horizon_min: horizon, start_min: start } = form.elements;
let kept = []; // the changes before the one in the form, as {event, road, words}

export function startWhatIfForm() {
  addPanel({ id: "whatif", title: "What if", needsPlace: true });
  const option = (value, text) => element("option", { value, selected: value === 60 }, text);
  fill(
    kind,
    Object.entries(KINDS).map(([value, { title }]) => option(value, title)),
  );
  fill(
    horizon,
    HORIZONS_MIN.map((minutes) => option(minutes, duration(minutes))),
  );
  horizon.onchange = () => (start.max = horizon.value - 1);
  kind.onchange = () => [showFields(), showRamp()];
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(event.submitter, status, event.submitter.id === "whatif-add" ? keep : run);
  };
  watch(["units"], showFields);
  watch(["roads", "place", "units"], showRamp);
  addFlags(["ramp", "tab"], () => [
    { spot: state.tab === "whatif" && state.roads.find(state.ramp), text: kind.value === "turning" ? "Exit" : "Meter" },
  ]);
  showFields();
}

function showFields() {
  fill(byId("whatif-fields"), KINDS[kind.value].fields());
  limitLanes();
}

/** The ramp that a meter or a diversion at the chosen place would be on, as the service resolves it. */
function findRamp() {
  const spot = state.roads?.find(state.place);
  if (!KINDS[kind.value].ramp || !spot) return null;
  const place = { edge: spot.edge.edge, offset_m: spot.offsetM };
  const query = { ...place, kind: KINDS[kind.value].ramp, units: units().distance };
  return get(`network/ramp?${new URLSearchParams(query)}`);
}

async function showRamp() {
  const [{ place }, chosen] = [state, kind.value];
  let [ramp, text] = [null, ""];
  try {
    ramp = await findRamp();
    if (ramp) text = `${chosen === "turning" ? "They leave by" : "The meter is on"} ${ramp.name}.`;
    if (ramp?.assumed) text += " That ramp is assumed, and may not exist.";
  } catch (error) {
    text = error.message;
  }
  if (place !== state.place || chosen !== kind.value) return;
  say(byId("whatif-ramp"), text);
  update({ ramp: ramp && { edge: ramp.edge, offsetM: ramp.offset_m } });
}

async function inForm() {
  const { horizon_min: _, drivers_respond: __, ...given } = values(form);
  const event = { ...toEvent(given), ...(given.everywhere ? {} : placeToChange()) };
  const road = event.edge ? roadName(state.roads.find(state.place).edge) : "";
  return { event, road, words: KINDS[event.kind].words(event, (await findRamp())?.name) };
}

async function keep() {
  showKept([...kept, await inForm()]);
  return "Choose the place and the action of the next change.";
}

function showKept(changes) {
  kept = changes;
  const entry = (change) =>
    element(
      "li",
      {},
      element("span", {}, [change.road, change.words].filter(Boolean).join(": ")),
      element(
        "button",
        { type: "button", className: "action", onclick: () => showKept(kept.filter((own) => own !== change)) },
        "Remove",
      ),
    );
  fill(byId("whatif-kept"), kept.map(entry));
}

async function run() {
  const last = await inForm();
  const isKept = kept.some(({ event }) => JSON.stringify(event) === JSON.stringify(last.event));
  const changes = isKept ? kept : [...kept, last];
  const name = [changes[0].road, changes.map(({ words }) => words).join("; ")].filter(Boolean).join(": ");
  await compare({
    name: [...name.replace(/\p{Cc}/gu, " ")].slice(0, 200).join(""),
    horizon_min: Number(horizon.value),
    drivers_respond: form.elements.drivers_respond.checked,
    event: changes.map(({ event }) => event),
    at: state.pinned ? state.run?.issuedAt : undefined,
  });
}
