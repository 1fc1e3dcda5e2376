import time

import pytest

from qagent.config.model import Queue
from qagent.sources.fault import SourceError
from qagent.sources.sql import mysql, postgresql, reader, source, sqlite
from qagent.sources.sql.pace import QueryPace
from qagent.sources.sql.reader import CAP, Overrun, TableReader
from qagent.sources.sql.session import TOO_SLOW
from tests.sources.sql.tables import Table, origin
from tests.support.waiting import wait_for


def play(costs):
    """The times at which counts of these costs begin, when one is always wanted."""
    pace, now, began = QueryPace(), 1000.0, []
    for cost in costs:
        now = max(now, pace.next_at)
        began.append(now - 1000)
        now += cost
        pace.spend(cost, now)
    return began


@pytest.mark.parametrize("cost", [0.001, 0.05, 0.5, 3])
def test_counting_takes_under_a_twentieth_of_the_time(cost):
    assert 0.03 < 1000 * cost / play([cost] * 1001)[-1] < 0.04


def test_costs_that_vary_are_paid_for_in_full():
    assert 0.03 < 30 / play([0.2, 0.4] * 50 + [0.2])[-1] < 0.04


def test_a_costly_count_is_paid_for_in_full_from_the_second_on():
    _, second, third = play([0.2] * 3)
    assert third - second == pytest.approx(6.2)


def test_cheap_counts_and_one_stall_bring_no_rest():
    assert play([0.001] * 20 + [4] + [0.001] * 20)[-1] < 4.1


def test_one_count_serves_every_queue(database, looker, queries, tmp_path):
    Table(database, "laravel").create().add("q999", 2)
    where = origin(tmp_path, database.url(), "laravel")
    seen = []
    looker.call(
        lambda: [looker.sources.watch(Queue(where, f"q{n}"), seen.append) for n in range(1000)]
    )
    wait_for(lambda: len(seen) >= 1000)
    assert [reading.depth for reading in seen[:1000]] == [0] * 999 + [2]
    assert {len(names) for names in queries} == {1000}


@pytest.mark.parametrize(
    "database", [pytest.param("postgresql", marks=pytest.mark.server)], indirect=True
)
def test_a_million_rows_are_counted_and_then_left_in_peace(
    database, looker, queries, tmp_path, monkeypatch
):
    spent, spend = [], QueryPace.spend

    def note(pace, cost, now):
        spend(pace, cost, now)
        spent.append((pace.next_at, pace.next_at - now))

    monkeypatch.setattr(QueryPace, "spend", note)
    # A count that overruns is followed by capped ones, which are too cheap to bring a rest.
    monkeypatch.setattr(postgresql, "_LIMITS", postgresql._LIMITS.replace("= 4000", "= 60000"))
    monkeypatch.setattr(source, "DEADLINE", 60)
    Table(database, "laravel").create().add_many("mail", 1000)
    watched = looker.watch(Queue(origin(tmp_path, database.url(), "laravel"), "mail"))
    wait_for(lambda: spent and spent[-1][1] > 2, "a rest", context=lambda: spent[-5:])
    (rested_at, _) = spent[-1]
    counts = len(queries)
    watched.hurry()
    time.sleep(0.3)
    assert watched.readings[-1].depth == 1_000_000
    assert len(queries) == counts or time.monotonic() >= rested_at


def test_the_server_ends_a_count_that_takes_too_long(database, tmp_path, monkeypatch):
    Table(database, "laravel").create().add_many("mail", 100)
    for module in (mysql, sqlite):
        monkeypatch.setattr(module, "QUERY_LIMIT", 0.002)
    monkeypatch.setattr(postgresql, "_LIMITS", postgresql._LIMITS.replace("= 4000", "= 2"))
    monkeypatch.setattr(reader, "_ping", lambda session: 0)
    counter = TableReader(origin(tmp_path, database.url(), "laravel"))
    with pytest.raises(Overrun):
        counter.count(["mail"])
    counter.close()


def test_a_backlog_too_large_to_count_still_gets_workers(database, looker, tmp_path, monkeypatch):
    def too_slow(*_):
        raise SourceError(TOO_SLOW)

    table = Table(database, "symfony").create()
    table.add_many("mail", 11)
    table.add("sms", 2)
    table.add("sms", due=600)
    monkeypatch.setattr(TableReader, "_count_all", too_slow)
    monkeypatch.setattr(reader, "_MOST_UNIONS", 2)
    where = origin(tmp_path, database.url(), "symfony")
    depths = {"mail": CAP, "idle": 0, "sms": 2}
    watches = {depth: looker.watch(Queue(where, name)) for name, depth in depths.items()}
    for depth, watched in watches.items():
        watched.until(depth=depth)
    (warning,) = looker.log
    assert warning.endswith("depths stop at 10,000")
