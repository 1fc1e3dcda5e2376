"""Settings that are wrong are named, and never look like an empty queue."""

import json

import pytest

from qagent.config.model import Queue
from qagent.core.reading import Trouble
from tests.sources.sql.tables import Table, origin


def check(agent, url, layout, more=""):
    broker = f"[broker]\nurl = {url}\nlayout = {layout}\n{more}\n"
    agent.configure(f"{broker}[task:t]\nqueues = mail\ncommand = true")
    done = agent.command("check", "--connect", "--json")
    report = json.loads(done.stdout)
    return report["lanes"][0]["queues"][0]["depth"], report["warnings"] + report["errors"]


def test_check_names_the_table_that_was_probably_meant(database, agent):
    Table(database, "laravel", "shop_jobs").create().add("mail")
    Table(database, "symfony").create()
    database.execute("CREATE TABLE job (id INT)")
    depth, said = check(agent, database.add_reader(), "laravel")
    assert depth is None
    assert any(line.endswith('set "table = shop_jobs"') for line in said), said


def test_a_table_of_the_other_framework_is_named(database, looker, tmp_path):
    Table(database, "symfony", "jobs").create().add("mail")
    watched = looker.watch(Queue(origin(tmp_path, database.url(), "laravel"), "mail"))
    assert watched.until(trouble=Trouble.REFUSED).cause.endswith('set "layout = symfony"')


def test_rows_in_local_time_are_seen_at_once_with_the_zone(database, looker, tmp_path):
    table = Table(database, "symfony", zone="Europe/Berlin").create()
    table.add("mail", 2)
    table.add("mail", due=600)
    mail = Queue(origin(tmp_path, database.url(), "symfony", "timezone = Europe/Berlin"), "mail")
    looker.watch(mail).until(depth=2)
    assert looker.sources.figures(mail).oldest_age < 600
    assert not looker.log


def test_rows_from_the_future_bring_one_warning(database, looker, tmp_path):
    table = Table(database, "symfony", zone="Europe/Berlin").create()
    table.add("mail")
    watched = looker.watch(Queue(origin(tmp_path, database.url(), "symfony"), "mail"))
    watched.until(depth=0)
    table.add("mail", due=-3 * 3600)
    watched.until(depth=1)
    (warning,) = looker.log
    assert 'made in the future, so their work is seen late; set "timezone" (now UTC)' in warning


@pytest.mark.parametrize("database", ["sqlite"], indirect=True)
def test_check_warns_of_rows_from_the_future(database, agent):
    Table(database, "symfony", zone="Europe/Berlin").create().add("mail")
    assert any('set "timezone"' in line for line in check(agent, database.url(), "symfony")[1])


def test_a_database_that_is_not_there_is_named_and_not_made(database, looker, tmp_path):
    watched = looker.watch(Queue(origin(tmp_path, database.url() + "x", "laravel"), "mail"))
    assert watched.until(trouble=Trouble.REFUSED).cause in ("no such database", "no such file")
    assert not list(tmp_path.glob("*.sqlitex*"))


def test_a_table_that_is_not_granted_is_refused(served, looker, tmp_path):
    Table(served, "laravel").create()
    served.execute("CREATE TABLE other (id INT)")
    url, user = served.add_reader(), f"r{served.name}"
    served.execute(f"REVOKE SELECT ON {'*' if served.kind == 'mysql' else 'jobs'} FROM {user}")
    served.execute(f"GRANT SELECT ON other TO {user}")
    watched = looker.watch(Queue(origin(tmp_path, url, "laravel"), "mail"))
    assert "grant it SELECT" in watched.until(trouble=Trouble.REFUSED).cause
    served.execute(f"GRANT SELECT ON jobs TO {user}")
    watched.until(depth=0)
