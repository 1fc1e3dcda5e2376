// Each schedule's last run, its result and the next one.

import { byId, h, update } from "./dom.js";
import { count, duration, number } from "./format.js";
import { ORDERS } from "./orders.js";
import { figure, inside } from "./row.js";
import { state, timed } from "./states.js";

const AT_FIRST = 5; // so that the lanes below stay in sight
const DAY = 86400;

const opened = new Set();
let all = false;
let [schedules, workers] = [[], []];

export function showSchedules(data) {
  [schedules, workers] = [data.lanes.filter((lane) => lane.schedule), data.workers];
  draw();
}

// False if there is no schedule of that name.
export function revealSchedule(name) {
  if (!schedules.some((lane) => lane.name === name)) return false;
  opened.add(name);
  draw();
  const row = [...byId("runs").children].find((each) => each.dataset.key === name);
  row.firstChild.focus();
  row.scrollIntoView({ block: "nearest" });
  return true;
}

// Need decides which are shown. They keep the order of the file, so that no run moves a row.
function draw() {
  const first = new Set([...schedules].sort(ORDERS.need).slice(0, AT_FIRST));
  const shown = schedules.filter((lane) => all || first.has(lane) || opened.has(lane.name));
  const left = schedules.length - shown.length;
  byId("schedules").hidden = schedules.length === 0;
  update(byId("schedule-count"), number(schedules.length));
  update(byId("runs"), shown.map(row));
  byId("more-runs").hidden = !left;
  update(byId("more-runs"), `Show ${number(left)} more`);
}

function row(lane) {
  const { cron, last, next, missed, last_success } = lane.schedule;
  const [words, tone] = state(lane);
  const open = opened.has(lane.name);
  const ages = workers.filter((worker) => worker.lane === lane.name).map((worker) => worker.age);
  const going = ages.length > 0 && `${count(ages.length, "run")} going for ${duration(Math.max(...ages))}`;
  const reason = [going, lane.reason].filter(Boolean).join("; ");
  return h("details", { "data-key": lane.name, open: open && "" },
    h("summary.row", {},
      h("span.name", {}, h("bdi", {}, lane.name), h("span.reason", {}, cron)),
      h(`span.state.mark.${tone}`, {},
        h("span.words", {}, words, timed(lane) && h("span.quiet", {}, ` · ${duration(lane.waited)}`)),
        reason && h("span.reason", {}, reason)),
      h("span.figures", {},
        figure("Last run", last ? `${duration(Math.max(last.ago, 0))} ago` : "–", last),
        figure("Result", last ? result(last) : "–", last),
        figure("Next run", next ? coming(next) : "–", next))),
    open && inside(lane, workers, [
      ["Last run", last && `${last.at}${last.triggered ? ", triggered" : ""}`],
      ["Took", last?.seconds && duration(last.seconds)],
      ["Last success", last_success],
      ["Next run", next?.at],
      ["Runs missed", number(missed)],
    ]));
}

function result({ result, seconds, exit_code }) {
  return { succeeded: `ok in ${duration(seconds)}`, failed: `failed, exit ${exit_code}` }[result] ?? result;
}

function coming(next) {
  const [day, ...time] = next.at.split(" ");
  return [`in ${duration(Math.max(next.in, 0))}`, h("span.reason", {}, next.in < DAY ? time.join(" ") : day)];
}

byId("runs").addEventListener("click", (event) => {
  const row = event.target.closest("summary")?.parentNode;
  if (!row) return;
  event.preventDefault();
  row.open = !opened.delete(row.dataset.key);
  if (row.open) opened.add(row.dataset.key);
  draw();
});

byId("more-runs").addEventListener("click", () => {
  all = true;
  draw();
  byId("runs").firstChild.firstChild.focus({ preventScroll: true });
});
