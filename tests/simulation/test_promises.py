"""Each promise's check fails when the rule behind it is sabotaged."""

from dataclasses import replace

import pytest

from qagent.core.lanes import evidence, machine, size, stopping
from qagent.core.lanes.backoff import Backoff
from qagent.core.notices.incidents import Incidents
from qagent.core.scheduling import allocate, plan
from qagent.runtime.lanes import lane_set
from qagent.runtime.workers.worker import Worker
from qagent.sources.polling.poller import Sources
from tests.simulation.scenarios import play

drain, by_rank, rules_of = Worker.drain, allocate.by_rank, lane_set.rules_of


def drain_and_kill(worker, reason):
    drain(worker, reason)
    worker.kill(reason)


def without_priority(lanes, *rest):
    return by_rank([replace(lane, priority=0) for lane in lanes], *rest)


SABOTAGES = {
    "no slot is kept": ("Minimum", plan, "leave_kept", lambda starts, lanes, free: (starts, 0)),
    "a success ends no backoff": ("Work", Backoff, "succeeded", lambda backoff: None),
    "the first reading wins": ("Order", Sources, "when_current", lambda _, callback: callback()),
    "priority is ignored": ("Order", allocate, "by_rank", without_priority),
    "a drain kills": ("Whole jobs", Worker, "drain", drain_and_kill),
    "a cut is not counted": ("Whole jobs", Worker, "cut_short", lambda worker, code: False),
    "no lane is stuck": ("Truth", machine, "UNUSUAL", 1000),
    "nothing is told": ("Notices", Incidents, "due", lambda *_: []),
    "max is ignored": ("Pool", lane_set, "rules_of", lambda *a: replace(rules_of(*a), most=100)),
    "a turn is too short": ("Jobs", stopping, "TURN_BOOTS", 0),
    "a lane grows late": ("Waits", size, "has_waited", lambda seen, _: seen.oldest_wait > 12),
    "counts are ignored": ("Jobs", evidence.Evidence, "_unacked", lambda *_: 0),
}
# Where the search begins: a seed that noticed, as long as the scenarios stay as they are.
SEEDS = {
    "no slot is kept": 16,
    "a success ends no backoff": 141,
    "the first reading wins": 151,
    "priority is ignored": 91,
    "a drain kills": 4,
    "a cut is not counted": 16,
    "no lane is stuck": 99,
    "nothing is told": 3,
    "a turn is too short": 53,
    "a lane grows late": 5,
    "counts are ignored": 8,
}


@pytest.mark.parametrize("sabotage", SABOTAGES)
def test_a_check_fails_under_sabotage(sabotage, monkeypatch):
    promise, *patch = SABOTAGES[sabotage]
    monkeypatch.setattr(*patch)
    first = SEEDS.get(sabotage, 0)
    for seed in range(first, first + 300, 3):  # seeds of one kind: contests, or runs with trouble
        try:
            play(seed)
        except AssertionError as error:
            if str(error).startswith(f"{promise}: "):
                return
    pytest.fail("no seed noticed")
