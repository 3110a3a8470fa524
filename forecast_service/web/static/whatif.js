// Running a what-if, and its figures beside the baseline's.

import { get, getFile, write } from "./api.js";
import { byId, caveats, element, fill, note, say, sentence, table } from "./dom.js";
import { attempt } from "./forms.js";
import { requireWritable } from "./road-choice.js";
import { state, update, watch } from "./state.js";
import { clock, clockAfter, count, counted, distance, units } from "./words.js";

const ASK_EVERY_MS = 700;
const SHORTEST_QUEUE_M = 100;

const status = byId("whatif-status");

export function startWhatIf() {
  watch(["comparison", "units"], showResult);
}

/** Posts a scenario, and shows it when it is done. */
export async function compare(posted) {
  requireWritable();
  const { scenario_id } = await write("POST", "scenarios", posted);
  update({ comparison: null });
  for (;;) {
    const scenario = await get(`scenarios/${scenario_id}`);
    if (scenario.status === "failed") throw new Error(scenario.error);
    if (scenario.status === "done") {
      update({ comparison: scenario });
      byId("whatif-result").scrollIntoView({ block: "nearest" });
      return;
    }
    say(
      status,
      scenario.status === "queued" ? "Waiting for its turn…" : "Running the forecast with and without it…",
    );
    await new Promise((resolve) => setTimeout(resolve, ASK_EVERY_MS));
  }
}

function showResult() {
  if (!state.comparison) return fill(byId("whatif-result"));
  const { baseline, result, issued_at, scenario, lacked } = state.comparison;
  const ofBaseline = baseline.caveats.filter((text) => !result.caveats.includes(text));
  const row = (title, key, words) => [title, words(baseline[key] ?? 0), words(result[key] ?? 0)];
  fill(
    byId("whatif-result"),
    element("h3", {}, `Result, ${clock(issued_at)} to ${clockAfter(issued_at, scenario.horizon_min)}`),
    element("p", {}, element("b", {}, verdict(result))),
    element("p", {}, addedQueue(state.comparison)),
    caveats([...result.caveats, ...ofBaseline.map((text) => `in the baseline, ${text}`), ...lacked]),
    table(
      ["Whole network", "Baseline", "Changed"],
      [
        row("Delay, vehicle-hours", "delay_veh_h", count),
        row("Longest queue", "max_queue_m", distance),
        row("Vehicles diverted", "diverted_veh", count),
        row("Vehicles held at entries", "max_waiting_veh", count),
      ],
    ),
    note(
      `The range of the extra delay is ${result.ranges.extra_delay_veh_h.map(count).join(" to ")} vehicle-hours.`,
    ),
    result.detours.map(sentence).map(note),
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
  const href = URL.createObjectURL(await getFile(`scenarios/${scenario_id}/report?units=${units().distance}`));
  element("a", { href, download: `scenario-${scenario_id}.html` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
