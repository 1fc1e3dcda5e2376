// Is anything wrong, and what to do about it.

import { byId, h, update, withCode } from "./dom.js";
import { capital, count, number } from "./format.js";
import { revealLane } from "./lanes.js";

const AT_FIRST = 3;

// Returns the verdict.
export function showHealth(data) {
  const { problems, notes, pool } = data;
  const [verdict, tone] = {
    running: notes.count ? [`Running, with ${count(notes.count, "note")}`, "good"] : ["All is well", "good"],
    degraded: [count(problems.count, "problem"), "bad"],
    paused: [data.lanes.every((lane) => lane.waiting_for === "pause") ? "Paused" : "Partly paused", "paused"],
    stopping: ["Stopping", "paused"],
  }[data.state];
  byId("verdict").className = `mark ${tone}`;
  update(byId("verdict"), verdict);

  const waiting = data.depth === null ? "" : `${count(data.depth, "message")} waiting in `;
  update(
    byId("summary"),
    `${waiting}${count(data.lanes.length, "lane")}. ${count(pool.spawned, "worker")} started, `,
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
      all > items.length && h("p.quiet", {}, withCode("`qagent status --json` lists them all."))),
  );
  return verdict;
}

function item({ kind, text, lane, advice, command }, level) {
  const sentence = /^[a-z]+:? /.test(text) && lane === null && kind !== "source" ? capital(text) : text;
  return h(`li.${level}`, { "data-key": `${kind} ${lane}` },
    h("span.level", {}, capital(level)),
    h("div.what", {},
      h("p", {}, h("b", {}, sentence), " ",
        lane !== null && h("button.link", { type: "button", "data-lane": lane }, "Show lane")),
      h("p.quiet", {}, withCode(advice))),
    command && h("code.command", {}, command));
}

byId("problems").addEventListener("click", ({ target }) => {
  if (target.dataset.lane !== undefined) revealLane(target.dataset.lane);
});
