// The side panel's tabs. Each view adds its own.

import { byId, element } from "./dom.js";
import { state, update, watch } from "./state.js";

const tabs = [];

/**
 * Adds a tab, and gives its panel: the page's element of that id, or else a new one with these children.
 * `badge` is the id of a count beside the title. With `needsPlace`, a click on a road chooses a place for it.
 */
export function addPanel({ id, title, badge, needsPlace = false }, ...children) {
  const count = badge && element("span", { id: badge, className: "badge", hidden: true });
  const tab = element("button", { id: `tab-${id}`, role: "tab" }, title, badge && " ", count);
  const panel = byId(id) ?? byId("panels").appendChild(element("div", { id }, ...children));
  tab.setAttribute("aria-controls", id);
  panel.setAttribute("aria-labelledby", tab.id);
  panel.role = "tabpanel";
  const rank = tabs.push({ id, tab, panel, needsPlace }) - 1;
  tab.onclick = () => update({ tab: id });
  tab.onkeydown = ({ key }) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
    const next = step && tabs.at((rank + step) % tabs.length).tab;
    next?.focus();
    next?.click();
  };
  byId("tabs").append(tab);
  return panel;
}

export const isTab = (id) => tabs.some((own) => own.id === id);

export const needsPlace = () => tabs.some((own) => own.id === state.tab && own.needsPlace);

export function startTabs() {
  watch(["tab"], show);
  show();
}

function show() {
  for (const { id, tab, panel } of tabs) {
    const isOpen = id === state.tab;
    Object.assign(tab, { ariaSelected: isOpen, tabIndex: isOpen ? 0 : -1 });
    panel.hidden = !isOpen;
  }
  byId("place").hidden = !needsPlace();
}
