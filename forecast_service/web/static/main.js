// Starts each view, then reads the URL, and then keeps the data fresh.

import { startAddress } from "./address.js";
import { startComparison } from "./comparison.js";
import { startDetector } from "./detector.js";
import { startIncidents } from "./incidents.js";
import { startJams } from "./jams.js";
import { startMap } from "./map.js";
import { refreshNow } from "./refresh.js";
import { startPlace } from "./road-choice.js";
import { startSlider } from "./slider.js";
import { startStatus } from "./status.js";
import { addPanel, startTabs } from "./tabs.js";
import { startTimeSpace } from "./time-space.js";
import { startTrust } from "./trust.js";
import { startWhatIf } from "./whatif.js";

startStatus();
startMap();
startSlider();
startJams();
startTimeSpace();
startTrust();
startDetector();
startPlace();
startWhatIf();
startComparison();
addPanel({ id: "incidents", title: "Incidents", badge: "incident-count", needsPlace: true });
startIncidents();
startTabs();
startAddress();
refreshNow();
