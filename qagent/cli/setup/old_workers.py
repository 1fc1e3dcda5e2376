"""What to tell of the workers that ran before qagent. Setup never stops them."""

import shlex
from collections.abc import Iterator, Sequence

from qagent.cli.application.running_workers import RunningWorker
from qagent.config.places import DEFAULT_PATH
from qagent.text import some


def warning(old: Sequence[RunningWorker]) -> Iterator[str]:
    if not old:
        return
    yield ""
    yield "warning: the old workers still run. Until you stop them, they and qagent's take jobs,"
    yield "so a queue that had one worker may run two jobs at once. To stop them:"
    yield from stopping(old)


def stopping(old: Sequence[RunningWorker]) -> Iterator[str]:
    for workers in _by_owner(old):
        first = workers[0]
        if not (stop := first.control("stop")):
            pids = some(str(each.pid) for each in workers)
            yield f"    stop {pids}, and whatever starts them: {first.owner or 'that is not known'}"
        elif first.program:
            yield f"    sudo {stop}"
            yield f"    and set autostart=false for {first.owner}, or a reboot starts it again"
        else:
            yield f"    sudo {stop}"
            yield f"    sudo {first.control('disable')}"


def way_back(old: Sequence[RunningWorker], home: str) -> Iterator[str]:
    """`home` is the file with the application's sections."""
    if not old:
        return
    yield "To go back:"
    if home == DEFAULT_PATH:
        yield f"    remove the application's sections from {home}"
    else:
        yield f"    sudo mv {shlex.quote(home)} {shlex.quote(f'{home}.off')}"
    yield "    sudo qagent reload"
    for first, *_ in _by_owner(old):
        if not (start := first.control("start")):
            yield "    start the old workers as before"
        elif first.program:
            yield f"    sudo {start}"
            yield f"    and set autostart=true for {first.owner}"
        else:
            yield f"    sudo {first.control('enable')}"
            yield f"    sudo {start}"


def _by_owner(old: Sequence[RunningWorker]) -> list[list[RunningWorker]]:
    groups: dict[str, list[RunningWorker]] = {}
    for worker in old:
        groups.setdefault(worker.owner, []).append(worker)
    return list(groups.values())
