import os
import threading

from qagent.config.model import Queue
from qagent.config.settings.sources import Spool
from qagent.core.reading import Trouble
from tests.support.waiting import wait_for


def test_files_count_and_dot_files_and_directories_do_not(looker, tmp_path):
    (tmp_path / "a" / "failed").mkdir(parents=True)
    for name in ("1", "two words", os.fsdecode(b"\xff"), ".being-written"):
        (tmp_path / "a" / name).touch()
    looker.watch(Queue(Spool(str(tmp_path)), "a")).until(depth=3)


def test_a_missing_directory_is_unknown_until_it_appears_and_is_never_made(looker, tmp_path):
    watched = looker.watch(Queue(Spool(str(tmp_path)), "a"))
    watched.until(depth=None, trouble=Trouble.MISSING)
    (tmp_path / "a").mkdir()
    watched.until(depth=0)


def test_a_file_in_the_place_of_the_directory_is_not_called_missing(looker, tmp_path):
    (tmp_path / "a").touch()
    looker.watch(Queue(Spool(str(tmp_path)), "a")).until(trouble=Trouble.REFUSED)
    assert looker.troubles() == [f"{tmp_path}: not a directory"]


def test_a_dead_mount_holds_one_thread_and_hides_no_other_queue(looker, tmp_path, monkeypatch):
    stuck, revived, scandir = [], threading.Event(), os.scandir

    def hanging(path):
        if str(path).endswith("/dead") and not revived.is_set():
            stuck.append(threading.current_thread())
            revived.wait()
        return scandir(path)

    for name in ("dead", "live"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(os, "scandir", hanging)
    dead, live = (looker.watch(Queue(Spool(str(tmp_path)), name)) for name in ("dead", "live"))
    dead.until(trouble=Trouble.SILENT)
    (tmp_path / "live" / "job").touch()
    live.until(depth=1)
    wait_for(lambda: looker.said('"dead"'), "the warning")
    assert [thread.daemon for thread in stuck] == [True]
    revived.set()
    dead.until(depth=0)
