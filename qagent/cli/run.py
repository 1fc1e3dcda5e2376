"""`qagent run`: the agent."""

import argparse
import json
import os
import signal
import sys
import time
from typing import Any

from qagent.cli.options import option
from qagent.config.load import load
from qagent.config.model import Config
from qagent.config.problems import ConfigError
from qagent.config.syntax import kinds
from qagent.core.times import NEVER
from qagent.exits import Exit
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report
from qagent.service.systemd import systemctl
from qagent.service.systemd.notify import Notifier
from qagent.service.systemd.restart_marker import RestartMarker

HELP = "run the agent"
EXAMPLES = """\
qagent run                                   until it is stopped
qagent run --until-idle --summary run.json   drain the queues and exit, as a job
qagent run --max-runtime 55s                 from cron
qagent run -vvv                              show each cycle's memory and timing
"""

# The timer would start a failed agent again every second, so it waits for a mended file instead.
MENDING_TIME = 300.0
MENDING_CHECK = 1.0
RETRY_TIME = 25.0


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--until-idle", action="store_true", help="exit once no queue has work and no task runs"
    )
    parser.add_argument(
        "--max-runtime",
        type=option(kinds.DURATION),
        metavar="DURATION",
        help="stop starting workers after this long, drain, and exit",
    )
    parser.add_argument(
        "--summary", type=_writable, metavar="FILE", help="write the statistics as JSON at exit"
    )
    parser.add_argument(
        "-v",
        "--verbose",
        action="count",
        default=0,
        help="log each start and exit; twice, why lanes wait; three times, each cycle",
    )
    parser.add_argument("--try-handover", action="store_true", help=argparse.SUPPRESS)


def main(args: argparse.Namespace) -> int:
    if args.try_handover:
        from qagent.cli.upgrading import trial

        return trial(args.config)
    log.open(args.verbose)
    marker = RestartMarker()
    try:
        code = _run(args, marker)
    except SystemExit:  # stopped before the loop ran
        code = Exit.OK
    finally:
        log.flush()
    if code in (Exit.OK, Exit.BAD_CONFIG):  # systemd starts no successor after these
        marker.end()
    return code


def _run(args: argparse.Namespace, marker: RestartMarker) -> int:
    _obey_early_signals()
    import asyncio

    from qagent.agent import Agent, Options
    from qagent.cli import upgrading
    from qagent.runtime.outside import this_host
    from qagent.runtime.startup import StartError

    notifier = Notifier(os.environ)
    config: Config | None
    if handover := upgrading.handover():
        config, timer = upgrading.configuration(args.config, handover), handover.timer
    else:
        timer = os.environ["TRIGGER_UNIT"] if _started_by_timer() else None
        # Nobody is watching a restart, and after exit 78 the queues would stay unserved for good.
        patience = MENDING_TIME if timer else NEVER if marker.restarted else 0
        config = _load(args.config, notifier, patience)
    if config is None:
        return Exit.BAD_CONFIG
    marker.begin()
    log.redact = config.redact

    async def run() -> int:
        nonlocal handover
        options = Options(args.until_idle, timer, args.max_runtime)
        agent = Agent(config, options, this_host(config, notifier), handover)
        handover = None  # or it would stay in memory for the whole run
        agent.obey_signals()
        code = await agent.run()
        if args.summary and not _write(args.summary, agent.summary):
            return code or Exit.FAILED
        return code

    try:
        return asyncio.run(run())
    except StartError as error:
        report(Message.FAULT, str(error))
        notifier.status(str(error))
        if timer and notifier.listening:  # it would try again every second
            _obey_early_signals()
            notifier.extend_timeout()
            time.sleep(RETRY_TIME)
        return Exit.FAILED
    finally:  # what is left is to flush the log
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)


def _obey_early_signals() -> None:
    """For when no loop runs. As a container's PID 1 we would otherwise not get SIGTERM at all."""
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(Exit.OK))
    signal.signal(signal.SIGHUP, lambda number, frame: None)


def _started_by_timer() -> bool:
    unit = os.environ.get("TRIGGER_UNIT", "")
    if not unit.endswith(".timer"):
        return False
    if (executed := os.environ.get("SYSTEMD_EXEC_PID")) is None:
        return True
    if executed != str(os.getpid()):  # inherited from some other service
        return False
    # systemd keeps the variable for later starts by hand, which no further window would follow.
    return systemctl.show(unit, "ActiveState").get("ActiveState", "active") == "active"


def _load(path: str, notifier: Notifier, patience: float) -> Config | None:
    give_up = time.monotonic() + (patience if notifier.listening else 0)
    said: list[str] = []
    while True:
        began = time.monotonic()
        try:
            return load(path, running=True)
        except ConfigError as error:
            if error.errors != said:
                said = error.errors
                for line in said:
                    report(Message.BAD_CONFIG, line)
                notifier.status(said[0])
        if time.monotonic() >= give_up:
            return None
        notifier.extend_timeout()
        time.sleep(min(max(MENDING_CHECK, 20 * (time.monotonic() - began)), 15))


def _writable(path: str) -> str:
    """Checked at the start, so that a long run's figures are not lost at its end."""
    place = path if os.path.exists(path) else os.path.dirname(os.path.abspath(path))
    if os.path.isdir(path) or not os.access(place, os.W_OK):
        raise argparse.ArgumentTypeError(f"cannot write {path!r}; name a file in a writable place")
    return path


def _write(path: str, summary: dict[str, Any]) -> bool:
    try:
        with open(path, "w", encoding="utf-8") as file:
            file.write(json.dumps(summary, indent=2) + "\n")
    except OSError as error:
        report(Message.FAULT, f"cannot write the summary to {path}: {error.strerror}")
        return False
    return True
