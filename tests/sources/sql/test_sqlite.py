"""An application never waits for qagent, and finds no file that qagent made."""

import contextlib
import os
import sqlite3
import subprocess
import sys
import threading
import time

import pytest

from qagent.config.model import Queue
from qagent.core.reading import Trouble
from qagent.sources.sql import sqlite
from qagent.sources.sql.reader import TableReader
from qagent.sources.sql.session import LOCKED
from tests.sources.sql.tables import Table, origin
from tests.support.databases import SQLite
from tests.support.waiting import PATIENCE

INSERT = "INSERT INTO jobs (queue, available_at, created_at) VALUES ('mail', 1, 1)"


@pytest.fixture
def table(tmp_path):
    (tmp_path / "a b?#%").mkdir()
    return Table(SQLite(tmp_path / "a b?#%/app.sqlite"), "laravel").create()


@pytest.fixture
def mail(table, tmp_path):
    return Queue(origin(tmp_path, table.database.url(), "laravel"), "mail")


@pytest.fixture
def patient_reader(monkeypatch):
    """A writer that stalls for a second within a write would otherwise pass for a migration."""
    for limit in ("LOCK_LIMIT", "QUERY_LIMIT"):
        monkeypatch.setattr(sqlite, limit, 30)


@pytest.mark.usefixtures("patient_reader")
@pytest.mark.parametrize("journal", ["DELETE", "TRUNCATE", "PERSIST", "WAL"])
def test_a_writer_that_will_not_wait_is_never_refused(table, mail, journal):
    table.add_many("mail", 5)
    reader, depths, writes = TableReader(mail.origin), [], 0
    counting = threading.Thread(
        target=lambda: depths.extend(reader.count(["mail"])["mail"].depth for _ in range(15))
    )
    with contextlib.closing(sqlite3.connect(table.database.path, 0, isolation_level=None)) as app:
        app.executescript(f"PRAGMA journal_mode = {journal}; PRAGMA synchronous = OFF; {INSERT}")
        counting.start()
        while counting.is_alive():
            app.execute(INSERT)
            writes += 1
            counting.join(0.001)
    assert len(depths) == 15
    assert all(4900 < depth < 5100 + writes for depth in depths)
    assert reader.count(["mail"])["mail"].depth == 5001 + writes


def test_a_write_ahead_log_is_read_and_never_made(table, mail, looker):
    table.database.execute("PRAGMA journal_mode = WAL")
    table.add("mail")
    watched = looker.watch(mail)
    watched.until(depth=1)
    assert os.listdir(table.database.path.parent) == ["app.sqlite"]
    with contextlib.closing(table.database.connect()) as app:
        app.execute(INSERT)
        watched.until(depth=2)


@pytest.mark.usefixtures("patient_reader")
def test_a_log_that_comes_and_goes_with_each_request_is_read(table, mail):
    table.database.execute("PRAGMA journal_mode = WAL")
    requests = f"""if True:
        import select, sqlite3, sys, time
        writes = 0
        while writes < 300 or not select.select([sys.stdin], [], [], 0)[0]:
            app = sqlite3.connect(sys.argv[1], isolation_level=None)
            app.executescript("PRAGMA synchronous = OFF; {INSERT}")
            app.close()
            writes += 1
            time.sleep(0.001)
        print(writes)
    """
    reader, depths = TableReader(mail.origin), []
    argv = [sys.executable, "-c", requests, table.database.path]
    deadline = time.monotonic() + PATIENCE
    with subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as app:
        while app.poll() is None:
            depths.append(reader.count(["mail"])["mail"].depth)
            if len(set(depths)) > 2 or time.monotonic() > deadline:
                app.stdin.close()  # it may end now
        writes = app.stdout.read()
    assert app.returncode == 0
    assert len(set(depths)) > 2
    assert reader.count(["mail"])["mail"].depth == int(writes)


def test_a_migration_that_is_rewriting_the_file_is_unknown(table, mail, looker):
    table.add_many("mail", 5)
    watched = looker.watch(mail)
    watched.until(depth=5000)
    with contextlib.closing(table.database.connect()) as migration:
        migration.executescript("PRAGMA cache_size = 2; BEGIN; DELETE FROM jobs WHERE id > 0")
        watched.until(depth=None, cause=LOCKED.cause)
    watched.until(depth=5000)
    assert {reading.depth for reading in watched.readings} == {5000, None}


def test_a_file_that_is_replaced_is_followed(table, mail, looker, tmp_path):
    watched = looker.watch(mail)
    watched.until(depth=0)
    (tmp_path / "text").write_text("no database\n" * 100)
    (tmp_path / "text").replace(table.database.path)
    assert "not an SQLite database" in watched.until(trouble=Trouble.REFUSED).cause
    Table(SQLite(tmp_path / "new"), "laravel").create().add("mail", 2)
    (tmp_path / "new").replace(table.database.path)
    watched.until(depth=2)
