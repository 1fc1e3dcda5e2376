// Which lanes wait, why and for how long. A lane opens to show its workers and its last failures.

import { byId, h, update } from "./dom.js";
import { matcher } from "./filter.js";
import { duration, number, rate, size } from "./format.js";
import { ORDERS } from "./orders.js";
import { RECENT, figure, inside } from "./row.js";
import { state, timed } from "./states.js";
import { keepHeights } from "./steady.js";

const AT_FIRST = 25;
const MORE = 200;
const SETTLE = 60000; // a lane that had work this recently stays above the idle ones

const [filter, sort] = [byId("filter"), byId("sort")];
const opened = new Set();
let workedAt = new Map(); // by name: when the lane last had work
let limit = AT_FIRST;
let data = null;

export function showLanes(latest) {
  data = { ...latest, lanes: latest.lanes.filter((lane) => !lane.schedule) };
  byId("lanes").hidden = data.lanes.length === 0 && latest.lanes.length > 0;
  const now = performance.now();
  workedAt = new Map(data.lanes.map((lane) => [lane.name, lane.depth || lane.workers ? now : workedAt.get(lane.name)]));
  const memory = new Map();
  for (const worker of data.workers) memory.set(worker.lane, (memory.get(worker.lane) ?? 0) + worker.size);
  for (const lane of data.lanes) {
    lane.memory = memory.get(lane.name) ?? 0;
    lane.recent = now - workedAt.get(lane.name) < SETTLE;
  }
  draw(placesInUse());
}

export function revealLane(name) {
  choose("", sort.value);
  opened.add(name);
  draw();
  const row = [...byId("rows").children].find((each) => each.dataset.key === name);
  row?.firstChild.focus();
  row?.scrollIntoView({ block: "nearest" });
}

// The rows that are open or have the focus, by name. They stay put while others come and go.
function placesInUse() {
  const rows = [...byId("rows").children].map((row, index) => [row, index]);
  const inUse = rows.filter(([row]) => row.open || row.contains(document.activeElement));
  return new Map(inUse.map(([row, index]) => [row.dataset.key, index]));
}

function draw(places = new Map()) {
  const filtered = filter.value.trim() !== "";
  const matching = data.lanes
    .filter((lane) => !places.has(lane.name))
    .filter(matcher(filter.value))
    .sort(ORDERS[sort.value]);
  const placed = data.lanes.filter((lane) => places.has(lane.name));
  for (const lane of placed.sort((a, b) => places.get(a.name) - places.get(b.name))) {
    matching.splice(places.get(lane.name), 0, lane);
  }
  const shown = matching.filter((lane, index) => index < limit || opened.has(lane.name) || places.has(lane.name));
  const nothing = filtered ? "No lane matches the filter." : "There are no lanes yet.";
  keepHeights(() => update(byId("rows"), shown.length ? shown.map(row) : h("p.nothing", {}, nothing)));
  for (const each of byId("columns").querySelectorAll("button")) {
    each.setAttribute("aria-pressed", each.value === sort.value);
  }
  update(byId("lane-count"), filtered && `${number(matching.length)} of `, number(data.lanes.length));
  const left = matching.length - shown.length;
  byId("more").hidden = !left;
  update(byId("more"), left > MORE ? `Show ${MORE} more of ${number(left)}` : `Show ${left} more`);
}

function row(lane) {
  const [words, tone] = state(lane);
  const open = opened.has(lane.name);
  const workers = `${lane.workers - lane.draining}${lane.draining ? `+${lane.draining}` : ""}`;
  const reason = lane.reason ?? (lane.failing && (lane.workers || lane.depth ? "trying again" : "no work to try again"));
  const failed = lane.jobs_failed > 0 && `${number(lane.jobs_failed)} ${lane.jobs_failed > 1 ? "jobs" : "job"} failed in ${RECENT}`;
  return h("details", { "data-key": lane.name, open: open && "" },
    h("summary.row", {},
      h("span.name", {}, h("bdi", {}, lane.name)),
      h(`span.state.mark.${tone}`, {},
        h("span.words", {}, words, timed(lane) && h("span.quiet", {}, ` · ${duration(lane.waited)}`)),
        (reason || failed) && h("span.reason", {}, [failed, reason].filter(Boolean).join("; "))),
      h("span.figures", {},
        figure("Depth", depth(lane), lane.depth),
        figure("Oldest", oldest(lane), lane.longest_wait >= 1),
        figure("Workers", workers, lane.workers),
        figure("Memory", lane.memory ? size(lane.memory) : lane.workers ? "?" : "–", lane.memory),
        figure("Rate", lane.rate ? rate(lane.rate) : "–", lane.rate && (lane.depth || lane.workers)))),
    open && inside(lane, data.workers, [["Type", lane.type]]));
}

function depth(lane) {
  if (lane.depth === undefined) return lane.queues.length ? "?" : "–";
  return number(lane.depth) + (lane.unknown_depths ? "+?" : "");
}

// Where the source tells no age, all that is known is for how long nothing has been taken.
function oldest(lane) {
  if (!lane.depth) return lane.unknown_depths ? "?" : "–";
  if (lane.oldest_age !== undefined) return lane.longest_wait < 1 ? "<1s" : duration(lane.longest_wait);
  return lane.longest_wait < 1 ? "?" : `≥${duration(Math.floor(lane.longest_wait))}`;
}

// The address keeps the filter and the order, for a reload or a bookmark.
function choose(text, order) {
  if (filter.value !== text) filter.value = text;
  sort.value = Object.hasOwn(ORDERS, order) ? order : "need";
  limit = AT_FIRST;
  const query = new URLSearchParams({ ...(text && { filter: text }), ...(sort.value !== "need" && { sort: order }) });
  history.replaceState(null, "", location.pathname + (`${query}` && `?${query}`));
}

const asked = new URLSearchParams(location.search);
choose(asked.get("filter") ?? "", asked.get("sort"));

for (const control of [filter, sort]) {
  control.addEventListener(control === sort ? "change" : "input", () => {
    choose(filter.value, sort.value);
    draw();
  });
}

byId("columns").addEventListener("click", ({ target }) => {
  if (!target.matches("button")) return;
  choose(filter.value, target.value);
  draw();
});

// Not `toggle`, which comes later, when a refresh may have got in between.
byId("rows").addEventListener("click", (event) => {
  const lane = event.target.closest("summary")?.parentNode;
  if (!lane) return;
  event.preventDefault();
  const places = placesInUse();
  lane.open = !opened.delete(lane.dataset.key);
  if (lane.open) opened.add(lane.dataset.key);
  draw(places);
});

byId("more").addEventListener("click", () => {
  const first = limit;
  limit += MORE;
  draw(placesInUse());
  byId("rows").children[first]?.firstChild.focus({ preventScroll: true });
});

document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === filter || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  filter.focus();
});
