// What a lane's state is called, and how grave it is.

const WAITS = {
  slot: "Waits for a slot",
  schedule_slot: "Waits for a schedule slot",
  memory: "Waits for memory",
  max: "At its max",
  scaling: "Scaling",
  backoff: "In backoff",
  stuck: "Stuck",
  source: "Depth unknown",
  fleet: "Left to the fleet",
  prefer: "Not preferred",
  files: "Waits for its files",
  spawn_interval: "Waits for spawn_interval",
  pause: "Paused",
  shutdown: "Stopping",
};
const KINDS = { // of problems and notes; any other is called by its name
  frequent_failures: "Fails often",
  below_minimum: "Below its min",
  run_late: "Late",
  drain_overdue: "Still draining",
  hold_overdue: "Held too long",
  futile: "Does nothing",
  maintenance: "Maintenance mode",
  unusable_file: "Waits for its files",
  never_fits: "Never fits in memory",
  source: "Depth unknown",
  depth_command: "Depth unknown",
};
const TIMED_KINDS = ["failing", "stuck", "stalled", "source", "depth_command"];
const UNUSUAL_WAITS = ["memory", "backoff", "stuck", "source", "prefer"]; // the others are a busy pool's

// In words, and the mark that goes with them.
export function state(lane) {
  const wait = lane.waiting_for;
  const kind = lane.problem ?? lane.note;
  if (kind) {
    const words = KINDS[kind] ?? kind[0].toUpperCase() + kind.slice(1).replaceAll("_", " ");
    return [wait === "pause" ? `${words}, and paused` : words, lane.problem ? "bad" : "warn"];
  }
  if (lane.schedule && wait === "max") return ["Waits for the run before", "waiting"];
  if (lane.schedule && !wait && !lane.workers) {
    return lane.schedule.runs_here ? ["Scheduled", "good"] : ["Run by fleet member 1", "idle"];
  }
  const words = WAITS[wait] ?? wait ?? (lane.workers ? "Running" : lane.depth ? "Starting" : "Idle");
  if (wait === "pause") return [words, "paused"];
  if (wait && wait !== "max" && wait !== "scaling") return [words, "waiting"];
  return [words, words === "Idle" ? "idle" : "working"];
}

// Whether the time for which it has waited is also how long it has been in that state.
export function timed(lane) {
  const kind = lane.problem ?? lane.note;
  return lane.waited > 0 && (!kind || (lane.waiting_for !== "pause" && TIMED_KINDS.includes(kind)));
}

export const heldUp = (lane) =>
  lane.health !== "healthy" || lane.unknown_depths > 0 || UNUSUAL_WAITS.includes(lane.waiting_for);
