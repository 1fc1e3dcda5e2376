// What the rows of lanes and of schedules have in common.

import { command, h, withCode } from "./dom.js";
import { duration, number, size } from "./format.js";

export const RECENT = "15m"; // for which the agent counts jobs

export function figure(label, text, value) {
  return h(value ? "span" : "span.quiet", {}, h("span.label", {}, `${label} `), text);
}

// `first` are the facts to begin with, each a name and a value.
export function inside(lane, allWorkers, first) {
  const workers = allWorkers.filter((worker) => worker.lane === lane.name);
  const noun = lane.schedule ? "run" : "worker";
  const facts = [
    ...first,
    [lane.queues.length > 1 ? "Queues" : "Queue", lane.queues.join(", ")],
    ["Unacked", lane.unacked !== undefined && number(lane.unacked)],
    ["Delayed", lane.delayed !== undefined && number(lane.delayed)],
    [`Jobs done in ${RECENT}`, lane.jobs_done !== undefined && number(lane.jobs_done)],
    [`Jobs failed in ${RECENT}`, lane.jobs_failed !== undefined && number(lane.jobs_failed)],
    ["Memory peak", lane.memory_peak && size(lane.memory_peak)],
    ["Forecast", lane.memory_forecast && size(lane.memory_forecast)],
    ["Empty in", !lane.failing && lane.time_to_drain && duration(lane.time_to_drain)],
  ].filter(([, value]) => value);
  return h("div.inside", {},
    h("div.advice", {}, lane.remedies?.map((each) => [h("p", {}, withCode(each.advice)), each.command && command(each.command)])),
    h("dl", {}, facts.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value)))),
    lane.failed_classes && table("jobs", "Failed jobs", "", ["Jobs", "Class"],
      lane.failed_classes.map(([name, jobs]) => [number(jobs), h("bdi", {}, name)])),
    table("failures", "Last failures", `No ${noun} has failed${lane.schedule ? " since the agent started" : ""}.`, ["Worker", "How it ended", "Ran", "Ago"],
      (lane.failures ?? []).map((each) => [each.worker, each.ending, duration(each.ran), duration(each.ago)])),
    table("workers", "Running now", lane.schedule ? "No run is going." : "No worker is running.", ["Worker", "State", "Age", "Memory", "Pid"],
      workers.map((each) => [each.id, each.state, duration(each.age), size(each.size), each.pid])));
}

function table(kind, title, nothing, columns, rows) {
  return h("div", {}, rows.length === 0 ? h("p.quiet", {}, nothing) : h(`table.${kind}`, {},
    h("caption", {}, title),
    h("thead", {}, h("tr", {}, columns.map((name) => h("th", { scope: "col" }, name)))),
    h("tbody", {}, rows.map((cells) => h("tr", {}, cells.map((cell) => h("td", {}, cell)))))));
}
