"""Whose a process is that has lost its parent and left its worker's session."""

import subprocess

from qagent.host import procfs
from qagent.host.processes.strays import MARK, Birth, Strays
from tests.support.waiting import wait_for


def test_a_mark_that_was_missing_at_first_still_names_the_worker():
    """In the middle of an exec, a process shows no variables."""
    strays, leaders = Strays(), {-1: Birth("first", 0), -2: Birth("second", 0)}
    argv = ["/bin/sh", "-c", f"read -r _; {MARK}=second exec /bin/cat"]
    with subprocess.Popen(argv, stdin=subprocess.PIPE, start_new_session=True) as stray:

        def owners():
            strays.sweep(leaders, [])
            return [each for each in leaders if stray.pid in strays.of(each, lambda _: False)]

        assert owners() == []
        stray.stdin.write(b"\n")
        stray.stdin.flush()
        wait_for(lambda: procfs.variable(stray.pid, MARK) == "second", "the mark")
        assert owners() == [-2]
