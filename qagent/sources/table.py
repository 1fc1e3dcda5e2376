"""Opens each origin with the module that the table of sources names for it."""

import functools
import importlib
from types import ModuleType

from qagent.config.model import Origin
from qagent.config.settings.sources import SOURCES
from qagent.host.processes.capture import Capture
from qagent.sources.source import OnState, OpenSource, Rng, Source


def module_of(kind: type[Origin]) -> ModuleType:
    return importlib.import_module(next(x.module for x in SOURCES.values() if x.origin is kind))


def opener(capture: Capture, rng: Rng) -> OpenSource:
    @functools.cache  # so that the origins of one source can share its limits
    def opener_of(kind: type[Origin]) -> OpenSource:
        found: OpenSource = module_of(kind).opener(capture, rng)
        return found

    def open_source(origin: Origin, on_state: OnState) -> Source:
        return opener_of(type(origin))(origin, on_state)

    return open_source
