"""Statistics through journal entries and back, and the advice that follows."""

import json

import pytest

from qagent.core.memory.room import Room
from qagent.core.scheduling.model import LaneView
from qagent.core.statistics import advice, shortage
from qagent.core.statistics.history import OTHER, RunHistory, entry_fields, read_entry
from qagent.core.statistics.totals import State, Stats

M = 1 << 20


def fields(stats, now, run="r", number=1, pool_size=4):
    own = {"run": run, "entry": number, "pool_size": pool_size, "recent_concurrent": 1}
    memory = {"memory_peaks": {"mail": 1000 - number}, "oom_kills": {"mail": number}}
    return {key: str(n) for key, n in (own | entry_fields(stats.summary(now) | memory)).items()}


def run(name, minutes, began=0, pool_size=lambda minute: 4):
    """One worker starts in each minute, and one entry ends it."""
    stats, entries = Stats(0), []
    for minute in range(1, minutes + 1):
        stats.started("mail", "DE", 1)
        written = fields(stats, 60 * minute, name, minute, pool_size(minute))
        entries.append(read_entry(written, began + 60 * minute))
    return entries


def added(entries, earlier=None):
    history = RunHistory(earlier)
    for entry in entries:
        history.add(entry)
    return history


def spawned(history):
    return history.whole.summary()["workers"]["spawned"]


def test_each_run_counts_once_though_entries_are_lost_or_repeated():
    first, second = run("a", 10), run("b", 3, began=600)
    history = added([*first[4:6], first[9], *second, *second])
    assert (history.runs, history.began, history.ended) == (2, 0, 780)
    assert history.whole.summary()["queues"] == {"mail": 13}
    assert history.whole.summary()["stores"] == {"DE": 13}
    assert history.whole.summary()["oom_kills"] == {"mail": 13}
    assert history.whole.summary()["memory_peaks"] == {"mail": 999}


def test_a_period_within_a_long_run_counts_only_its_own_part():
    entries = run("a", 500)
    history = added(entries[-5:], lambda entry: entries[entry.number - 2])
    assert (spawned(history), history.began) == (5, 495 * 60)
    assert sum(history.whole.summary()["seconds"].values()) == 300
    assert spawned(added(entries[-5:], lambda entry: None)) == 4


def test_time_before_the_pool_was_resized_is_kept_apart():
    history = added(run("a", 10, pool_size=lambda minute: 4 if minute <= 7 else 8))
    assert (history.pool_size, history.present.summary()["workers"]["spawned"]) == (8, 3)


def test_an_entry_stays_small_with_many_lanes_and_loses_no_count():
    stats, entries = Stats(0), []
    for number in (1, 2):
        for index in range(10_000):
            stats.started(f"queue.{index}", f"store{index}", 1)
            stats.ended(f"store{index}/queue.{index}", 1, failed=True)
        written = fields(stats, number, number=number)
        assert len(json.dumps(written)) < 150_000
        entries.append(read_entry(written, number))
    summary = added(entries).whole.summary()
    assert sum(summary["queues"].values()) == 20_000
    assert sum(codes["1"] for codes in summary["failures"].values()) == 20_000
    assert summary["queues"]["queue.0"] == 2
    assert OTHER in summary["stores"]


@pytest.mark.parametrize("value", ["nan", "-1", "[]", '{"a": {}}', '{"a": 1e999}', None, [1]])
@pytest.mark.parametrize("name", ["seconds_empty", "queues", "entry"])
def test_a_strange_field_is_a_value_error(name, value):
    with pytest.raises(ValueError):
        read_entry(fields(Stats(0), 1) | {name: value}, 0)


def advised(state, measures, share=0.5):
    stats = Stats(0)
    stats.cycle(state, 0, 0)
    stats.short_of = measures
    stats.cycle(State.WORKING, 0, 100 * share)
    return list(advice.about_pool(stats.summary(100), 8))


def wanting(workers):
    return [LaneView("a", 0, 8, workers, 1000, need=100 * M)]


@pytest.mark.parametrize(
    ("unmet", "room", "pool_size", "words"),
    [
        (3, Room(2000 * M), 11, "from 8 to 11"),
        (6, Room(450 * M, 200 * M), 10, "250M was free, enough for 2"),
        (90, Room(50_000 * M), 16, "look again"),
        (3, Room(), 11, "Memory was not measured"),
        (3, Room(50 * M), None, "memory is the limit"),
    ],
)
def test_the_pool_should_grow_by_what_was_wanted_and_would_fit(unmet, room, pool_size, words):
    (found,) = advised(State.NO_SLOT, shortage.without_slot(wanting(unmet), room))
    assert found.get("pool_size") == pool_size
    assert words in found["text"]


def test_time_without_memory_means_a_smaller_pool_or_a_larger_host():
    (found,) = advised(State.NO_MEMORY, shortage.without_memory(wanting(9), Room(50 * M), 5, 8))
    assert "Lower pool_size to 5, or give the host about 250M more" in found["text"]


def test_runs_are_counted_apart_and_do_not_change_the_advice_on_the_pool():
    stats, history = Stats(0), RunHistory()
    stats.cycle(State.COOLDOWN, 0, 0)
    stats.run_started("import")
    stats.ended("import", 137, failed=True)
    history.add(read_entry(fields(stats, 100) | {"oom_kills": '{"import": 1}'}, 0))
    summary = history.whole.summary()
    assert (summary["schedules"], summary["queues"]) == ({"import": 1}, {})
    assert [each["about"] for each in advice.about_pool(summary, 8)] == ["cooldown"]
    assert next(advice.about_failures(summary))["text"].endswith("or add memory.")


def test_a_rare_wait_gets_no_advice():
    assert advised(State.NO_SLOT, shortage.without_slot(wanting(3), Room()), share=0.01) == []
