"""Runs on the test host, beside counting.php and with the same ledger.

`tenants.py feed SECONDS` gives the spool and a table of tenants' queues short jobs, except while
var/quiet exists. `tenants.py work QUEUE` does one job of that table.
"""

import itertools
import os
import sqlite3
import sys
import time
from pathlib import Path


def note(path, *words):
    with open(path, "a") as file:
        file.write(" ".join(map(str, words)) + "\n")


def feed():
    columns = "queue, payload, attempts, reserved_at, available_at, created_at"
    table.execute(f"CREATE TABLE jobs (id INTEGER PRIMARY KEY, {columns})")
    for number in itertools.count():
        time.sleep(float(sys.argv[2]))
        if os.path.exists("var/quiet"):
            continue
        note("var/fed", job := f"job-{number:06}", time.time())
        if number % 4:
            Path("var/new").write_text(f"{number % 2 * 3} ledger")
            os.rename("var/new", f"var/spool/short/{job}")
        else:
            values = f"tenant-{number % 3}", job
            table.execute("INSERT INTO jobs VALUES (NULL, ?, ?, 0, NULL, 0, 0)", values)


def work(queue):
    who = "var/ledger", os.environ["QAGENT_WORKER_ID"], queue
    first = "SELECT MIN(id) FROM jobs WHERE queue = ?"
    taken = table.execute(f"DELETE FROM jobs WHERE id = ({first}) RETURNING payload", [queue])
    for (job,) in taken.fetchall():
        note(*who, time.time(), "took", job)
    print("line 1")
    note(*who, time.time(), "ended", 0, 1)


os.umask(0)
os.close(os.open("var/db", os.O_CREAT, 0o666))
table = sqlite3.connect("var/db", timeout=60, isolation_level=None)
table.execute("PRAGMA synchronous = OFF")
feed() if sys.argv[1] == "feed" else work(sys.argv[2])
