// Asking what a closure or a ramp meter would do, and its figures beside the baseline's.

import { get, getFile, write } from "./api.js";
import { byId, element, fill, note, say, table } from "./dom.js";
import { attempt, values } from "./forms.js";
import { placeToChange } from "./road-choice.js";
import { state, update, watch } from "./state.js";
import { addPanel } from "./tabs.js";
import { clock, clockAfter, count, counted, distance, roadName } from "./words.js";

const ASK_EVERY_MS = 700;
const HORIZON_MIN = 60;
const SHORTEST_QUEUE_M = 100;

const [form, status] = [byId("whatif-form"), byId("whatif-status")];

export function startWhatIf() {
  addPanel({ id: "whatif", title: "What if", needsPlace: true });
  form.elements.kind.onchange = showFields;
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(byId("whatif-run"), status, compare);
  };
  watch(["comparison", "units"], showResult);
  showFields();
}

function showFields() {
  for (const label of form.querySelectorAll("[data-kind]")) {
    label.hidden = label.control.disabled = label.dataset.kind !== form.elements.kind.value;
  }
}

async function compare() {
  const event = { ...values(form), ...placeToChange() };
  const { edge } = state.roads.find(state.place);
  const change = event.lanes
    ? `${counted(event.lanes, "lane")} closed`
    : `ramp meter at ${count(event.rate_vph)} veh/h`;
  const name = `${roadName(edge)
    .replace(/\p{Cc}/gu, " ")
    .slice(0, 120)}: ${change}`;
  const { scenario_id } = await write("POST", "scenarios", {
    name,
    horizon_min: HORIZON_MIN,
    event: [event],
  });
  update({ comparison: null });
  for (;;) {
    const scenario = await get(`scenarios/${scenario_id}`);
    if (scenario.status === "failed") throw new Error(scenario.error);
    if (scenario.status === "done") return update({ comparison: scenario });
    say(
      status,
      scenario.status === "queued" ? "Waiting for its turn…" : "Running the forecast with and without it…",
    );
    await new Promise((resolve) => setTimeout(resolve, ASK_EVERY_MS));
  }
}

function showResult() {
  if (!state.comparison) return fill(byId("whatif-result"));
  const { baseline, result, issued_at } = state.comparison;
  const row = (title, key, words) => [title, words(baseline[key]), words(result[key])];
  fill(
    byId("whatif-result"),
    element("h3", {}, `Result, ${clock(issued_at)} to ${clockAfter(issued_at, HORIZON_MIN)}`),
    element("p", {}, element("b", {}, verdict(result))),
    element("p", {}, addedQueue(state.comparison)),
    table(
      ["Whole network", "Baseline", "Changed"],
      [
        row("Delay, vehicle-hours", "delay_veh_h", count),
        row("Longest queue", "max_queue_m", distance),
        row("Vehicles held at entries", "max_waiting_veh", count),
      ],
    ),
    note(
      `The range of the extra delay is ${result.ranges.extra_delay_veh_h.map(count).join(" to ")} vehicle-hours.`,
    ),
    element(
      "button",
      { id: "whatif-report", onclick: ({ target }) => attempt(target, status, saveReport) },
      "Save the report",
    ),
  );
}

function verdict({ extra_delay_veh_h: hours, extra_travel_time_min: minutes }) {
  if (Math.abs(hours) < 0.5) return "It makes no difference to the delay.";
  const trip =
    Math.abs(minutes) >= 0.1 && `${Math.abs(minutes).toFixed(1)} min ${minutes > 0 ? "longer" : "less"}`;
  const delay = `It ${hours > 0 ? "adds" : "saves"} ${counted(Math.round(Math.abs(hours)), "vehicle-hour")} of delay.`;
  return trip ? `${delay} The mean trip along this road takes ${trip}.` : delay;
}

function addedQueue({ result: { added_queue_m, recovery_min }, issued_at }) {
  if (added_queue_m < SHORTEST_QUEUE_M) return "";
  const end =
    recovery_min === null ? "still there at the end" : `gone by ${clockAfter(issued_at, recovery_min)}`;
  return `It brings up to ${distance(added_queue_m)} of new queue, ${end}.`;
}

/** A plain link could not carry the token. */
async function saveReport() {
  const { scenario_id } = state.comparison;
  const href = URL.createObjectURL(await getFile(`scenarios/${scenario_id}/report`));
  element("a", { href, download: `scenario-${scenario_id}.html` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
