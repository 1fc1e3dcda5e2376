// Asking the agent for its data, and saying so when it does not answer.

import { byId, h, update } from "./dom.js";
import { duration } from "./format.js";
import { showHealth } from "./health.js";
import { showLanes } from "./lanes.js";
import { showPlots } from "./plots.js";
import { showPool } from "./pool.js";
import { showSchedules } from "./schedules.js";
import { keepingPlace } from "./steady.js";

const INTERVAL = 2000;
const HIDDEN_INTERVAL = 15000; // often enough for the tab's title
const TIMEOUT = 6000;

let heardAt = null;
let statusCommand = "qagent status";
let wake = () => {};

async function ask() {
  // A page that was opened with a proxy's login in its address may not put that in a request.
  const address = new URL("ui/data", location.origin + location.pathname);
  const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT) });
  if (!response.ok) throw new Error(`It answers HTTP ${response.status}.`);
  return response.json();
}

function show(data) {
  heardAt = new Date();
  statusCommand = data.status_command;
  document.body.classList.remove("stale");
  byId("side").hidden = false;
  update(byId("lost"));
  update(byId("host"), data.host);
  update(byId("about"), `${data.qagent} · up ${duration(data.uptime)} · as of ${heardAt.toLocaleTimeString()}`);
  document.title = `${showHealth(data)} · qagent on ${data.host}`;
  showSchedules(data);
  showLanes(data);
  showPool(data);
  showPlots(data);
}

function showLost(error) {
  const causes = { Error: error.message, TimeoutError: "It does not answer." };
  const since = heardAt && ` What you see is from ${heardAt.toLocaleString()}.`;
  document.body.classList.add("stale");
  document.title = "Lost the agent · qagent";
  byId("verdict").className = "";
  update(byId("verdict"), "State unknown");
  update(
    byId("lost"),
    h("p", {}, h("b", {}, "Lost the agent. "), causes[error.name] ?? "It cannot be reached.", since,
      " This page keeps trying; on the host, see ", h("code", {}, statusCommand), "."),
  );
}

document.addEventListener("visibilitychange", () => document.hidden || wake());

for (;;) {
  await ask().then((data) => keepingPlace(() => show(data)), showLost).catch(reportError);
  await new Promise((resolve) => {
    wake = resolve;
    setTimeout(resolve, document.hidden ? HIDDEN_INTERVAL : INTERVAL);
  });
}
