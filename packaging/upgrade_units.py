#!/usr/bin/python3
"""Bring the agents that systemd runs to the installed program, for postinst and needrestart.

The installed program may be broken, so this one imports it only to restart workers.
"""

import argparse
import os
import re
import subprocess
import sys
import time

PROGRAM = "/usr/bin/qagent"
POLICY = "/usr/sbin/policy-rc.d"
FORBIDDEN = 101
CANNOT_HAND_OVER = 75
START_TIME = 10.0
ANSWER_TIME = 120  # well above the agent's own limits on a trial and a handover


class Kept(Exception):
    """The running agent was left as it is, for this reason."""


def systemctl(*words: str) -> str:
    return subprocess.run(["systemctl", *words], stdout=subprocess.PIPE, text=True).stdout.strip()


def show(unit: str, name: str) -> str:
    return systemctl("show", "--value", f"--property={name}", unit)


def running_units() -> list[str]:
    """qagent.service, and an operator's copies of it. One that is stopping needs nothing."""
    states = "--state=active,activating,reloading"
    lines = systemctl("list-units", "--plain", "--no-legend", states, "qagent*.service")
    units = [line.split()[0] for line in lines.splitlines()]
    return [x for x in units if x == "qagent.service" or f"{PROGRAM} run" in show(x, "ExecStart")]


def configuration_of(unit: str) -> str:
    found = re.search(r" (?:-c ?|--config[ =])(\S+)", show(unit, "ExecStart"))
    return found[1] if found else "/etc/qagent.ini"


def forbidden(unit: str) -> bool:
    return os.access(POLICY, os.X_OK) and subprocess.call([POLICY, unit, "restart"]) == FORBIDDEN


def qagent(unit: str, *words: str) -> subprocess.CompletedProcess[str]:
    argv = [PROGRAM, *words, "--config", configuration_of(unit)]
    env = dict(os.environ)
    if os.path.isdir(credentials := f"/run/credentials/{unit}"):
        env["CREDENTIALS_DIRECTORY"] = credentials
    try:
        return subprocess.run(argv, env=env, capture_output=True, text=True, timeout=ANSWER_TIME)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Kept(error) from None


def upgrade(unit: str) -> None:
    """Raises Kept."""
    give_up = time.monotonic() + START_TIME
    while show(unit, "SubState") == "start" and time.monotonic() < give_up:
        time.sleep(0.1)  # it has no socket yet
    pid = show(unit, "MainPID")
    done = qagent(unit, "upgrade")
    if done.returncode not in (0, CANNOT_HAND_OVER):
        raise Kept(done.stderr.strip())
    unreached = done.stdout.startswith("nothing to do")
    if not (done.returncode or unreached):
        print(f"{unit}: {done.stdout.strip()}")
    elif pid != "0" and show(unit, "MainPID") == pid:
        drain(unit, pid)


def drain(unit: str, pid: str) -> None:
    """For an agent that cannot hand over, or that no command can reach. Raises Kept."""
    if (checked := qagent(unit, "check")).returncode:
        raise Kept(checked.stderr.strip())
    if show(unit, "MainPID") != pid:  # its window has ended meanwhile
        return
    print(f"{unit}: this agent cannot be replaced in place; restarting it once its jobs are done")
    timers = [each for each in show(unit, "TriggeredBy").split() if each.endswith(".timer")]
    # A restart would turn a window into a run without end, so the timer starts the new agent.
    in_windows = any(show(timer, "ActiveState") == "active" for timer in timers)
    systemctl("stop" if in_windows else "try-restart", unit)


def renew_consumers(unit: str) -> None:
    """Tasks and runs of schedules end by themselves, and an idle lane has nothing outdated.

    `qagent restart --rolling` would wait for a proof, and so for a long job.
    """
    from qagent.cli.operating.remote import Remote
    from qagent.service.control.protocol import Refused, Request

    remote = Remote(configuration_of(unit))
    try:
        lanes = (remote.ask(Request("status")) or {}).get("lanes", [])
        names = tuple(x["name"] for x in lanes if x["type"] == "consumer" and x["workers"])
        if names and (reply := remote.ask(Request("restart", names, rolling=True))):
            print(f"{unit}: {reply['message']}")
    except Refused as refused:
        sys.exit(f"{unit}: its workers were not restarted: {refused}")


def try_upgrade(unit: str) -> bool:
    try:
        upgrade(unit)
    except Kept as kept:
        print(
            f"{unit}: NOT UPGRADED. The old agent goes on, but its next start may fail:\n{kept}\n"
            "Fix that, and run: dpkg-reconfigure qagent",
            file=sys.stderr,
        )
        return False
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--with-workers", metavar="UNIT", help="this unit alone, and then its workers too"
    )
    sys.stdout.reconfigure(line_buffering=True)
    if unit := parser.parse_args().with_workers:
        pid = show(unit, "MainPID")
        upgraded = try_upgrade(unit)
        if show(unit, "MainPID") == pid:  # a new agent has new workers
            renew_consumers(unit)
        return int(not upgraded)
    failed = False
    for unit in running_units():
        if forbidden(unit):
            print(f"{unit}: {POLICY} forbids a restart, so the old agent goes on")
        elif not try_upgrade(unit):
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
