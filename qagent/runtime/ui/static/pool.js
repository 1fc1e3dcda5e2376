// Where the slots and the memory have gone.

import { byId, h, update } from "./dom.js";
import { count, number, size } from "./format.js";

const MOST_CELLS = 32; // a larger pool is drawn as a bar
const MOST_LANES = 4;

export function showPool({ pool, memory, workers, lanes }) {
  update(byId("pool"), slots(pool, workers, pool.runs > 0 || lanes.some((lane) => lane.schedule)), memoryUse(memory, workers), byLane(workers));
}

function slots(pool, workers, hasSchedules) {
  const inState = (state) => workers.filter((worker) => worker.state === state && !worker.run).length;
  const [held, draining] = [inState("held"), inState("draining")];
  const parts = [
    ["used", "Running", pool.in_use - held - draining],
    ["reserved", "Draining", draining],
    ["held", "Held", held],
    ["free", "Free", Math.max(pool.size - pool.in_use, 0)],
  ];
  const cells = () => parts.map(([kind, , amount]) => Array.from({ length: amount }, () => h(`i.${kind}`)));
  const wanted = pool.unmet > 0 && `, ${number(pool.unmet)} more wanted`;
  return h("div.part", { id: "slots" },
    h("div.title", {}, h("h2", {}, "Slots"), h("span", {}, `${number(pool.in_use)} of ${number(pool.size)} in use`, wanted)),
    pool.size > MOST_CELLS ? bar(parts) : h("div.bar.cells", { "aria-hidden": "true" }, cells()),
    legend(parts, number),
    hasSchedules && h("p.quiet.runs", {}, `Schedules use ${number(pool.runs)} of their own ${count(pool.schedule_slots, "slot")}.`));
}

function memoryUse(memory, workers) {
  const { free, reserved, total, buffer, workers_size: used } = memory;
  const title = (text) => h("div.title", {}, h("h2", {}, "Memory"), h("span", {}, text));
  if (free === null) {
    return h("div.part", { id: "memory" }, title(`workers use ${size(used)}`),
      h("p.quiet", {}, "Free memory is unreadable, or not checked."));
  }
  const held = workers.reduce((sum, worker) => sum + (worker.state === "held" ? worker.size : 0), 0);
  const parts = [
    ["used", "Used", Math.max(used - held, 0)],
    ["held", "Held", held],
    ["reserved", "Reserved", reserved],
    ["free", "Headroom", Math.max(free - reserved, 0)],
    ["buffer", "Buffer", Math.max(buffer + Math.min(free, 0), 0)],
    ["others", "Others", Math.max(total - buffer - free - used, 0)],
  ];
  return h("div.part", { id: "memory" },
    title(`${size(total)} ${memory.cgroup ? "in the cgroup" : "on the host"}`),
    bar(parts),
    legend(parts, size),
    free < 0 && h("p.short", {}, `${size(-free)} short of the ${size(buffer)} buffer.`));
}

function bar(parts) {
  const whole = parts.reduce((sum, [, , amount]) => sum + amount, 0);
  return h("div.bar", { "aria-hidden": "true" }, parts.map(([kind, , amount]) =>
    amount > 0 && h(`i.${kind}`, { style: `flex-grow: ${(1000 * amount / whole).toFixed(1)}` })));
}

function legend(parts, format) {
  return h("dl.legend", {}, parts.map(([kind, name, amount]) =>
    h("div", {}, h("dt", {}, h(`i.${kind}`), name), h(amount ? "dd" : "dd.quiet", {}, format(amount)))));
}

// It always has as many rows, so that what is below it stands still.
function byLane(workers) {
  const lanes = new Map();
  for (const worker of workers) {
    const [, slots, bytes] = lanes.get(worker.lane) ?? ["", 0, 0];
    lanes.set(worker.lane, [worker.lane, slots + !worker.run, bytes + worker.size]);
  }
  // By the larger of its two shares, so that one large worker is not hidden among many small ones.
  const used = workers.reduce((all, worker) => all + worker.size, 0) || 1;
  const share = ([, slots, bytes]) => Math.max(slots / workers.length, bytes / used);
  const rows = [...lanes.values()].sort((a, b) => share(b) - share(a) || b[2] - a[2]);
  const most = Math.max(...rows.map((row) => row[2]));
  const largest = rows.findIndex((row) => row[2] === most);
  if (largest >= MOST_LANES - 1) rows.splice(MOST_LANES - 2, 0, ...rows.splice(largest, 1));
  if (rows.length > MOST_LANES) {
    const rest = rows.splice(MOST_LANES - 1);
    const sum = (index) => rest.reduce((all, row) => all + row[index], 0);
    rows.push([`${number(rest.length)} other lanes`, sum(1), sum(2)]);
  }
  return h("div.part.by-lane", {}, h("table", {},
    h("thead", {}, h("tr", {}, ["Taken by", "Slots", "Memory"].map((name) => h("th", { scope: "col" }, name)))),
    h("tbody", {},
      rows.length === 0 && h("tr", {}, h("td.quiet", { colspan: 3 }, "No worker is running.")),
      rows.map(([name, slots, bytes]) =>
        h("tr", {}, h("td", { title: name }, h("bdi", {}, name)), h("td", {}, number(slots)), h("td", {}, size(bytes)))))));
}
