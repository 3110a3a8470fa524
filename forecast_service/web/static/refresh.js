// Keeps the data fresh: asks what is new every few seconds, and loads a run when there is another.

import { get } from "./api.js";
import { Roads } from "./roads.js";
import { Run } from "./run.js";
import { state, update } from "./state.js";

const EVERY_MS = 3000;
const ACCURACY_EVERY_MS = 60_000;

const loaders = [];
let timer;
let isRefreshing = false;
let isDue = false; // another refresh was asked for meanwhile
let accuracyAskedAt = -Infinity;

/** Has `load` awaited in every refresh. It is told whether the run that is shown has just changed. */
export const onRefresh = (load) => loaders.push(load);

export async function refreshNow() {
  isDue = isRefreshing;
  if (isDue) return;
  clearTimeout(timer);
  isRefreshing = true;
  try {
    await refresh();
  } catch (error) {
    update({ trouble: error });
  }
  isRefreshing = false;
  // An operator who has declined to give a token is not asked again every few seconds.
  if (state.trouble?.status !== 401) timer = setTimeout(refreshNow, isDue ? 0 : EVERY_MS);
}

async function refresh() {
  const overview = await get("overview");
  if (!state.overview) update({ overview });
  const run = state.pinned ? await get(`runs/${state.pinned}`) : overview.run;
  const isNew = run?.run_id !== state.run?.id || run?.issued_at !== state.run?.issuedAt;
  // All at once, so that no view sees a run on another's roads, or beside another's age.
  update({ overview, ...(isNew || !run ? await load(run?.network_id ?? overview.network_id, run) : {}) });
  await loadIncidents();
  await Promise.all(loaders.map((load) => load(isNew)));
  if (isNew || performance.now() - accuracyAskedAt > ACCURACY_EVERY_MS) {
    update({ accuracy: (await get("accuracy")).rows });
    accuracyAskedAt = performance.now();
  }
  update({ trouble: null });
}

async function load(network_id, run) {
  const isKnown = network_id === (state.roads?.id ?? null);
  const layout = async () => new Roads(await get(`network/layout${run ? `?run=${run.run_id}` : ""}`));
  const [roads, picture, briefing] = await Promise.all([
    isKnown ? state.roads : network_id && layout(),
    run && get(`runs/${run.run_id}/picture`),
    run && get(`runs/${run.run_id}/briefing`),
  ]);
  const elsewhere = state.roads && !isKnown ? { camera: null, road: null } : {};
  return { roads, run: run && new Run(roads, picture, briefing, run.lacked), ...elsewhere };
}

export async function loadIncidents() {
  const { rows } = await get("incidents?relevant=true");
  if (JSON.stringify(rows) !== JSON.stringify(state.incidents)) update({ incidents: rows });
}
