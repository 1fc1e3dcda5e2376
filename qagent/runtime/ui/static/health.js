// Is anything wrong, and what to do about it.

import { byId, command, h, update, withCode } from "./dom.js";
import { capital, count, number } from "./format.js";
import { revealLane } from "./lanes.js";
import { revealSchedule } from "./schedules.js";
import { heldUp } from "./states.js";

const AT_FIRST = 3;

// Returns the verdict.
export function showHealth(data) {
  const { problems, notes, pool } = data;
  const [verdict, tone] = {
    running: running(data),
    degraded: [count(problems.count, "problem"), "bad"],
    paused: [data.lanes.every((lane) => lane.waiting_for === "pause") ? "Paused" : "Partly paused", "paused"],
    stopping: ["Stopping", "paused"],
  }[data.state];
  byId("verdict").className = `mark ${tone}`;
  update(byId("verdict"), verdict);
  update(
    byId("summary"),
    `${waiting(data)}${lanesAndSchedules(data)}. ${count(pool.spawned, "worker")} started, `,
    `${pool.failed ? number(pool.failed) : "none"} failed.`,
  );

  const items = [
    ...problems.first.map((each) => item(each, "problem")),
    ...notes.first.map((each) => item(each, "note")),
  ];
  const all = problems.count + notes.count;
  update(
    byId("problems"),
    items.length > 0 && h("ul", {}, items.slice(0, AT_FIRST)),
    all > AT_FIRST && h("details", {},
      h("summary", {}, problems.count > AT_FIRST ? `${number(all - AT_FIRST)} more` : count(all - AT_FIRST, "more note")),
      h("ul", {}, items.slice(AT_FIRST)),
      all > items.length && h("p.quiet", {}, h("code", {}, `${data.status_command} --json`), " lists them all.")),
  );
  return verdict;
}

// All is well only if no row says otherwise.
function running({ notes, lanes }) {
  if (notes.count) return [`Running, with ${count(notes.count, "note")}`, "warn"];
  const held = lanes.filter(heldUp).length;
  return held ? [`Running, with ${count(held, "lane")} held up`, "waiting"] : ["All is well", "good"];
}

function lanesAndSchedules({ lanes }) {
  const schedules = lanes.filter((lane) => lane.schedule).length;
  const others = lanes.length - schedules;
  return [(others || !schedules) && count(others, "lane"), schedules && count(schedules, "schedule")].filter(Boolean).join(", and ");
}

function waiting({ depth, unknown_depths }) {
  const parts = [
    (unknown_depths ? depth > 0 : depth !== null) && `${count(depth, "message")} waiting`,
    unknown_depths > 0 && `${count(unknown_depths, "queue")} of unknown depth`,
  ].filter(Boolean);
  return parts.length ? `${parts.join(" and ")} in ` : "";
}

function item({ kind, text, lane, advice, command: line }, level) {
  const named = kind === "source" || (lane !== null && text.startsWith(`${lane} `));
  const sentence = /^[a-z]+:? /.test(text) && !named ? capital(text) : text;
  // Work that no lane watches comes with the lines to write, which are too long for a heading.
  const [, what, how] = (kind === "unwatched" && sentence.match(/^(.*?messages?); (.*)$/)) || ["", sentence];
  return h(`li.${level}`, { "data-key": `${kind} ${lane}` },
    h("span.level", {}, capital(level)),
    h("div.what", {},
      h("p", {}, h("b", {}, what), " ",
        lane !== null && h("button.link", { type: "button", "data-lane": lane }, "Show lane")),
      how && h("p", {}, `${capital(how)}.`),
      h("p.quiet", {}, withCode(advice))),
    line && command(line));
}

byId("problems").addEventListener("click", ({ target }) => {
  const name = target.dataset.lane;
  if (name !== undefined && !revealSchedule(name)) revealLane(name);
});
