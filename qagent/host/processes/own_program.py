"""The agent's own program as it is installed now: trying it, and becoming it."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from qagent.config.model import Launch
from qagent.host.processes import privileges
from qagent.host.processes.capture import Captured, Capturer, in_memory
from qagent.host.processes.inheritance import Inheritance

HANDOVER = "QAGENT_HANDOVER"  # the descriptor of the state
PROGRAM = "QAGENT_PROGRAM"  # a path that leads to the newest, where each release has its own
TRIAL_FLAG = "--try-handover"
TRIAL_TIMEOUT = 30.0
ORDERS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP)
# Blocked from the old program's last moment until the new one has adopted the workers.
_DEFERRED = (*ORDERS, signal.SIGCHLD)


class OwnProgram:
    def __init__(self, capture: Capturer) -> None:
        self._capture = capture
        self._signals: list[int] = []

    async def try_out(self, state: bytes) -> Captured:
        """Have it read the configuration and `state`. Raises OSError or TimeoutError."""
        env = tuple(each for each in os.environ.items() if each[0] != "NOTIFY_SOCKET")
        launch = Launch((*_command(), TRIAL_FLAG), file_env=env)
        return await self._capture(launch, TRIAL_TIMEOUT, state, as_agent=True)

    @contextmanager
    def noting_signals(self) -> Iterator[None]:
        """The loop still gets them. One that it has yet to act on goes to the new program."""
        self._signals = []
        before = [signal.signal(n, lambda n, _: self._signals.append(n)) for n in ORDERS]
        try:
            yield
        finally:
            for number, handler in zip(ORDERS, before, strict=True):
                signal.signal(number, handler)

    def become(self, state: Callable[[Inheritance], bytes]) -> None:
        """It does not return. Raises OSError, and then nothing has changed."""
        kept, command = Inheritance(), _command()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _DEFERRED)
        try:
            with in_memory(state(kept)) as file, privileges.passing_on_all():
                last = Inheritance()
                env = {**os.environ, HANDOVER: str(last.keep(file.fileno()))}
                try:
                    for number in self._signals:
                        signal.raise_signal(number)
                    os.execve(command[0], command, env)
                finally:
                    last.cancel()
        finally:
            kept.cancel()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def handed_state() -> bytes | None:
    """If this program has just taken another's place."""
    if (descriptor := os.environ.pop(HANDOVER, None)) is None:
        return None
    with open(int(descriptor), "rb") as file:
        return file.read()


def take_signals() -> None:
    """Once the workers are adopted, and before any child is started."""
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _DEFERRED)


def _command() -> list[str]:
    """A script is run as one, so that the process keeps its name and follows a new shebang."""
    script = sys.argv[0]
    is_script = script in sys.orig_argv and os.access(script, os.X_OK)
    if program := os.environ.get(PROGRAM) or (is_script and script):
        return [program, *sys.argv[1:]]
    return [sys.executable, *sys.orig_argv[1:]]
