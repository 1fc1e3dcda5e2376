"""The two ways in which an agent starts the program that is to replace it."""

import json
import sys

import qagent.agent  # noqa: F401 (a trial loads all that the agent would)
from qagent import __version__
from qagent.config.load import load, rebuild
from qagent.config.model import Config
from qagent.config.problems import ConfigError
from qagent.exits import Exit
from qagent.host.processes import inheritance, own_program
from qagent.runtime.upgrade.handover import Handover, UnreadableHandover, decode
from qagent.service.log.messages import Message
from qagent.service.log.writer import report


def trial(path: str) -> int:
    """Its exit code and its last line are an interface between releases. Raises ConfigError."""
    from qagent.runtime.upgrade_trial import obstacle

    config = load(path, running=True)
    try:
        state = decode(sys.stdin.buffer.read())
    except UnreadableHandover as error:
        print(error, file=sys.stderr)
        return Exit.RESTART
    if cause := obstacle(config, state):
        print(cause, file=sys.stderr)
        return Exit.BAD_CONFIG
    print(json.dumps({"qagent": __version__}))
    return Exit.OK


def handover() -> Handover | None:
    """If this program has just taken another's place."""
    if (data := own_program.handed_state()) is None:
        return None
    state = decode(data)
    inheritance.take(state.descriptors)
    return state


def configuration(path: str, state: Handover) -> Config:
    """The file may have been broken since the trial, and the workers must not pay for that."""
    try:
        return load(path, running=True)
    except ConfigError as error:
        for line in (*error.errors, "the settings from before the upgrade stay in force"):
            report(Message.BAD_CONFIG, line)
    return rebuild(path, state.sections)
