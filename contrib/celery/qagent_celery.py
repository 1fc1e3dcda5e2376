"""Tells qagent what a Celery worker is doing. Outside qagent it does nothing.

Put this file beside the application and start the worker with `--include qagent_celery`.
"""

import contextlib
import json
import os
import stat
import time

from celery import signals, states

ALIVE_INTERVAL = 5

_began = {}  # by task id, in the process that runs the task


def _open():
    try:
        descriptor = int(os.environ["QAGENT_EVENTS_FD"])
        # A wrapper may pass on the variable and not the descriptor, which is then some other file.
        if stat.S_ISFIFO(os.fstat(descriptor).st_mode):
            os.set_blocking(descriptor, False)
            return descriptor
    except (KeyError, ValueError, OverflowError, OSError):
        pass
    return None


def _send(*events):
    # One short write, so that the pool's processes cannot interleave. A full or closed pipe costs
    # the event, never the task.
    with contextlib.suppress(OSError):
        os.write(_pipe, "".join(f"{json.dumps(event)}\n" for event in events).encode())


def _event(kind, task, **more):
    queue = (task.request.delivery_info or {}).get("routing_key") or ""
    return {"event": kind, "queue": str(queue)[:150], "class": task.name[:150], **more}


def _on_ready(sender, **_):
    from celery.worker import state

    def alive():
        # A hard time limit kills a task with no signal, so its end is never reported.
        _send({"event": "alive", "idle": not state.reserved_requests})

    _send({"event": "alive"})
    sender.timer.call_repeatedly(ALIVE_INTERVAL, alive)


def _on_prerun(task_id, task, **_):
    if not task.request.is_eager:
        _began[task_id] = time.monotonic()
        _send(_event("received", task))


def _on_postrun(task_id, task, state=None, **_):
    if task_id not in _began:
        return
    duration = round(time.monotonic() - _began.pop(task_id), 6)
    if state in (states.SUCCESS, states.IGNORED):
        _send(_event("handled", task, duration=duration))
    elif state == states.RETRY:
        _send(_event("failed", task, duration=duration), _event("retried", task))
    else:
        _send(_event("failed", task, duration=duration))


def _on_failure(sender, task_id, **_):
    """The main process reports a task whose own process has died."""
    if task_id not in _began and not sender.request.is_eager:
        _send(_event("failed", sender))


if (_pipe := _open()) is not None:
    signals.worker_ready.connect(_on_ready)
    signals.task_prerun.connect(_on_prerun)
    signals.task_postrun.connect(_on_postrun)
    signals.task_failure.connect(_on_failure)
