// The ranking of measured bottlenecks, and their numbers on the map.

import { get } from "./api.js";
import { byId, element, fill, note } from "./dom.js";
import { attempt, values } from "./forms.js";
import { addFlags, zoomTo } from "./map.js";
import { describe } from "./roads.js";
import { state, update, watch } from "./state.js";
import { addPanel } from "./tabs.js";
import { count, counted, date, dateAfter, distance, duration, roadName } from "./words.js";

const DAYS = 28;
const LISTED = 30;

const form = byId("bottlenecks-form");

export function startBottlenecks() {
  addPanel({ id: "bottlenecks", title: "Bottlenecks" });
  form.onsubmit = (event) => {
    event.preventDefault();
    attempt(byId("bottlenecks-run"), byId("bottlenecks-status"), rank, "Going through the readings…");
  };
  watch(["overview"], suggestDays);
  watch(["bottlenecks", "roads", "units"], show);
  const flag = (row, rank) => ({ spot: spotOf(row), text: String(rank + 1) });
  addFlags(["bottlenecks", "tab"], () => (state.tab === "bottlenecks" ? listed().map(flag) : []));
}

function suggestDays() {
  const { first, last } = form.elements;
  if (last.dataset.suggested) return;
  last.dataset.suggested = last.value = date(state.overview.run?.issued_at ?? state.overview.now);
  first.value = dateAfter(last.value, 1 - DAYS);
}

async function rank() {
  const { first, last } = values(form);
  const period = new URLSearchParams({ from: first, until: dateAfter(last, 1) });
  update({ bottlenecks: (await get(`bottlenecks?${period}`)).rows });
}

const listed = () => state.bottlenecks?.slice(0, LISTED) ?? [];
const spotOf = ({ edge, offset_m }) => state.roads?.find({ edge, offsetM: offset_m });

function show() {
  const { bottlenecks } = state;
  if (!bottlenecks) return;
  fill(
    byId("bottlenecks-result"),
    element("h3", {}, "Costliest first"),
    !bottlenecks.length && note("No queue stood for 25 minutes on those days."),
    element("ol", { className: "entries whole" }, listed().map(entry)),
    bottlenecks.length > LISTED && note(`The API lists ${count(bottlenecks.length - LISTED)} more.`),
  );
}

function entry(row, rank) {
  const spot = spotOf(row);
  const onclick = () => {
    if (!spot) return;
    update({ road: spot.way.number });
    zoomTo([spot]);
  };
  const lines = [
    `${row.days_active} of ${counted(row.days_measured, "day")}, from about ${row.starts} for ${duration(row.duration_min)}.`,
    `${distance(row.queue_length_m)} of queue${row.discharge_vph ? `, discharging ${count(row.discharge_vph)} veh/h` : ""}.`,
    !row.head_seen && "No detector follows, so it may be further on.",
  ];
  return element(
    "li",
    {},
    element(
      "button",
      { id: `bottleneck-${rank + 1}`, className: "link", onclick },
      element("b", {}, `${rank + 1}. ${count(row.delay_veh_h)} vehicle-hours`),
      element("div", {}, spot ? describe(spot) : roadName(row)),
      element("small", {}, lines.filter(Boolean).join(" ")),
    ),
  );
}
