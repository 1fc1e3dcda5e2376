"""The settings plugin: an operator's function, called off the loop and never trusted."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any

from qagent.config.plugins import resolve
from qagent.config.problems import ConfigError
from qagent.host.offload import offload
from qagent.host.state.order_files import MOST_SETTINGS
from qagent.runtime.pool import Pool
from qagent.service.control.protocol import Reply
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report
from qagent.text import duration

TIMEOUT = 5.0
LONGEST_TEXT = 300


class Unusable(Exception):
    pass


class SettingsPlugin:
    def __init__(
        self,
        pool: Pool,
        name: str,
        status: Callable[[], Awaitable[Reply]],
        apply: Callable[[dict[str, str]], None],
    ) -> None:
        self.trouble: str | None = None
        self.tried = asyncio.Event()
        self._pool, self._name, self._status, self._apply = pool, name, status, apply
        self._said: set[str] = set()

    async def run(self) -> None:
        while True:
            try:
                self._apply(await self._call())
            except (Unusable, OSError) as error:
                self._failed(type(error.__cause__).__name__, str(error))
            except ConfigError as error:
                self._failed("refused", f"returned what cannot be set: {error.errors[0]}")
            else:
                self._succeeded()
            self.tried.set()
            await asyncio.sleep(self._pool.config.agent.autoscaler_interval)

    async def _call(self) -> dict[str, str]:
        work = partial(_consult, self._name, self._pool.config.path, await self._status())
        call = asyncio.ensure_future(offload(work, None))
        try:
            if not (await asyncio.wait([call], timeout=TIMEOUT))[0]:
                self._failed("hung", f"has not returned within {duration(TIMEOUT)}")
                self.tried.set()
            # A thread cannot be ended, so no other is begun while this one hangs.
            return await call
        finally:
            call.cancel()

    def _failed(self, kind: str, fault: str) -> None:
        self.trouble = log.redact(f"settings_plugin {self._name} {fault}")[:LONGEST_TEXT]
        if kind not in self._said:  # the text may differ each time
            self._said.add(kind)
            report(Message.PLUGIN_FAILED, f"{self.trouble}; its earlier values stay in force")

    def _succeeded(self) -> None:
        if self.trouble:
            report(Message.RECONFIGURED, f"settings_plugin {self._name} works again")
        self.trouble = None
        self._said.clear()


def _consult(name: str, config_path: str, status: Reply) -> dict[str, str]:
    """All of this is off the loop, since even reading the answer can run the plugin's code."""
    try:
        answer = resolve(name, config_path)(status)
        if answer is None:
            return {}
        if not isinstance(answer, Mapping) or len(answer) > MOST_SETTINGS:
            raise Unusable(f"returned a {type(answer).__name__}, not a dict of settings or None")
        return {str(key): _text(key, value) for key, value in answer.items()}
    except Unusable:
        raise
    except BaseException as error:
        raise Unusable(f"raised {type(error).__name__}: {error}") from error


def _text(key: object, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple):
        return ", ".join(_text(key, each) for each in value)
    if isinstance(value, str | int | float) and len(text := str(value)) <= LONGEST_TEXT:
        return text
    raise Unusable(f'returned a {type(value).__name__} for "{key}", not a short text or a number')
