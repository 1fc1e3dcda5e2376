"""Asking the operator's own strategy, which may raise, hang or answer nonsense."""

import math
import reprlib
import traceback
from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import cast

from qagent.config.plugins import resolve
from qagent.core.strategies import Load, Strategy
from qagent.host.offload import offload
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import duration

DEADLINE = 5.0
MOST_WORKERS = 10**9


class StrategyPlugin:
    def __init__(self, name: str, config_path: str, fields: Mapping[str, object]) -> None:
        self._name = name
        self._config_path = config_path
        self._fields = fields
        self._strategy: Strategy | None = None
        self._running = False  # a thread cannot be ended, so one that hangs gets no company
        self._failing = False

    async def ask(self, load: Load) -> int | None:
        """None if it gave no usable answer. Only the first of a run of failures is reported."""
        if self._running:
            return None
        self._running = True
        try:
            answer = await offload(partial(self._call, load), DEADLINE)
        except TimeoutError:
            answer = f"gave no answer within {duration(DEADLINE)}"
        except OSError as error:
            self._running, answer = False, f"could not be called: {error}"
        if isinstance(answer, str) and not self._failing:
            text = f"{load.lane} holds its size: strategy {self._name} {answer}"
            report(Message.PLUGIN_FAILED, text, **self._fields)
        self._failing = isinstance(answer, str)
        return None if isinstance(answer, str) else answer

    def _call(self, load: Load) -> int | str:
        """The answer, or what was wrong. Even showing a result runs the plugin's code."""
        try:
            self._strategy = self._strategy or resolve(self._name, self._config_path)
            answer: object = self._strategy(load)
            is_number = isinstance(answer, Real) and not isinstance(answer, bool)
            workers = float(cast(float, answer)) if is_number else math.nan
            if 0 <= workers <= MOST_WORKERS:
                return math.ceil(workers)
            return f"returned {reprlib.repr(answer)}, not a number of workers"
        except BaseException as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            cause = traceback.format_exception_only(error)[-1].strip()[:300]
            return f"raised {cause} at {place.filename}:{place.lineno}"
        finally:
            self._running = False
