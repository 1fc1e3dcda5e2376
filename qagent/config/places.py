"""Where an agent keeps its socket and its state, and how other commands find them."""

import importlib
import itertools
import os
import pwd
import shlex
import stat
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace

from qagent.config.problems import Problems, Where
from qagent.config.sections import read_sections, typed
from qagent.config.settings.declare import Section
from qagent.config.settings.sections import AgentSettings

DEFAULT_PATH = "/etc/qagent.ini"
MAX_SOCKET_PATH = 107  # sun_path, less its NUL
SOCKET_NAME = "qagent.sock"
USER_RUNTIME = "/run/user"
SHARED_TEMPORARY = "/tmp"  # not $TMPDIR, which differs between a job and a shell


@dataclass(frozen=True)
class Places:
    """Neither directory need exist yet."""

    socket: str
    state_directory: str


SERVICE = Places(f"/run/qagent/{SOCKET_NAME}", "/var/lib/qagent")


def places(path: str, agent: AgentSettings | None, environ: Mapping[str, str]) -> Places:
    path = os.path.abspath(path)
    found = _personal(path, environ)
    if path == DEFAULT_PATH and all(map(_usable, _service_directories())):
        found = SERVICE
    if runtime := unit_directory("RUNTIME_DIRECTORY", environ):
        found = replace(found, socket=os.path.join(runtime, SOCKET_NAME))
    if state := unit_directory("STATE_DIRECTORY", environ):
        found = replace(found, state_directory=state)
    return _with_keys(found, path, agent)


def unit_directory(variable: str, environ: Mapping[str, str]) -> str:
    """Every descendant of a service, such as a Jenkins job, inherits that service's variables."""
    own = environ.get("SYSTEMD_EXEC_PID") == str(os.getpid())
    return environ.get(variable, "").split(":")[0] if own else ""


def find_places(path: str, environ: Mapping[str, str] = os.environ) -> Places:
    """For commands that talk to an agent. It takes what it can from a broken file."""
    path = os.path.abspath(path)
    ignored = _IgnoredProblems()
    raw = next(each for each in read_sections(path, environ, ignored) if each.kind == "agent")
    agent = anchored(typed(raw, ignored))
    found = places(path, agent, environ)
    # A caller who could not run the service may still be allowed to talk to it, and one who is
    # not should hear that, not that nothing runs.
    installed = path == DEFAULT_PATH and any(map(os.path.isdir, _service_directories()))
    if installed and not os.path.exists(found.socket):
        return _with_keys(SERVICE, path, agent)
    return found


def anchored(agent: Section[AgentSettings]) -> AgentSettings:
    """The settings, with each path made absolute from the file that gave it."""
    socket, state = agent.settings.socket, agent.settings.state_directory
    return replace(
        agent.settings,
        socket=socket and agent.path("socket", socket),
        state_directory=state and agent.path("state_directory", state),
    )


def for_this_agent(command: str, config_path: str) -> str:
    return command if config_path == DEFAULT_PATH else f"{command} -c {shlex.quote(config_path)}"


def fits(socket: str) -> bool:
    return len(os.fsencode(socket)) <= MAX_SOCKET_PATH


class _IgnoredProblems(Problems):
    def error(self, where: Where, message: str) -> None:
        pass


def _with_keys(found: Places, path: str, agent: AgentSettings | None) -> Places:
    if agent is None:
        return found
    beside = os.path.dirname(path)
    return Places(
        os.path.join(beside, agent.socket or found.socket),
        os.path.join(beside, agent.state_directory or found.state_directory),
    )


def _service_directories() -> tuple[str, str]:
    return os.path.dirname(SERVICE.socket), SERVICE.state_directory


def _personal(path: str, environ: Mapping[str, str]) -> Places:
    instance = _sha256(os.fsencode(path))[:16]
    home = environ.get("HOME") or _home()
    bases = (environ.get("XDG_STATE_HOME", ""), os.path.join(home, ".local/state"))
    base = next((f"{each}/qagent" for each in bases if _usable(each)), None) or _temporary()
    state = os.path.join(base, instance)
    # cron sets no XDG_RUNTIME_DIR, and after su it is still the first user's.
    runtimes = (environ.get("XDG_RUNTIME_DIR", ""), f"{USER_RUNTIME}/{os.geteuid()}")
    sockets = [f"{each}/qagent/{instance}.sock" for each in runtimes if _own(each)]
    socket = next(filter(fits, [*sockets, os.path.join(state, SOCKET_NAME)]), None)
    return Places(socket or f"{_temporary()}/{instance}.sock", state)


def _sha256(data: bytes) -> str:
    """As `random` does, by Python's own module: hashlib adds 0.6M of OpenSSL to the agent."""
    try:
        module = importlib.import_module("_sha2" if sys.version_info >= (3, 12) else "_sha256")
    except ImportError:
        module = importlib.import_module("hashlib")
    return str(module.sha256(data).hexdigest())


def _home() -> str:
    try:
        return pwd.getpwuid(os.geteuid()).pw_dir
    except KeyError:  # a container's arbitrary user id
        return ""


def _usable(directory: str) -> bool:
    """Whether this process may write there, or may create it."""
    if not os.path.isabs(directory):
        return False
    while not os.path.lexists(directory):
        directory = os.path.dirname(directory)
    return os.path.isdir(directory) and os.access(directory, os.W_OK | os.X_OK)


def _own(directory: str) -> bool:
    try:
        status = os.lstat(directory)
    except OSError:
        return False
    private = stat.S_ISDIR(status.st_mode) and not status.st_mode & 0o022
    return os.path.isabs(directory) and private and status.st_uid == os.geteuid()


def _temporary() -> str:
    """A directory of this user's own. It is made at once, so that nobody else can take the name."""
    for attempt in itertools.count():
        directory = f"{SHARED_TEMPORARY}/qagent-{os.geteuid()}{f'-{attempt}' if attempt else ''}"
        try:
            os.mkdir(directory, 0o700)
        except FileExistsError:
            if not _own(directory):
                continue
        except OSError:  # nothing can be written here; whoever tries will say so
            pass
        break
    return directory
