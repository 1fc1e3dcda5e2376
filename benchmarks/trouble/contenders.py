"""The ways to keep a command running in the slots, and to restart its workers."""

import shlex

from benchmarks import schedulers
from benchmarks.trouble.situations import SLOTS

SUPERVISORD, DEFAULT, IMPORTED = "supervisord", "qagent", "qagent, imported"
CONTENDERS = (SUPERVISORD, DEFAULT, IMPORTED)


def run(name, trial, effort, queue, command, task=False):
    """A context manager. With `task`, qagent's own file has a task in place of a consumer."""
    if name == SUPERVISORD:
        return schedulers.supervisord_on(trial, _supervisor_file(trial, command))
    if name == IMPORTED:
        path = _supervisor_file(trial, command)
        text = schedulers.qagent_command(trial, "import", "supervisor", path)
    elif task:
        text = schedulers.settings(trial, [queue], command, pool_size=SLOTS)
    else:
        lines = ["[agent]", f"pool_size = {SLOTS}"]
        lines += ["[broker]", f"url = amqp://{trial.rig.broker.host}:{trial.rig.broker.port}/"]
        lines += ["[store:shop]", f"vhost = {queue.vhost}"]
        lines += ["[consumer:work]", f"command = {shlex.join(command)}"]
        text = "\n".join([*lines, f"queues = {queue.name}", f"processes = {SLOTS}", ""])
    return effort.qagent(trial, text)


def restart(name, trial):
    if name == SUPERVISORD:
        schedulers.supervisorctl(trial.directory / "supervisord.conf", "restart", "work:*")
    else:
        schedulers.qagent_command(trial, "restart", "-c", trial.directory / "qagent.ini")


def _supervisor_file(trial, command):
    """Restarts as Symfony's manual sets them, and stops as Laravel's does."""
    socket = trial.directory / "supervisor.sock"
    lines = ["[unix_http_server]", f"file = {socket}"]
    lines += ["[supervisorctl]", f"serverurl = unix://{socket}", "[rpcinterface:supervisor]"]
    lines += ["supervisor.rpcinterface_factory = supervisor.rpcinterface:make_main_rpcinterface"]
    lines += [*schedulers.program("work", command), "startretries = 10"]
    lines += [f"numprocs = {SLOTS}", "process_name = %(program_name)s_%(process_num)02d"]
    lines += ["stopasgroup = true", "killasgroup = true", "stopwaitsecs = 30"]
    lines += ["redirect_stderr = true", f"stdout_logfile = {trial.directory}/workers.log"]
    return schedulers.supervisord_file(trial, lines)
