// Response plans: asking for them, their ranking, and the offer of a recommended one above the jams.

import { get, write } from "./api.js";
import { INK } from "./colours.js";
import { byId, caveats, element, fill, note, say, sentence } from "./dom.js";
import { attempt } from "./forms.js";
import { addFlags, addMarks } from "./map.js";
import { onRefresh } from "./refresh.js";
import { requireWritable } from "./road-choice.js";
import { describe } from "./roads.js";
import { state, update, watch } from "./state.js";
import { addPanel } from "./tabs.js";
import { compare } from "./whatif.js";
import { clock, clockAfter, count, counted, units } from "./words.js";

const OFFERS = 2;
const DRAWN_EVERY_M = 100;

const [choice, status, ask] = ["plans-incident", "plans-status", "plans-find"].map(byId);

export function startPlans() {
  addPanel({ id: "plans", title: "Plans", badge: "plan-count" });
  onRefresh(load);
  choice.onchange = () => update({ incident: Number(choice.value) });
  ask.onclick = () => attempt(ask, status, find, "Trying diversions and meters. This can take a minute…");
  watch(["plans", "incidents", "incident", "roads", "units"], show);
  watch(["plans", "pinned"], showOffers);
  addFlags(["plans", "incident", "tab"], flags);
  addMarks(["plans", "incident", "tab"], drawDetours);
  show();
}

/** For an incident's entry in a list. */
export function planButton({ incident_id: id }) {
  const about = { id: `plan-${id}`, className: "action", ariaLabel: `Plans for incident ${id}` };
  return element("button", { ...about, onclick: () => open(id) }, "Plans");
}

function open(incident) {
  update({ incident, tab: "plans" });
  choice.focus();
}

async function load() {
  const { rows } = state.incidents.length ? await get("plans") : { rows: [] };
  if (JSON.stringify(rows) !== JSON.stringify(state.plans)) update({ plans: rows });
}

async function find() {
  requireWritable();
  await write("POST", `incidents/${choice.value}/plans`, { units: units().distance });
  await load();
}

const recommended = (response) => response.scenarios.find((plan) => plan.recommended);
const shown = () => state.plans.find(({ incident_id }) => String(incident_id) === choice.value);
const spotOf = ({ edge, offset_m }) => state.roads?.find({ edge, offsetM: offset_m ?? 0 });

function show() {
  const listed = state.incidents.filter(spotOf);
  const chosen = state.incident ?? state.plans[0]?.incident_id;
  const option = ({ incident_id: id, ...place }) =>
    element("option", { value: id, selected: id === chosen }, `${id}: ${describe(spotOf(place))}`);
  fill(choice, listed.map(option));
  byId("plans-ask").hidden = !listed.length;
  const response = shown();
  ask.textContent = response ? "Make the plans anew" : "Make plans";
  if (response) return fill(byId("plans-result"), ranking(response));
  const lacking = listed.length ? "No plan has been made for it yet." : "No incident is open.";
  fill(byId("plans-result"), note(`${lacking} A plan diverts traffic at the exits upstream, or meters ramps.`));
}

function ranking(response) {
  const { issued_at, horizon_min, conclusion, baseline, scenarios, lacked, tried } = response;
  const isShared = (text) => scenarios.every((plan) => plan.caveats.includes(text));
  const common = (scenarios[0]?.caveats ?? []).filter(isShared);
  return [
    element("h3", {}, `Recommended, ${clock(issued_at)} to ${clockAfter(issued_at, horizon_min)}`),
    element("p", { id: "plans-conclusion" }, element("b", {}, conclusion)),
    caveats([...lacked, ...common]),
    element("h3", {}, `The best of ${counted(tried, "plan")} tried`),
    note(`Doing nothing costs ${count(baseline.delay_veh_h)} vehicle-hours of delay on the whole network.`),
    caveats(baseline.caveats.filter((text) => !common.includes(text))),
    element(
      "ol",
      { className: "entries whole" },
      scenarios.map((plan) => entry(plan, issued_at, common)),
    ),
  ];
}

function entry(plan, at, common) {
  const hours = Math.round(plan.extra_delay_veh_h);
  const effect = hours ? `${hours < 0 ? "Saves" : "Adds"} ${count(Math.abs(hours))} veh·h` : "No change in delay";
  const members = plan.members.extra_delay_veh_h.length;
  const better = `Beats doing nothing in ${Math.round(members * plan.better_share)} of ${members} members.`;
  const diverts = plan.scenario.event.some(({ kind }) => kind === "turning");
  const onclick = () => {
    update({ tab: "whatif" });
    attempt(byId("whatif-run"), byId("whatif-status"), () => compare({ ...plan.scenario, at }));
  };
  const about = element(
    "div",
    {},
    element(plan.recommended ? "b" : "span", {}, `${plan.rank}. ${plan.name}`),
    element("small", {}, `${effect}. ${better}`),
    diverts && plan.detours.map((text) => element("small", {}, sentence(text))),
    caveats(plan.caveats.filter((text) => !common.includes(text))),
  );
  const button = { className: "action", ariaLabel: `Show plan ${plan.rank}`, onclick };
  return element("li", {}, about, element("button", button, "Show"));
}

function showOffers() {
  const offered = state.pinned ? [] : state.plans.filter(recommended);
  say(byId("plan-count"), offered.length && String(offered.length));
  const offer = (response) => {
    const { name, extra_delay_veh_h } = recommended(response);
    return element(
      "button",
      { id: `offer-${response.incident_id}`, className: "offer", onclick: () => open(response.incident_id) },
      element("b", {}, `Plan of ${clock(response.issued_at)} for incident ${response.incident_id}: `),
      `${name}. Saves ${count(-extra_delay_veh_h)} vehicle-hours.`,
    );
  };
  fill(byId("offers"), offered.slice(0, OFFERS).map(offer));
}

const mapped = () => (state.tab === "plans" && shown() ? recommended(shown()) : null);

function drawDetours(context, pointOf) {
  Object.assign(context, { strokeStyle: INK.text, lineWidth: 2 }).setLineDash([6, 5]);
  for (const route of mapped()?.detour_edges ?? []) {
    context.beginPath();
    for (const edge of route.slice(0, -1)) {
      const lengthM = state.roads.byId.get(edge)?.length_m;
      for (let offsetM = 0; offsetM < lengthM; offsetM += DRAWN_EVERY_M) {
        const spot = state.roads.find({ edge, offsetM });
        if (spot) context.lineTo(pointOf(spot).x, pointOf(spot).y);
      }
    }
    context.stroke();
  }
}

function flags() {
  const events = mapped()?.scenario.event ?? [];
  return events.map((event) => ({ spot: spotOf(event), text: event.kind === "turning" ? "Divert" : "Meter" }));
}
