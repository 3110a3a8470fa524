// The side panel's tabs.

import { byId } from "./dom.js";
import { state, update, watch } from "./state.js";

const tabs = [...document.querySelectorAll("[role=tab]")];

export function startTabs() {
  for (const [rank, tab] of tabs.entries()) {
    tab.onclick = () => update({ tab: tab.dataset.tab });
    tab.onkeydown = ({ key }) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
      const next = step && tabs.at((rank + step) % tabs.length);
      next?.focus();
      next?.click();
    };
  }
  watch(["tab"], show);
  show();
}

function show() {
  for (const tab of tabs) {
    const isOpen = tab.dataset.tab === state.tab;
    Object.assign(tab, { ariaSelected: isOpen, tabIndex: isOpen ? 0 : -1 });
    byId(tab.dataset.tab).hidden = !isOpen;
  }
  byId("place").hidden = state.tab === "trust";
}
