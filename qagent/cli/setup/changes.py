"""Making a plan's changes to the host: all of them, or none."""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from qagent.cli.check.unit import UNIT
from qagent.cli.operating.remote import Remote
from qagent.cli.setup.plan import DROP_IN, DROP_IN_TEXT, SetupPlan
from qagent.cli.setup.starting import ServiceStart, control
from qagent.cli.setup.trial import Trial
from qagent.config.places import DEFAULT_PATH
from qagent.service.control.protocol import Refused, Request
from qagent.service.systemd import systemctl
from qagent.text import duration, printable

PATIENCE = 60.0
_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

Undo = list[Callable[[], object]]  # taken from the end


def carry_out(plan: SetupPlan, start: ServiceStart, trial: Trial) -> None:
    """Raises Refused."""
    undo: Undo = []
    for number in _ENDING:
        signal.signal(number, signal.default_int_handler)
    try:
        if plan.changes_unit:
            undo.append(partial(control, "daemon-reload"))
            _write(Path(DROP_IN), DROP_IN_TEXT, 0o644, 0, undo)
            control("daemon-reload")
        for path, text in reversed(plan.files.items()):  # the room first, for a window that reads
            _write(Path(path).resolve(), text, 0o640, os.stat(DEFAULT_PATH).st_gid, undo)
        if start.running:  # last, when the old files are back
            undo.insert(0, start.renew)
        undo.append(start.take_back)
        start.go()
        _await_lanes(trial)
    except Refused as refused:
        raise Refused(*refused.lines, _take_back(undo), code=refused.code) from None
    except OSError as error:
        raise Refused(
            f"cannot write {error.filename}: {error.strerror}", _take_back(undo)
        ) from None
    except BaseException:
        print(printable(_take_back(undo)), file=sys.stderr)
        raise


def _write(path: Path, text: str, mode: int, gid: int, undo: Undo) -> None:
    if not path.parent.exists():
        path.parent.mkdir()
        undo.append(path.parent.rmdir)
        os.chown(path.parent, 0, gid)
        path.parent.chmod(mode | (mode & 0o444) >> 2)  # who may read may also enter
    if path.exists():
        old = path.stat()
        mode, gid = old.st_mode & 0o777, old.st_gid
        restore: Callable[[], None] = partial(_replace, path, path.read_bytes(), mode, gid)
    else:
        restore = path.unlink
    _replace(path, text.encode(), mode, gid)
    undo.append(restore)


def _replace(path: Path, data: bytes, mode: int, gid: int) -> None:
    """In one step, since a running agent may read it at any time."""
    new = path.with_name(f".{path.name}.new")
    try:
        new.touch(0o600)
        new.write_bytes(data)
        os.chown(new, 0, gid)
        new.chmod(mode)
        new.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            new.unlink()


def _await_lanes(trial: Trial) -> None:
    """Until the service itself has the lanes, and reads what the trial could. Raises Refused."""
    give_up = time.monotonic() + PATIENCE
    while faults := _faults(trial):
        if time.monotonic() > give_up:
            raise Refused(f"after {duration(PATIENCE)}, the service does not serve it:", *faults)
        time.sleep(0.5)


def _faults(trial: Trial) -> list[str]:
    if (status := Remote(DEFAULT_PATH).ask(Request("status"))) is None:
        shown = systemctl.show(UNIT, "Result", "StatusText")
        said = shown.get("StatusText") or "no agent answers"
        fault = f"{UNIT}: {said}; see `journalctl -u qagent`"
        if shown.get("Result", "success") != "success":
            raise Refused(fault)
        return [fault]
    lanes, faults = {lane["name"]: lane for lane in status["lanes"]}, []
    for name, readable in trial.lanes.items():
        if not (lane := lanes.get(name)):
            faults.append(f"the agent has no lane {name}")
        elif lane["waiting_for"] == "files" or (readable and lane["depth"] is None):
            faults.append(f"{name}: {lane['reason'] or 'its queues cannot be read'}")
    return faults


def _take_back(undo: Undo) -> str:
    for number in _ENDING:
        signal.signal(number, signal.SIG_IGN)
    left = []
    while undo:
        try:
            undo.pop()()
        except (OSError, Refused) as error:
            left.append(str(error))
    if left:
        return f"setup could not take back all of its changes: {'; '.join(left)}"
    return "setup has taken back its changes"
