"""Whether a process that is not our child still runs, perhaps a reboot later."""

import os
from contextlib import suppress

from qagent.core.scheduling.pauses import ProcessIdentity
from qagent.host import kernel, procfs


def identify(pid: int) -> ProcessIdentity:
    found = procfs.stat(pid)
    return ProcessIdentity(_boot(), pid, found.born if found else 0)


def is_running(process: ProcessIdentity) -> bool:
    if not process.pid or process.boot != _boot():
        return False
    if found := procfs.stat(process.pid):
        return found.state != "Z" and process.born in (0, found.born)
    try:
        os.kill(process.pid, 0)  # with hidepid, /proc does not show another account's
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


def _boot() -> str:
    with suppress(OSError):
        return kernel.proc("sys/kernel/random/boot_id").strip()
    return ""
