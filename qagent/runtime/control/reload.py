"""Reloading the file and overriding its settings, in a running agent."""

import contextlib
import gc
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from qagent.config.load import load, rebuild, reread_env_files
from qagent.config.model import Config
from qagent.config.overrides import needs_restart, override
from qagent.config.problems import ConfigError
from qagent.core.carried import Carried
from qagent.core.set_values import SetValues
from qagent.exits import Exit
from qagent.host.offload import offload
from qagent.runtime.control import settings
from qagent.runtime.control.settings import Values
from qagent.runtime.pool import Pool
from qagent.service.control.protocol import Refused, Reply
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import duration

LOAD_TIMEOUT = 30.0
KEPT = "the file was not loaded, and the old settings stay in force"


class Reloader:
    by_operator: Carried[SetValues]
    by_plugin: Carried[dict[str, str]]

    def __init__(self, pool: Pool) -> None:
        self.by_operator = SetValues()
        self.by_plugin = {}
        self.needs_restart: list[str] = []
        self._pool = pool
        self._loaded = pool.config  # as last read
        self._file = pool.config  # the same, but for the keys that need a restart
        self._errors: list[str] = []  # of the last reload
        self._recheck_error = ""
        self._loading = threading.Lock()

    @property
    def refused(self) -> str | None:
        return f"the last reload was refused: {self._errors[0]}" if self._errors else None

    @property
    def base(self) -> Config:
        """What `qagent set` overrides."""
        return override(self._file, self.by_plugin)

    def carry_on(self) -> None:
        """Configure the pool, with the values that were set before an upgrade."""
        self._drop_unless_suited(self._file)
        self._keep_advice()
        self._apply()

    def set(self, values: SetValues) -> str:
        """They replace the earlier ones. Raises ConfigError."""
        override(self.base, values.in_force)
        self.by_operator = values
        self._apply()
        text = settings.announce(values)
        report(Message.RECONFIGURED, text)
        return text

    def expire(self, now: float) -> bool:
        """Drop the values whose time is up, and return whether there were any."""
        before, self.by_operator = self.by_operator, self.by_operator.at(now)
        if self.by_operator == before:
            return False
        over = {x.key: x.text for x in before.entries if x not in self.by_operator.entries}
        report(Message.RECONFIGURED, f"the time is up for {settings.describe(over)}")
        self._drop_unless_suited(self.base)  # the others may have depended on them
        self._apply()
        return True

    def advise(self, values: Values) -> None:
        """The plugin's values replace its earlier ones. Raises ConfigError."""
        values = settings.checked(self._file, values, "plugin")
        if values != self.by_plugin:
            override(self._file, self._over(values), "plugin")
            self.by_plugin = values
            self._apply()
            text = f"set {settings.describe(values)}" if values else "withdrew its values"
            report(Message.RECONFIGURED, f"settings_plugin {text}")

    async def reload(self) -> Reply:
        """Raises Refused."""
        loaded = await self._load(repeat_errors=True)
        dropped, self.by_operator = self.by_operator.in_force, SetValues()
        found, text = self._take_on(loaded)
        if dropped:
            text += f"; no longer set: {settings.describe(dropped)}"
        report(Message.RECONFIGURED, text)
        return {
            "message": text,
            "warnings": [*loaded.warnings],
            "needs_restart": self.needs_restart,
            **found,
        }

    async def reread(self) -> bool:
        """A reload that nobody asked for: it keeps what was set, and reports only what is new.

        Returns whether what was set had to be dropped after all. Raises Refused.
        """
        was_refused, was_set = self.refused, self.by_operator
        loaded = await self._load(repeat_errors=False)
        if not was_refused and settings.same(self._loaded, loaded):
            return False
        self._drop_unless_suited(loaded)
        found, text = self._take_on(loaded)
        if was_refused or any(found.values()):
            report(Message.RECONFIGURED, text)
        return self.by_operator != was_set

    async def recheck_files(self) -> None:
        """Stop or start lanes by their applications' files. Edits of the INI files still wait."""
        try:
            loaded = await offload(
                partial(self._read, partial(rebuild, self._loaded.path, self._loaded.written)),
                LOAD_TIMEOUT,
            )
            override(loaded, self.by_operator.in_force)
        except (ConfigError, OSError) as error:
            text = f"the lanes stay as they are: {str(error) or 'reading their files hangs'}"
            if text != self._recheck_error:
                report(Message.BAD_CONFIG, text)
            self._recheck_error = text
            return
        self._recheck_error = ""
        if loaded.file_troubles != self._loaded.file_troubles:
            errors = self._errors
            changed = self._take_on(loaded)[0]
            self._errors = errors
            summary = settings.summarise(changed, 0)
            report(Message.RECONFIGURED, f"read the env files and directories again: {summary}")

    async def reread_env_files(self, lanes: Iterable[str]) -> None:
        """Raises ConfigError or Refused."""
        specs = filter(None, map(self._pool.config.lanes.get, lanes))
        if not (
            chosen := [spec for spec in specs if spec.settings.env_file and not spec.launch.blocked]
        ):
            return
        try:
            self._file = await offload(partial(reread_env_files, self._file, chosen), LOAD_TIMEOUT)
        except OSError as error:
            cause = str(error) or f"it takes more than {duration(LOAD_TIMEOUT)}"
            raise Refused(f"cannot read an env_file, so nothing is restarted: {cause}") from None
        self._loaded = self._file
        self._apply()

    def restart_notes(self) -> list[str]:
        if not self.needs_restart:
            return []
        return [f"restart the agent to apply {', '.join(self.needs_restart)}"]

    def _take_on(self, loaded: Config) -> tuple[dict[str, list[str]], str]:
        """Return what has changed, and that in words."""
        before, draining = self._pool.config, self._draining()
        self.needs_restart = needs_restart(self._file, loaded)
        self._loaded, self._file = loaded, settings.startable(self._file, loaded)
        self._errors = []
        self._keep_advice()
        self._apply()
        gc.collect()  # replaced lanes are old cycles, which Python would let pile up
        found = settings.differences(before, self._pool.config)
        summary = settings.summarise(found, self._draining() - draining)
        return found, f"reloaded {loaded.path}: {summary}"

    def _keep_advice(self) -> None:
        advised, self.by_plugin = self.by_plugin, {}
        with contextlib.suppress(ConfigError):  # they need not suit the new file
            override(self._file, self._over(advised))
            self.by_plugin = settings.checked(self._file, advised, "plugin")

    async def _load(self, *, repeat_errors: bool) -> Config:
        try:
            read = partial(load, self._file.path, running=True)
            return await offload(partial(self._read, read), LOAD_TIMEOUT)
        except ConfigError as error:
            errors = error.errors
        except OSError as error:
            cause = str(error) or f"reading it takes more than {duration(LOAD_TIMEOUT)}"
            errors = [f"{self._file.path}: {cause}"]
        if repeat_errors or errors != self._errors:
            for line in (*errors, KEPT):
                report(Message.BAD_CONFIG, line)
        self._errors = errors
        raise Refused(*errors, KEPT, code=Exit.BAD_CONFIG)

    def _read(self, read: Callable[[], Config]) -> Config:
        if not self._loading.acquire(blocking=False):
            raise OSError("an earlier reload still hangs on reading it")
        try:
            loaded = read()
        finally:
            self._loading.release()
        if any(each.section == "[notify]" for each in loaded.file_troubles):
            # With the addresses that it had, so that this trouble is told too.
            redact = loaded.redact.including(self._file.redact)
            return replace(loaded, notify=self._file.notify, redact=redact)
        return loaded

    def _apply(self) -> None:
        self._pool.configure(override(self._file, self._over(self.by_plugin)))

    def _over(self, advised: Values) -> Values:
        """The operator's values come last, since the last LANE.max that matches decides."""
        own = self.by_operator.in_force
        return {key: text for key, text in advised.items() if key not in own} | own

    def _drop_unless_suited(self, config: Config) -> None:
        try:
            override(config, self.by_operator.in_force)
        except ConfigError as error:
            self.by_operator = SetValues()
            report(Message.CONFIG_WARNING, f"dropped what was set earlier: {error}")

    def _draining(self) -> int:
        return sum(worker.draining for worker in self._pool.slots.workers.values())
