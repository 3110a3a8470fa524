// Whether to trust the forecast: its recent errors, its detectors' health, and what data it lacked.

import { byId, element, fill, note, sentence, table } from "./dom.js";
import { zoomTo } from "./map.js";
import { state, update, watch } from "./state.js";
import { addPanel } from "./tabs.js";
import { count, counted, detectorName, percent, speed, units } from "./words.js";

const HEADLINE_MIN = 30;
const LISTED_DETECTORS = 50;
const FEW_WORKING = 0.8;

export function startTrust() {
  addPanel({ id: "trust", title: "Trust" });
  watch(["accuracy", "units"], showAccuracy);
  watch(["run"], showHealth);
  watch(["run"], showLacked);
  for (const id of ["accuracy", "health", "lacked"]) fill(byId(id), note("Not known yet."));
}

function showAccuracy() {
  if (!state.accuracy) return;
  const rows = state.accuracy.filter(
    (row) => row.speed_error_kmh !== null && row.last_value_speed_error_kmh !== null,
  );
  const headline = rows.findLast((row) => row.horizon_min <= HEADLINE_MIN);
  byId("error-title").textContent = headline
    ? `Speed error at ${headline.horizon_min} min`
    : "Recent speed error";
  byId("error").textContent = headline ? speed(headline.speed_error_kmh, 1) : "–";
  byId("error-more").textContent = headline
    ? `last value ${bare(headline.last_value_speed_error_kmh)}`
    : "not scored";
  if (!rows.length)
    return fill(
      byId("accuracy"),
      note("No forecast of the last 24 hours has been scored against later readings."),
    );
  fill(
    byId("accuracy"),
    table(
      ["Ahead", "Forecast", "Last value", "Scored"],
      rows.map((row) => {
        const errors = [row.speed_error_kmh, row.last_value_speed_error_kmh];
        const cells = errors.map((own) => element(own < Math.max(...errors) ? "b" : "span", {}, bare(own)));
        return [`${row.horizon_min} min`, ...cells, count(row.forecasts)];
      }),
    ),
    note(
      `Mean speed error in ${units().speed} over the last 24 hours. “Last value” assumes that nothing changes.`,
    ),
  );
}

const bare = (kmh) => (kmh * units().perKm).toFixed(1);

function showHealth() {
  const detectors = state.run?.detectors ?? [];
  const [working, faulty, silent] = ["ok", "faulty", "silent"].map((health) =>
    detectors.filter((own) => own.state === health),
  );
  const share = working.length / detectors.length;
  byId("working").textContent = detectors.length ? percent(Math.floor(100 * share) / 100) : "–";
  byId("working-more").textContent = detectors.length
    ? `${count(working.length)} of ${count(detectors.length)}`
    : "";
  byId("working").parentElement.dataset.tone = share < FEW_WORKING ? "warning" : "";
  if (!state.run) return fill(byId("health"), note("Not known yet."));
  const broken = [...faulty, ...silent];
  fill(
    byId("health"),
    element(
      "p",
      {},
      `${count(working.length)} working, ${count(faulty.length)} faulty, ${count(silent.length)} silent.`,
    ),
    element("ul", { className: "entries" }, broken.slice(0, LISTED_DETECTORS).map(entry)),
    broken.length > LISTED_DETECTORS &&
      note(`The map shows ${counted(broken.length - LISTED_DETECTORS, "other")}, when zoomed in.`),
  );
}

function entry(own) {
  const onclick = () => {
    update({ detector: own.detector });
    if (own.way) zoomTo([own]);
  };
  const why = element(
    "small",
    {},
    own.state === "faulty" ? `× Faulty: ${own.reason}` : "○ Silent for 20 minutes or more",
  );
  return element(
    "li",
    {},
    element("button", { id: `detector:${own.detector}`, className: "link", onclick }, detectorName(own), why),
  );
}

function showLacked() {
  const sentences = (state.run?.lacked ?? []).map(sentence);
  fill(
    byId("lacked"),
    sentences.length
      ? sentences.map((text) => element("p", {}, text))
      : note(state.run ? "None." : "Not known yet."),
  );
}
